"""The reference, as Markdown, from the docstrings of every name in `stochopt.__all__`."""

import functools
import inspect
import re
import textwrap
from pathlib import Path
from types import ModuleType

import stochopt

PROMISED = (Path(__file__).resolve().parents[2] / "tests" / "surface.txt").read_text(encoding="utf-8")
DEFINITION = re.compile(r"([a-z_]\w*(?:, \w+)*): (.*)")  # such as "low, high: the bounds"
BETWEEN_DEFINITIONS = re.compile(rf"(?<=\.) (?={DEFINITION.pattern})")  # short ones share a line
UNREADABLE_DEFAULT = re.compile(r"=(NOTHING|<[^>]+>)")  # one that attrs makes afresh, a class or a function
CODE_OR_MARKUP = re.compile(r"(`[^`]+`)|[\\*_\[\]<&]")
ENTITIES = {"<": "&lt;", "&": "&amp;"}
LINE_LENGTH = 110  # of a signature, which then fits the page


def reference_pages() -> dict[str, str]:
    """A page for the package and one for each of its public modules, by their names."""
    modules = {"stochopt": stochopt}
    for name in sorted(stochopt.__all__):
        if inspect.ismodule(getattr(stochopt, name)):
            modules[f"stochopt.{name}"] = getattr(stochopt, name)
    return {name: module_page(name, module) for name, module in modules.items()}


def module_page(module_name: str, module: ModuleType) -> str:
    parts = [f"# {module_name}", as_markdown(module.__doc__)]
    for name in sorted(module.__all__, key=str.lower):
        thing = getattr(module, name)
        parts.append(f"## `{name}` {{ #{name} }}")  # the anchor keeps its case, for `Method` and `method`
        if inspect.ismodule(thing):
            parts.append(f"The module [`{module_name}.{name}`]({module_name}.{name}.md).")
        elif inspect.isclass(thing):
            parts += class_entry(f"{module_name}.{name}", thing)
        elif inspect.isroutine(thing):
            parts += [call_of(name, parameters_of(thing)), as_markdown(thing.__doc__)]
        else:
            parts.append(f"A `{type(thing).__name__}` of `{type(thing).__module__.partition('.')[0]}`.")
    return "\n\n".join(parts)


def class_entry(full_name: str, cls: type) -> list[str]:
    name = full_name.rpartition(".")[2]
    parts = []
    # Users do not build such records as `Fit`, so only the arguments that are promised are shown.
    promised = re.findall(rf"^so{re.escape(full_name.removeprefix('stochopt'))}\((\w+)", PROMISED, re.MULTILINE)
    if promised:
        parts.append(call_of(name, [parameter for parameter in parameters_of(cls) if parameter.name in promised]))
    parts.append(as_markdown(cls.__doc__))

    undescribed = []
    described = []
    for member_name, member in members_of(cls).items():
        heading = f"### `{name}.{member_name}` {{ #{name}.{member_name} }}"
        if isinstance(member, property | functools.cached_property) and member.__doc__:
            described += [heading, as_markdown(member.__doc__)]
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            method = getattr(cls, member_name)
            if docstring := inspect.getdoc(method):
                described += [heading, call_of(member_name, parameters_of(method)), as_markdown(docstring)]
            else:
                undescribed.append(f"`{member_name}{inspect.Signature(parameters_of(method))}`")
        elif member_name not in promised:
            undescribed.append(f"`{member_name}`")
    if undescribed:
        parts.append(f"Members: {', '.join(undescribed)}.")
    return parts + described


def members_of(cls: type) -> dict[str, object]:
    """Its public members, with those that it inherits from stochopt's other classes."""
    members: dict[str, object] = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("stochopt"):
            members |= dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
    return {name: member for name, member in members.items() if not name.startswith("_")}


def parameters_of(function: object) -> list[inspect.Parameter]:
    """Without their annotations, which name private aliases."""
    parameters = inspect.signature(function).parameters.values()
    return [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]


def call_of(name: str, parameters: list[inspect.Parameter]) -> str:
    call = UNREADABLE_DEFAULT.sub("=...", f"{name}{inspect.Signature(parameters)}")
    call = textwrap.fill(call, LINE_LENGTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"```python\n{call}\n```"


def as_markdown(docstring: str | None) -> str:
    blocks = []
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        if paragraph.startswith(">>>"):
            blocks.append(f"```pycon\n{paragraph}\n```")
        elif paragraph.startswith("    "):
            blocks.append(f"```python\n{textwrap.dedent(paragraph)}\n```")
        elif DEFINITION.match(paragraph):
            blocks += definitions_in(paragraph)
        else:
            blocks.append(escaped(paragraph))
    return "\n\n".join(blocks)


def definitions_in(paragraph: str) -> list[str]:
    """An indented line continues a definition. Any other that defines nothing is a sentence between them."""
    blocks = []
    unwrapped = re.sub(r"\n +", " ", paragraph)
    for line in BETWEEN_DEFINITIONS.sub("\n", unwrapped).splitlines():
        if definition := DEFINITION.match(line):
            names = ", ".join(f"`{name}`" for name in definition[1].split(", "))
            blocks.append(f"{names}\n:   {escaped(definition[2])}")
        else:
            blocks.append(escaped(line))
    return blocks


def escaped(text: str) -> str:
    """In a docstring, only backticks are markup."""
    return CODE_OR_MARKUP.sub(lambda found: found[1] or ENTITIES.get(found[0], "\\" + found[0]), text)
