"""An external program: its inputs, one run of it, and the reading of its outputs."""

import contextlib
import copy
import math
import os
import shlex
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core import checks, limits
from ..core.errors import InvalidType, InvalidValue, RunFailed, StochoptError, brief, listing, unknown
from ..core.space import Choice, Space
from ..tables.text import read_bytes
from . import process
from .inputs import Inputs, Writer, digest
from .outputs import Output, compiled, inside_run
from .templates import Template

PathLike = str | os.PathLike[str]
_keeping = threading.Lock()


class Program:
    """`Simulator` explains the arguments."""

    def __init__(
        self,
        command: Sequence[PathLike],
        templates: Mapping[str, PathLike | Writer] | None,
        files: Sequence[PathLike],
        output: Any,
        timeout: float | None,
        exit_codes: Sequence[int],
        failure_patterns: Sequence[str],
        folder: PathLike,
    ) -> None:
        arguments = _arguments(command)
        if not isinstance(templates or {}, Mapping):
            raise InvalidType(
                f"templates must map each file to write to its template, not {brief(templates)}."
            )
        self._timeout = None if timeout is None else checks.as_positive(timeout, "timeout")
        self._exit_codes = [
            checks.as_whole(code, "An exit code") for code in _as_list(exit_codes, "exit_codes")
        ]
        self._patterns = [
            compiled(p, "The failure pattern") for p in _as_list(failure_patterns, "failure_patterns")
        ]
        self._reader = output if callable(output) else None
        self._several = isinstance(output, list | tuple)
        specs = [] if self._reader else output if self._several else [{} if output is None else output]
        self._outputs = [Output.of(spec) for spec in specs]
        self._command = [Template(os.fsencode(argument), "the command") for argument in arguments]
        sources = {
            inside_run(name, "A template's target"): source if callable(source) else _argument(source)
            for name, source in (templates or {}).items()
        }
        self.inputs = Inputs(Path(folder).absolute(), sources)
        self.inputs.gather(
            [Path(_argument(name)) for name in _as_list(files, "files")],
            arguments,
            [inside_run(output.file, "The output") for output in self._outputs if output.file],
        )
        self._keep_in = Path(tempfile.gettempdir(), f"stochopt-failed-{os.urandom(4).hex()}")
        self._group = ""
        self._convert: Callable[[Any], Any] = _plainly

    def run(self, x: Any, seed: int) -> Any:
        values = dict(x) if isinstance(x, Mapping) else {f"x[{i}]": value for i, value in enumerate(x)}
        fillings = {"seed": seed, "python": sys.executable} | values
        rendered = self.inputs.render(values, fillings)
        command = [os.fsdecode(argument.render(fillings)) for argument in self._command]
        folder = Path(tempfile.mkdtemp(prefix="stochopt-run-"))
        try:
            for output in self._outputs:
                (folder / (output.file or "stdout")).parent.mkdir(parents=True, exist_ok=True)
            self.inputs.lay_out(folder, rendered)
            return self._run(command, folder, values)
        except OSError as error:
            raise RunFailed(f"cannot run {command[0]!r}: {error}") from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _run(self, command: list[str], folder: Path, values: dict[str, Any]) -> Any:
        if (folder / command[0]).is_file() and (os.path.dirname(command[0]) or not shutil.which(command[0])):
            command[0] = str(folder / command[0])
        elif os.path.dirname(command[0]):
            command[0] = str(self.inputs.base / command[0])
        ending = process.run(command, folder, self._timeout, self._patterns, self._group)
        try:
            self._check_ending(ending)
            if self._reader:
                return self._convert(self._reader(folder, values))
            read = [output.read(folder, ending.stdout.tail()) for output in self._outputs]
            return self._convert(read if self._several else read[0])
        except StochoptError as error:
            if process.is_cancelled(self._group):
                raise RunFailed("the run was cancelled") from None
            said = ending.stderr.tail()[-600:].decode(errors="replace").strip()
            cause = str(error).rstrip(".") + (f". Its stderr ends: {said}" if said else "")
            raise RunFailed(cause + self._keep(folder, ending)) from None

    def _check_ending(self, ending: process.Ending) -> None:
        if ending.timed_out:
            raise RunFailed(f"timed out after {self._timeout:g} s")
        if ending.code not in self._exit_codes:
            raise RunFailed(
                f"killed by signal {-ending.code}" if ending.code < 0 else f"exit code {ending.code}"
            )
        for stream in (ending.stdout, ending.stderr):
            if stream.match is not None:
                raise RunFailed(f"the program printed {brief(stream.match)}")
        if ending.stdout.is_cut and any(o.file is None and o.pattern is None for o in self._outputs):
            raise RunFailed(f"stdout passed the limit of {limits.STREAM_BYTES // 2**20} MB; write to a file")

    def _keep(self, folder: Path, ending: process.Ending) -> str:
        """Move a failed run's folder to where the user can look at it, while there is room."""
        with _keeping, contextlib.suppress(OSError):
            self._keep_in.mkdir(exist_ok=True)
            if len(os.listdir(self._keep_in)) < limits.KEPT_FOLDERS:
                (folder / "stochopt-stdout.txt").write_bytes(ending.stdout.tail()[-(2**16) :])
                (folder / "stochopt-stderr.txt").write_bytes(ending.stderr.tail())
                return f"\nIts folder is kept: {shutil.move(folder, self._keep_in)}"
        return ""

    # For loops

    def check(self, space: Space, here: bool) -> None:
        """Refuse what would fail in every run. The program is looked for only if it runs `here`."""
        templates = [*self._command, *self.inputs.templates.values()]
        known, used = [*space.names, "seed", "python"], set()
        for template in templates:
            for name in template.names:
                used.add(name if name in known else name.strip())
                if name not in known and name.strip() not in known:
                    raise unknown(f"parameter in {template.source}:", name, known)
        unused = [name for name in space.names if name not in used]
        if unused and not self.inputs.writers:
            raise InvalidValue(
                f"No template or argument uses {listing(map(repr, unused))}. Write {{{{{unused[0]}}}}} "
                "where its value belongs, or remove the parameter."
            )
        for end in ("low", "high"):
            values = {name: space.value_of(name, getattr(p, end)) for name, p in space.parameters.items()}
            values = {
                name: 1.0 if value in (-math.inf, math.inf) else value for name, value in values.items()
            }
            widest = {
                n: max(p.choices, key=lambda c: len(str(c)))
                for n, p in space.parameters.items()
                if isinstance(p, Choice)
            }
            for template in templates:
                template.render({"seed": 1, "python": sys.executable} | values | widest)
        for template in templates:
            template.warn_of_rounding(space)
        if here and not self._command[0].names:
            self._check_program(os.fsdecode(self._command[0].data))

    def _check_program(self, program: str) -> None:
        base = self.inputs.base
        if Path(program).as_posix() in self.inputs.targets or shutil.which(base / program):
            return
        if os.path.isfile(base / program) and not shutil.which(program):
            raise InvalidValue(
                f"The command {program!r} is not executable. Use chmod +x, or name its interpreter first."
            )
        if os.path.dirname(program) or not shutil.which(program):
            raise InvalidValue(f"The command {program!r} was not found, on the PATH or in {base}.")

    def fingerprints(self) -> dict[str, str]:
        def stated(output: Output) -> bytes:
            return repr((output.file, output.column, output.key_column, output.pattern, output.key)).encode()

        named = self.inputs.described()
        named["the command"] = b"\0".join(argument.data for argument in self._command)
        named["the output"] = b"\0".join(map(stated, self._outputs))
        return {name: digest(data) for name, data in named.items()}

    def for_loop(self, convert: Callable[[Any], Any], timeout: float | None, study: Path | None) -> "Program":
        """A copy whose runs can be cancelled together, and fail unless `convert` accepts their output."""
        bound = copy.copy(self)
        bound._convert, bound._timeout, bound._group = convert, timeout or self._timeout, os.urandom(8).hex()
        bound._keep_in = study.with_suffix(".failed") if study else self._keep_in
        return bound

    def cancel(self) -> None:
        process.cancel(self._group)

    def read_from(self, path: Path, values: dict[str, Any]) -> Any:
        """The output of a run made elsewhere: its folder, or its one output file."""
        if self._reader:
            return self._reader(path if path.is_dir() else path.parent, values)
        if path.is_dir():
            read = [output.read(path, b"") for output in self._outputs]
        else:
            read = [output.parse(read_bytes(path), path.name) for output in self._outputs]
        return read if self._several else read[0]

    def last_number(self, read: Any) -> float:
        """The objective's value. Of a pattern's matches it is the last, which a solver prints at its end."""
        values = checks.as_vector(read, "The output")
        if len(values) != 1 and (len(self._outputs) != 1 or self._outputs[0].pattern is None):
            raise InvalidValue(
                f"The output holds {len(values)} numbers, but without observations it must be one."
            )
        return float(values[-1])

    def one_number(self, read: Any) -> float:
        value = self.last_number(read)
        if not np.isfinite(value):
            raise RunFailed(f"the output is {value}")
        return value


def _plainly(read: Any) -> Any:
    return float(read[0]) if isinstance(read, np.ndarray) and read.shape == (1,) else read


def _as_list(given: Any, what: str) -> list[Any]:
    if not isinstance(given, list | tuple):
        raise InvalidType(f"{what} must be a list, not {brief(given)}.")
    return list(given)


def _arguments(command: Any) -> list[str]:
    if isinstance(command, str):
        words = [command]
        with contextlib.suppress(ValueError):  # an open quote
            words = shlex.split(command)
        raise InvalidType(f"command must be a list of arguments, since no shell runs it: {words}.")
    arguments = [_argument(item) for item in _as_list(command, "command")]
    if not arguments:
        raise InvalidValue("command is empty. Give the program and its arguments.")
    if " {{" in arguments[0]:
        raise InvalidValue(
            f"No shell splits the command, so give each argument by itself: {arguments[0].split()}."
        )
    return arguments


def _argument(given: Any) -> str:
    if type(given) in (int, float):
        return str(given)
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise InvalidType(f"Arguments and file names must be texts, not {brief(given)}.")
    return os.fspath(given)
