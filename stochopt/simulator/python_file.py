"""The model "python": a function in a file of the user's."""

import ast
import contextlib
import importlib.abc
import importlib.util
import inspect
import itertools
import os
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from ..core import limits
from ..core.errors import InvalidType, InvalidValue, MachineFault, RunFailed, brief, unknown
from ..tables.text import read_bytes
from .inputs import digest
from .model_files import ModelFile, listed_files, require_unchanged
from .steps import as_list

_loading = threading.Lock()


class PythonFunction:
    """A function of x in a Python file, such as function = "cell.py:simulate".

    function: the file and the function's name. If it has a parameter `seed`, it gets one for its random numbers.
    files: other files, folders or globs whose change makes it another model. The modules that it imports from
        its folder count anyway.
    folder: what paths are relative to.
    """

    def __init__(self, function: str, files: Sequence[str] = (), folder: str | os.PathLike[str] = ".") -> None:
        file, _, self._name = function.rpartition(":") if isinstance(function, str) else ("", "", "")
        if not (file and self._name.isidentifier()):
            raise InvalidValue(
                f'function must name a file and a function, as "cell.py:simulate", not {brief(function)}.'
            )
        self._path, self._home = Path(folder, file).absolute(), os.getpid()
        self._source = read_bytes(self._path, limits.INPUT_BYTES)  # read once, so that it can travel to a worker
        tree = _parsed(self._source, self._path)
        definition = _definition(tree, self._name)
        self.takes_seed = definition is not None and _has_seed_parameter(definition)
        self._names_used = _names_used(definition) if definition else None
        self._modules = {
            module: ModelFile.of(path.relative_to(self._path.parent).as_posix(), path, digest(path.read_bytes()))
            for module, path in _own_modules(tree, self._path.parent).items()
        }
        self._listed = list(listed_files(map(str, as_list(files, "files")), Path(folder).absolute()))
        every = [*self._listed, ModelFile.of(file, self._path, digest(self._source)), *self._modules.values()]
        self._digests = {f"the file {each.name}": each.digest for each in every}
        self._watched = {each.path.resolve() for each in every}
        self._module_name = "stochopt_model_" + digest(repr((self._path, self._digests)).encode())[:16]

    def fingerprint(self) -> dict[str, str]:
        return self._digests

    def names_used(self) -> Collection[str] | None:
        return self._names_used

    def check_parameters(self, names: Sequence[str], in_formulas: Collection[str]) -> None:
        """A function may use any, but a file that cannot be imported is refused before a run is spent on it."""
        self._function()

    def __call__(self, x: Any, seed: int = 1) -> Any:
        function = self._function()
        with self._refusing_edits(), self._printing_to_stderr(), self._refusing_unwatched_modules():
            try:
                return function(x, seed=seed) if self.takes_seed else function(x)
            except SystemExit as ending:
                raise RunFailed(f"the function called sys.exit({ending.code!r})") from None

    @contextlib.contextmanager
    def _refusing_edits(self) -> Iterator[None]:
        """Of the files that may yet be read. Neither a result nor an error counts if an edit may have caused it."""
        files = [*self._listed, *(file for module, file in self._modules.items() if module not in sys.modules)]
        if os.getpid() != self._home and not self._path.parent.is_dir():
            files = []  # a worker on another machine, with no shared disk
        require_unchanged(files)
        try:
            yield
        finally:
            try:
                require_unchanged(files)
            except MachineFault:
                sys.modules.pop(self._module_name, None)  # it may hold what was edited, so it is imported afresh
                raise

    @contextlib.contextmanager
    def _refusing_unwatched_modules(self) -> Iterator[None]:
        """A module that is found at run time, as through `sys.path`, could be edited without anyone's noticing."""
        before = set(sys.modules)
        yield
        folder = self._path.parent.resolve()
        for name in sys.modules.keys() - before:
            path = Path(getattr(sys.modules[name], "__file__", None) or "").resolve()
            is_installed = "site-packages" in path.parts or path.is_relative_to(sys.base_prefix) or _is_stochopt(name)
            if path.suffix == ".py" and path.is_relative_to(folder) and not is_installed and path not in self._watched:
                del sys.modules[name]
                file = path.relative_to(folder).as_posix()
                raise MachineFault(
                    f"{self._path.name} imports {file} in a way that cannot be seen in its text. So that a change to "
                    f'it is noticed, add files = ["{file}"] to the model.'
                )

    @contextlib.contextmanager
    def _printing_to_stderr(self) -> Iterator[None]:
        """The commands' stdout may be JSON for another program. Threads share it, so they leave it alone."""
        if os.getpid() != self._home:
            sys.stdout = sys.stderr
        is_alone = threading.current_thread() is threading.main_thread()
        with contextlib.redirect_stdout(sys.stderr) if is_alone else contextlib.nullcontext():
            yield

    def _function(self) -> Callable[..., Any]:
        """Its file is imported once in each process, and only when a run needs it."""
        with _loading:
            module = sys.modules.get(self._module_name) or self._imported(self._module_name)
        function = vars(module).get(self._name)
        if function is None:
            functions = [each for each, value in vars(module).items() if inspect.isfunction(value)]
            raise unknown(f"function in {self._path.name}:", self._name, functions)
        if not callable(function):
            raise InvalidType(f"{self._name} in {self._path.name} is {brief(function)}, not a function.")
        return function

    def _imported(self, name: str) -> ModuleType:
        loader = _Loader(self._path, self._source)
        spec = importlib.util.spec_from_file_location(name, self._path, loader=loader)
        assert spec
        with contextlib.suppress(ValueError):
            sys.path.remove(str(self._path.parent))
        sys.path.insert(0, str(self._path.parent))
        self._forget_earlier_versions()
        importlib.invalidate_caches()
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            with self._refusing_edits(), self._printing_to_stderr(), self._refusing_unwatched_modules():
                loader.exec_module(module)
        except MachineFault:
            sys.modules.pop(name, None)
            raise
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            raise InvalidValue(f"{self._path.name} cannot be imported: {type(error).__name__}: {error}") from None
        return module

    def _forget_earlier_versions(self) -> None:
        """Of its own modules. Python takes bytecode for current if a file has kept its size within one second."""
        names = {path.name for path in self._watched}
        for name, module in list(sys.modules.items()):
            file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
            is_own = isinstance(file, str) and Path(file).name in names and Path(file).resolve() in self._watched
            if name in self._modules or (is_own and name != "__main__"):
                del sys.modules[name]
        for path in self._watched:
            with contextlib.suppress(OSError):
                os.remove(importlib.util.cache_from_source(str(path)))


