"""The command lines of one run, and where they start."""

import contextlib
import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..core.errors import InvalidType, InvalidValue, brief
from . import windows
from .inputs import Inputs
from .outputs import inside_run
from .templates import Template

_INSTEAD = {"<": "stdin", ">": "output, which can read stdout", "|": "steps, with a file between them", "&&": "steps"}


def as_list(given: Any, what: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        raise InvalidType(f"{what} must be a list, not {brief(given)}.")
    return list(given)


def as_argument(given: Any) -> str:
    if type(given) in (int, float):
        return str(given)
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InvalidType(f"Arguments and file names must be texts, not {brief(given)}.")
    return os.fspath(given)


def as_typed(line: Sequence[str]) -> str:
    """A command line to show, quoted for this platform's shell."""
    return subprocess.list2cmdline(line) if os.name == "nt" else shlex.join(line)


def _arguments(command: Any, what: str) -> list[str]:
    if isinstance(command, str):
        words = [command]
        with contextlib.suppress(ValueError):  # an open quote
            words = shlex.split(command)
        raise InvalidType(f"{what} must be a list of arguments, since no shell runs it: {words}.")
    arguments = [as_argument(item) for item in as_list(command, what)]
    if not arguments:
        raise InvalidValue(f"{what} is empty. Give the program and its arguments.")
    if " {{" in arguments[0]:
        raise InvalidValue(f"No shell splits the command, so give each argument by itself: {arguments[0].split()}.")
    return arguments


def _template(text: str, source: str) -> Template:
    return Template(text.encode(errors="surrogateescape"), source)


def _filled(template: Template, fillings: Mapping[str, Any]) -> str:
    return template.render(fillings).decode(errors="surrogateescape")


def _endings() -> list[str]:
    """Those that a program's name may leave out."""
    return [".com", ".exe", ".bat", ".cmd", ""] if os.name == "nt" else [""]


def _program_in(program: str, *folders: Path) -> Path | None:
    paths = (folder / (program + ending) for folder in folders for ending in _endings())
    return next((path.absolute() for path in paths if _is_executable(path)), None)


def _is_executable(path: Path) -> bool:
    may_run = path.suffix.lower() in _endings()[:-1] if os.name == "nt" else os.access(path, os.X_OK)
    return may_run and os.path.isfile(path)


def _on_path(program: str, env: Mapping[str, str]) -> Path | None:
    folders = [] if os.path.dirname(program) else os.get_exec_path({**os.environ, **env})
    return _program_in(program, *map(Path, filter(None, folders)))


class Steps:
    def __init__(self, command: Any, steps: Any, cwd: Any, stdin: Any, env: Any) -> None:
        if (command is None) == (steps is None) or steps in ([], ()):
            raise InvalidValue('A simulator needs either a command, such as ["./model", "{{k}}"], or steps.')
        lines = [command] if steps is None else as_list(steps, "steps")
        self.lines = [_arguments(line, "command" if steps is None else "Each of the steps") for line in lines]
        self.cwd = "" if cwd in (None, ".", "./") else inside_run(cwd, "cwd")
        self.stdin = None if stdin is None else inside_run(stdin, "stdin")
        if not isinstance(env or {}, Mapping) or any(
            not isinstance(n, str) or not n or set(n) & set("=\0") for n in env or ()
        ):
            raise InvalidType(f'env must be a table such as {{ OMP_NUM_THREADS = "1" }}, not {brief(env)}.')
        self.env = {name: as_argument(value) for name, value in (env or {}).items()}
        self._lines = [[_template(argument, "the command") for argument in line] for line in self.lines]
        self._env = {name: _template(value, f"env's {name}") for name, value in self.env.items()}

    @property
    def templates(self) -> list[Template]:
        return [*(argument for line in self._lines for argument in line), *self._env.values()]

    @property
    def named(self) -> list[Path]:
        """What may be files that a run needs."""
        arguments = [argument for line in self.lines for argument in line]
        return [*(Path(cwd, each) for cwd in ("", self.cwd) for each in arguments), Path(self.stdin or "")]

    def filled(self, fillings: Mapping[str, Any]) -> tuple[list[list[str]], dict[str, str]]:
        lines = [[_filled(argument, fillings) for argument in line] for line in self._lines]
        return lines, {name: _filled(value, fillings) for name, value in self._env.items()}

    def located(self, line: list[str], folder: Path, base: Path, env: Mapping[str, str]) -> list[str]:
        """With the program's whole path, and that of any file that the run's folder has and `cwd` has not."""
        program, *arguments = line
        found = _on_path(program, env) or _program_in(program, folder / self.cwd, folder, base)
        if found is None or (os.name != "nt" and _on_path(program, env)):  # some programs go by their own name
            found = base / program if os.path.dirname(program) else Path(program)

        def placed(argument: str) -> str:
            is_above = os.path.isfile(folder / argument) and not os.path.exists(folder / self.cwd / argument)
            return str(folder / argument) if is_above else argument

        return [str(found), *map(placed, arguments)]

    def outside_programs(self, base: Path) -> dict[str, Path]:
        """Those that are not copied into a run's folder, by the command's name for them."""
        found: dict[str, Path] = {}
        for program, *_ in self.lines:
            is_copied = os.path.isfile(base / program) and not (
                os.path.isabs(program) or ".." in PurePath(program).parts
            )
            if path := _on_path(program, self.env) or (None if is_copied else _program_in(program, base)):
                found[program] = path
        return found

    def check(self, inputs: Inputs, here: bool) -> None:
        """Refuse what would fail in every run. A program is looked for only if it runs `here`."""
        if self.stdin and not inputs.has(self.stdin):
            raise InvalidValue(f"stdin is {self.stdin!r}, but there is no such file or template.")
        for number, (program, *_) in enumerate(self.lines if here else ()):
            may_be_built = number > 0 and bool(os.path.dirname(program)) and not os.path.isabs(program)
            if "{{" not in program + self.env.get("PATH", "") and not may_be_built:
                self._check_program(program, inputs)

    def _check_program(self, program: str, inputs: Inputs) -> None:
        base, places = inputs.base, [PurePath(program), PurePath(self.cwd, program)]
        is_written = any(place.as_posix() + ending in inputs.targets for place in places for ending in _endings())
        if is_written or _on_path(program, self.env) or _program_in(program, base / self.cwd, base):
            return
        if not any(os.path.isfile(base / place) for place in places):
            raise InvalidValue(f"The command {program!r} was not found, on the PATH or in {base}.")
        remedy = "Name its interpreter first." if os.name == "nt" else "Use chmod +x, or name its interpreter first."
        if windows.is_batch_file(program):
            remedy = "A batch file runs only on Windows. Write its commands as steps."
        raise InvalidValue(f"The command {program!r} is not executable. {remedy}")

    @property
    def hint(self) -> str:
        """For a failed run, if an argument looks as if it were meant for a shell."""
        sign = next((argument for line in self.lines for argument in line if argument in _INSTEAD), None)
        return (
            f"\nNo shell runs the command, so {sign} was passed as an argument. Use {_INSTEAD[sign]}." if sign else ""
        )
