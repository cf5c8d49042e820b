"""How a loop drives a model: a function, a model that a study file names, or an external program."""

import abc
import copy
import functools
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core.conditions import Conditions
from ..core.errors import ComponentError, InvalidValue, brief
from ..core.fingerprints import A_NAMED_MODEL, ModelFingerprint
from ..core.space import Space
from ..engine.model import ModelDescription
from ..simulator import Simulator, program_of, with_program
from ..simulator.columns import NamedModel, read_columns
from ..simulator.inputs import digest
from ..simulator.outputs import Output
from .jobs import ModelJob


class ToRead(NamedTuple):
    """What is to be read from each run."""

    experiment: str = ""
    convert: Callable[[Any], Any] | None = None  # checks and arranges the output; None for an objective's value
    key_columns: Sequence[list[str]] = ()  # for each series, the names of its observations' keys
    prediction: Output | None = None  # in place of the experiment's own outputs
    companions: Sequence[Output] = ()  # other predictions, which the same runs serve
    observed_names: Sequence[str] = ()  # of the series, by which a model may name its columns


class Work(NamedTuple):
    """How one kind of run is made."""

    job: ModelJob
    read: Callable[[Any], Any] | None  # what is still to be done to its output
    is_read_in_the_job: bool  # so that an output that cannot be used is a failed run, and not the caller's mistake


class Driver(abc.ABC):
    """It holds the optional members of the protocol `Model`, which are looked up once."""

    is_external = False  # its runs are programs, which keep their own time limit, and which signals reach

    def __init__(self, model: Callable[..., Any], timeout: float | None) -> None:
        self.model, self._timeout = model, timeout
        self.takes_seed = getattr(model, "takes_seed", False) is True
        self.is_unsafe = getattr(model, "needs_own_process", False) is True

    def arguments(self, space: Space, point: np.ndarray, conditions: Conditions | None, seed: int) -> tuple[Any, ...]:
        if conditions and conditions.key:
            x = conditions.x_at(point)
        elif self.is_external:
            x = space.grouped(space.by_name(point))
        else:
            x = space.decode(point)
        return (x, seed) if self.takes_seed else (x,)

    @abc.abstractmethod
    def seen(self) -> ModelDescription:
        """What a study can see of it."""

    @abc.abstractmethod
    def identity(self) -> str | None:
        """A digest of the model and of all that is read from it. None if it cannot be told from another."""

    @abc.abstractmethod
    def check(self, space: Space, conditions: Sequence[Conditions], here: bool) -> None:
        """Refuse what would fail in every run. `here` says that the runs will be made on this machine."""

    def check_names(self, space: Space, conditions: Sequence[Conditions]) -> None:  # noqa: B027 - only a model can tell
        """Refuse a name in x that the model cannot use. `check` includes this."""

    @abc.abstractmethod
    def work(self, to_read: ToRead) -> Work: ...

    def for_loop(self, study: Path | None) -> "Driver":
        """One whose runs can be cancelled together."""
        return self

    def cancel(self) -> None:  # noqa: B027 - a function's runs end with their workers
        """End the runs that are still under way."""

    def outside_files(self) -> dict[str, str | None]:
        """After a run: what has become known of the files that it uses where they lie."""
        return {}


class _ProgramDriver(Driver):
    is_external = True

    def __init__(self, simulator: Simulator, timeout: float | None) -> None:
        super().__init__(simulator, timeout)
        self._simulator, self._program = simulator, program_of(simulator)

    def seen(self) -> ModelDescription:
        return self._program.model()

    def identity(self) -> str | None:
        return self._simulator.fingerprint() if type(self._simulator) is Simulator else None  # a subclass may add code

    def check(self, space: Space, conditions: Sequence[Conditions], here: bool) -> None:
        self._program.check(space, conditions, here)

    def work(self, to_read: ToRead) -> Work:
        program = self._program.reading(
            to_read.experiment, to_read.convert, to_read.prediction, to_read.companions, to_read.key_columns
        )
        return Work(ModelJob(with_program(self._simulator, program)), None, True)

    def for_loop(self, study: Path | None) -> Driver:
        bound = copy.copy(self)
        bound._program = self._program.for_loop(self._timeout, study)
        return bound

    def cancel(self) -> None:
        self._program.cancel()

    def outside_files(self) -> dict[str, str | None]:
        return self._program.outside.news()


