"""An external program: one run of it, and the reading of its outputs."""

import contextlib
import copy
import functools
import math
import os
import re
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import checks, limits
from ..core.conditions import Conditions
from ..core.errors import (
    InvalidType,
    InvalidValue,
    MachineFault,
    NotInOutput,
    RunFailed,
    Signalled,
    StochoptError,
    WrongOutputSetting,
    brief,
    listing,
)
from ..core.fingerprints import ModelFingerprint
from ..core.space import Space
from ..engine.model import ModelDescription
from ..tables.readers import require_reader
from ..tables.reading import Extras, Reading
from . import machine, placeholders, process
from .inputs import Inputs, Writer, digest
from .numerals import as_written
from .outputs import Output, OutputPlan, as_objectives, for_a_caller, inside_run
from .outside import Outside
from .steps import Steps, as_argument, as_list, as_typed

PathLike = str | os.PathLike[str]
_SHOWN = 600  # characters from the end of each stream
_CITES_A_LINE = re.compile(r", line \d+[:,]")
_keeping = threading.Lock()


class Program:
    """`Simulator` explains the arguments."""

    def __init__(
        self,
        steps: Steps,
        templates: Mapping[str, PathLike | Writer] | None,
        files: Sequence[PathLike],
        output: Any,
        timeout: float | None,
        exit_codes: Sequence[int],
        failure_patterns: Sequence[str],
        folder: PathLike,
    ) -> None:
        if not isinstance(templates or {}, Mapping):
            raise InvalidType(f"templates must map each file to write to its template, not {brief(templates)}.")
        self._steps = steps
        self._timeout = None if timeout is None else checks.as_positive(timeout, "timeout")
        self._exit_codes = [checks.as_whole(code, "An exit code") for code in as_list(exit_codes, "exit_codes")]
        self._patterns = [
            checks.as_pattern(p, "The failure pattern") for p in as_list(failure_patterns, "failure_patterns")
        ]
        self._reader = output if callable(output) else None
        self._plan = OutputPlan.of(output, by_function=self._reader is not None)
        self._outputs = next(iter(self._plan.by_experiment.values()))
        self._extras = list[Output]()
        sources = {
            inside_run(name, "A template's target"): source if callable(source) else as_argument(source)
            for name, source in (templates or {}).items()
        }
        self.inputs = Inputs(Path(folder).absolute(), sources)
        written = [inside_run(output.file, "The output") for output in self._plan.everything if output.file]
        self.inputs.gather([as_argument(name) for name in as_list(files, "files")], steps.named, written)
        self._keep_in = Path(tempfile.gettempdir(), f"stochopt-failed-{os.urandom(4).hex()}")
        self._group = ""
        self._convert: Callable[[Any], Any] | None = None
        self.outside = self._outside()

    def _outside(self) -> Outside:
        arguments = [*(argument for line in self._steps.lines for argument in line[1:]), *self._steps.env.values()]
        return Outside(self._steps.outside_programs(self.inputs.base), arguments)

    # One run

    def run(self, x: Any, seed: int) -> Any:
        values = dict(x) if isinstance(x, Mapping) else {f"x[{i}]": value for i, value in enumerate(x)}
        fillings = {"seed": seed, "python": sys.executable} | values
        rendered = self.inputs.render(values, fillings)
        (lines, env) = self._steps.filled(fillings)
        if self._group:
            self.outside.require_same_programs()
        try:
            folder = Path(tempfile.mkdtemp(prefix="stochopt-run-"))
        except OSError as error:
            raise machine.fault(error.strerror, Path(tempfile.tempdir or "the temporary folder")) from None
        try:
            self._lay_out(folder, rendered)
            return self._run(lines, env, folder, values)
        except OSError as error:
            if machine.is_the_machines(error):
                raise machine.fault(error.strerror, folder.parent) from None
            raise RunFailed(f"cannot run {lines[0][0]!r}: {error}") from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _lay_out(self, folder: Path, rendered: dict[str, bytes]) -> None:
        for output in self._outputs + self._extras:
            (folder / (output.file or "stdout")).parent.mkdir(parents=True, exist_ok=True)
        (folder / self._steps.cwd).mkdir(parents=True, exist_ok=True)
        self.inputs.lay_out(folder, rendered)

    def write_inputs(self, values: dict[str, Any], seed: int, folder: Path) -> str:
        """The files that a run at this point would get. Gives its command."""
        fillings = {"seed": seed, "python": sys.executable} | values
        self._lay_out(folder, self.inputs.render(values, fillings))
        return "; ".join(map(as_typed, self._steps.filled(fillings)[0]))

    def _run(self, lines: list[list[str]], env: dict[str, str], folder: Path, values: dict[str, Any]) -> Any:
        steps = self._steps
        deadline = time.monotonic() + (self._timeout or math.inf)
        stdin = folder / steps.stdin if steps.stdin else None
        place = process.Place(folder, folder / steps.cwd, stdin, env, self._group)
        endings: list[process.Ending] = []
        has_ended_well = False
        try:
            for number, line in enumerate(lines, 1):
                command = steps.located(line, folder, self.inputs.base, env)
                endings.append(process.run(command, place, deadline - time.monotonic(), self._patterns))
                self._check_ending(endings[-1], f" in step {number}, {line[0]}" if len(lines) > 1 else "")
            has_ended_well = True
            if self._reader or any(output.file for output in self._outputs):
                machine.require_room(folder)
            return self._read(folder, endings, values)
        except MachineFault:
            raise
        except StochoptError as error:
            if not endings:
                raise RunFailed(str(error)) from None
            if process.is_cancelled(self._group):
                raise RunFailed("the run was cancelled") from None
            raise self._failure(error, folder, endings[-1], has_ended_well) from None

    def _failure(self, error: StochoptError, folder: Path, ending: process.Ending, has_ended_well: bool) -> RunFailed:
        """With the end of what the program printed, if that may explain it, and the place where its folder is kept."""
        tails = {"stdout": _tail(ending.stdout), "stderr": _tail(ending.stderr)}
        machine.require_room(folder, " ".join(tails.values()))
        cause = str(error).rstrip(".")
        if has_ended_well:
            cause = self._naming_the_files(cause)
            if self._is_about_the_text(error, folder):
                del tails["stdout"]
        for name, text in tails.items():
            if text:
                cause = _followed_by(cause, f"Its {name} ends: {text}")
        cause += self._steps.hint
        failure: RunFailed
        if isinstance(error, Signalled):
            failure = Signalled(cause)
        elif isinstance(error, NotInOutput):
            failure = WrongOutputSetting(cause + self._keep(folder, ending))
            failure.cause = str(error).rstrip(".")
        else:
            failure = RunFailed(cause + self._keep(folder, ending))
        vars(failure).update(vars(error))  # such as the outputs that did not suit the observations
        return failure

    def _naming_the_files(self, cause: str) -> str:
        """For a cause that comes from matching the outputs to the observations, which knows no file."""
        files = list(dict.fromkeys(output.file or "stdout" for output in self._outputs))
        if files in ([], ["stdout"]) or any(file in cause for file in files):
            return cause
        return _followed_by(cause, f"The output was read from {listing(files)}")

    def _is_about_the_text(self, error: StochoptError, folder: Path) -> bool:
        """Is the output there, but not understood? If it is missing or cut short, stdout may well say why."""
        if isinstance(error, NotInOutput) or _CITES_A_LINE.search(str(error)):
            return True
        written = [output.file and _has_content(folder / output.file) for output in self._outputs]
        return isinstance(error, InvalidValue) and bool(written) and all(written)

    def _check_ending(self, ending: process.Ending, where: str) -> None:
        if ending.timed_out:
            raise RunFailed(f"timed out after {self._timeout:g} s{where}")
        if ending.code not in self._exit_codes:
            how = f"killed by signal {-ending.code}" if ending.code < 0 else f"exit code {ending.code}"
            if machine.is_signal_from_outside(ending.code):
                raise Signalled(how + where)
            raise RunFailed(how + where)
        for stream in (ending.stdout, ending.stderr):
            if stream.match is not None:
                raise RunFailed(f"the program printed {brief(stream.match)}{where}")
        if ending.stdout.is_cut and any(o.file is None and o.pattern is None for o in self._outputs):
            raise RunFailed(f"stdout passed the limit of {limits.STREAM_BYTES // 2**20} MB; write to a file")

    def _read(self, folder: Path, endings: list[process.Ending], values: dict[str, Any]) -> Any:
        def read(output: Output) -> Reading:
            printed = [ending.stdout.tail() for ending in (endings if output.is_searched else endings[-1:])]
            return output.read(folder, b"\n".join(printed))

        found = self._reader(folder, values) if self._reader else self._together([read(o) for o in self._outputs])
        if self._convert is None:
            return for_a_caller(found)
        extras = {}
        for output in self._extras:
            with contextlib.suppress(StochoptError):  # a prediction's fault must not cost the fit a run
                extras[output.source] = read(output)
        return self._convert(Extras(found, extras) if extras else found)

    def _together(self, readings: list[Reading]) -> Any:
        return readings if self._plan.is_list or len(readings) > 1 else readings[0]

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

    def check(self, space: Space, conditions: Sequence[Conditions], here: bool) -> None:
        """Refuse what would fail in every run."""
        templates = [*self._steps.templates, *self.inputs.templates.values()]
        placeholders.check(templates, space, conditions, may_be_unused=bool(self.inputs.writers))
        self._steps.check(self.inputs, here)
        for output in self._plan.everything if here else ():
            require_reader(output.file or "")

    def model(self) -> ModelDescription:
        """What a study can see of it."""
        steps, inputs, outside = self._steps, self.inputs, self._outside()
        specs: dict[str, dict[str, None]] = {}  # the formats of each placeholder
        for template in [*steps.templates, *inputs.templates.values()]:
            for name, spec in template.fields:
                specs.setdefault(name.strip(), {})[spec] = None
        patterns = [pattern.pattern for pattern in self._patterns]
        settings = (steps.cwd, steps.stdin, sorted(steps.env.items()), self._exit_codes, patterns)
        fingerprint = ModelFingerprint(
            command=digest(b"\n".join(b"\0".join(map(os.fsencode, line)) for line in steps.lines)),
            settings=digest(repr(settings).encode()),
            targets=digest(repr(inputs.targets).encode()),
            templates={name: digest(template.data) for name, template in inputs.templates.items()},
            files=inputs.digests(),
            programs=outside.programs,
            outside_files=outside.files,
            placeholders=sorted(specs),
            has_functions=bool(self._reader or inputs.writers),
        )
        rounding = {name: functools.partial(as_written, list(each)) for name, each in specs.items()}
        return ModelDescription(fingerprint, self._plan.settings(), self._plan.digest_of_release_1_0(), rounding)

    def for_loop(self, timeout: float | None, study: Path | None) -> "Program":
        """A copy whose runs can be cancelled together."""
        bound = copy.copy(self)
        bound._timeout = timeout or self._timeout
        bound._group = os.urandom(8).hex()
        bound.outside = self._outside()
        bound._keep_in = study.with_suffix(".failed") if study else self._keep_in
        return bound

    def reading(
        self,
        experiment: str,
        convert: Callable[[Any], Any] | None,
        only: Output | None = None,
        extras: Sequence[Output] = (),
        key_columns: Sequence[list[str]] = (),
    ) -> "Program":
        """A copy for one experiment, or `only` for a prediction. A run fails unless `convert` accepts its output."""
        bound = copy.copy(self)
        if only:
            bound._outputs, bound._extras = [only], list(extras)
        else:
            bound._outputs, bound._extras = self._plan.of_experiment(experiment, key_columns)
        bound._convert = convert or functools.partial(as_objectives, bound._outputs)
        return bound

    @property
    def command(self) -> str:
        return "; ".join(" ".join(line) for line in self._steps.lines)

    def cancel(self) -> None:
        process.cancel(self._group)

    def read_from(self, path: Path, values: dict[str, Any]) -> Any:
        """The output of a run made elsewhere: its folder, or its one output file."""
        if self._reader:
            return self._reader(path if path.is_dir() else path.parent, values)
        return self._together([o.read(path, b"") if path.is_dir() else o.parse(path, path.name) for o in self._outputs])

    def objectives(self, read: Any) -> Any:
        return as_objectives(self._outputs, read, may_fail=False)


def _followed_by(text: str, sentence: str) -> str:
    return f"{text} {sentence}" if text.endswith("?") else f"{text}. {sentence}"


def _has_content(file: Path) -> bool:
    return file.is_file() and file.stat().st_size > 0


def _tail(stream: process.Stream) -> str:
    return stream.tail()[-_SHOWN:].decode(errors="replace").strip()