class _Loader(importlib.abc.SourceLoader):
    """Imports the very bytes that were fingerprinted."""

    def __init__(self, path: Path, source: bytes) -> None:
        self._path, self._source = path, source

    def get_filename(self, fullname: str) -> str:
        return str(self._path)

    def get_data(self, path: str) -> bytes:
        return self._source


def _parsed(source: bytes, path: Path) -> ast.Module:
    try:
        return ast.parse(source, path.name)
    except (SyntaxError, ValueError) as error:
        raise InvalidValue(f"{path.name} is not valid Python: {error}.") from None


def _definition(tree: ast.Module, function: str) -> ast.FunctionDef | None:
    """None if it is imported, or made in some other way."""
    definitions = [node for node in tree.body if isinstance(node, ast.FunctionDef) and node.name == function]
    return definitions[-1] if definitions else None


def _has_seed_parameter(definition: ast.FunctionDef) -> bool:
    return "seed" in [each.arg for each in (*definition.args.args[1:], *definition.args.kwonlyargs)]


def _names_used(definition: ast.FunctionDef) -> list[str] | None:
    """If it only ever takes x["a"] or x.get("a") from x. None if it does anything else with it."""
    if definition.decorator_list or not definition.args.args:
        return None
    x = definition.args.args[0].arg

    def is_x(node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and node.id == x

    keys: list[ast.expr] = []
    for node in ast.walk(definition):
        if isinstance(node, ast.Subscript) and is_x(node.value):
            keys.append(node.slice)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) == f"{x}.get":
            keys += node.args[:1]
    names = [key.value for key in keys if isinstance(key, ast.Constant) and isinstance(key.value, str)]
    return names if len(names) == sum(map(is_x, ast.walk(definition))) else None


def _own_modules(tree: ast.Module, folder: Path) -> dict[str, Path]:
    """Those in the folder that it imports, directly or not, by their full names. A package counts whole."""
    found: dict[str, Path] = {}
    waiting = [tree]
    while waiting:
        for name in itertools.filterfalse(_is_stochopt, _imported_names(waiting.pop())):
            paths = [folder / f"{name}.py", *sorted((folder / name).rglob("*.py"))]
            for path in filter(Path.is_file, paths):
                module = ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__")
                if module not in found:
                    found[module] = path
                    waiting.append(_parsed(path.read_bytes(), path))
    return found


def _is_stochopt(module: str) -> bool:
    """It is no part of a model, though its checkout may lie in the model's folder."""
    return module.partition(".")[0] == "stochopt"


def _imported_names(tree: ast.Module) -> Iterator[str]:
    """Of top-level modules and packages."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