class _FunctionDriver(Driver):
    def __init__(self, model: Callable[..., Any], timeout: float | None) -> None:
        super().__init__(model, timeout)
        self._named = model if isinstance(model, NamedModel) else None
        self._plan = self._named.plan if self._named else None

    @functools.cached_property
    def _declared(self) -> dict[str, str]:
        method = getattr(self.model, "fingerprint", None)
        return declared_parts(method()) if callable(method) else {}

    def seen(self) -> ModelDescription:
        if not (self._declared or self._named):
            return ModelDescription()
        names_used = getattr(self.model, "names_used", None)
        names = names_used() if callable(names_used) else None
        fingerprint = ModelFingerprint(
            command=A_NAMED_MODEL,
            settings=self._named.settings if self._named else None,
            declared=self._declared,
            placeholders=sorted({*(names or ()), *(["seed"] if self.takes_seed else [])}),
            has_functions=names is None,
        )
        return ModelDescription(fingerprint, self._plan.settings() if self._plan else {"": []})

    def identity(self) -> str | None:
        if not self._declared:
            return None
        seen, kind = self.seen(), type(self._named.model if self._named else self.model)
        return digest(json.dumps([kind.__qualname__, attrs.asdict(seen.fingerprint), seen.outputs]).encode())

    def check(self, space: Space, conditions: Sequence[Conditions], here: bool) -> None:
        self.check_names(space, conditions)

    def check_names(self, space: Space, conditions: Sequence[Conditions]) -> None:
        check_parameters = getattr(self.model, "check_parameters", None)
        if callable(check_parameters):
            inputs = [name for each in conditions for name in each.stated]
            in_formulas = space.relations.names_in_formulas.union(*(each.uses for each in conditions))
            check_parameters(list(dict.fromkeys([*space.entries, *inputs])), in_formulas)

    def work(self, to_read: ToRead) -> Work:
        if not (self._named and self._plan):
            if to_read.prediction:
                raise InvalidValue("A prediction's output is read from named columns, which this model does not give.")
            return Work(ModelJob(self._giving(to_read.observed_names), self._timeout), to_read.convert, False)
        if to_read.prediction:
            outputs, extras = [to_read.prediction], list(to_read.companions)
        else:
            outputs, extras = self._plan.of_experiment(to_read.experiment, to_read.key_columns)
        columns = [name for output in [*outputs, *extras] for name in output.column_names]
        model = self._giving([*columns, *to_read.observed_names])
        run = functools.partial(read_columns, model, outputs, extras, to_read.convert)
        return Work(ModelJob(run, self._timeout), None, True)

    def _giving(self, columns: Sequence[str]) -> Callable[..., Any]:
        """The model itself, which may want to know what will be read from it."""
        model = self._named.model if self._named else self.model
        with_columns = getattr(model, "with_columns", None)
        return with_columns(list(dict.fromkeys(columns))) if callable(with_columns) else model


def driver_of(model: Callable[..., Any], timeout: float | None = None) -> Driver:
    return _ProgramDriver(model, timeout) if isinstance(model, Simulator) else _FunctionDriver(model, timeout)


def declared_parts(fingerprint: object) -> dict[str, str]:
    """What a model's `fingerprint()` gave, as digests by the words for each part."""
    if fingerprint is None:
        return {}
    parts = fingerprint if isinstance(fingerprint, Mapping) else {"the model": fingerprint}
    try:
        return {
            str(name): digest(part if isinstance(part, bytes) else json.dumps(part, sort_keys=True).encode())
            for name, part in parts.items()
        }
    except (TypeError, ValueError):
        raise ComponentError(
            f"A model's fingerprint() must give a text, bytes, or a dict of those, not {brief(fingerprint)}."
        ) from None
