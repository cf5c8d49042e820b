"""A run: one call of the model. It is stored once, under a key of all that it depended on, and never changed."""

import hashlib
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..tables.reading import Reading
from . import codec

_MOST_VALUES_AS_TEXT = 2000  # in a key. Printing more would take longer than many a run.


class Source(NamedTuple):
    """How an output was obtained from its run: by a simulator's `settings`, or else as the model returned it."""

    settings: str = ""  # as JSON
    name: str = ""  # of a returned output
    place: int | None = None  # among the returned outputs, if their order was all that told them apart
    column: str = ""  # that was picked from a returned table
    keys: tuple[str, ...] = ()  # the columns that were taken for keys because the observations' have these names


class RunOutput(NamedTuple):
    """One thing that was read from a run."""

    source: Source
    reading: Reading
    at: tuple[np.ndarray, ...] = ()  # if it has no keys of its own: those of the observations that it was given for
    joined_for: str = ""  # release 1.0 kept only one prediction for each of the observations with this fingerprint


NamedOutputs = dict[str, tuple[tuple[np.ndarray, ...], np.ndarray]]  # the columns of keys, and the values


def named_outputs(outputs: Sequence[RunOutput]) -> NamedOutputs:
    """Of two with one name, the first counts."""
    return {out.source.name: (out.reading.keys or out.at, out.reading.values) for out in reversed(outputs)}


class RunResult(NamedTuple):
    """What a run gave. A failure that has outputs lay in matching them to the observations."""

    experiment: str = ""
    outputs: tuple[RunOutput, ...] = ()
    residuals: np.ndarray | None = None  # as they were told
    constraints: np.ndarray | None = None  # as they were told
    failure: str | None = None
    wanted: tuple[Source, ...] = ()  # of a failure: what was to be read


class Call(NamedTuple):
    """What a run depended on. With the space of its `revision`, the point and the conditions give its values."""

    revision: int
    model: int | str  # its number in the request, or the digest of a simulator that only made predictions
    point: bytes | None  # None for the point of its trial, as that was asked for
    conditions: str  # the experiment's inputs, as JSON
    seed: int
    is_told: bool = False  # by the user, and not by a loop, which gives the model nothing but the values and the seed
    has_twin: bool = False  # another experiment had the same inputs


class Run(NamedTuple):
    key: bytes
    trial: int | None  # that it was made for; None if it was made for a prediction
    call: Call
    result: RunResult


class RunStore(Protocol):
    def add_run(self, run: Run) -> None: ...

    def runs_under(self, key: bytes) -> list[Run]:
        """The newest first."""


def run_key(model: int | str, values: Mapping[str, Any], seed: int, repeat: int | None) -> bytes:
    """`values` are all that the model saw. `repeat` tells apart the runs of a noisy study, and is None in any other."""
    # The order of the names means nothing, and a whole number is the same value as its float.
    seen = {name: value + 0.0 if type(value) in (int, float) else value for name, value in values.items()}
    numbers = b""
    if len(seen) > _MOST_VALUES_AS_TEXT:
        names = sorted(name for name, value in seen.items() if type(value) is float)
        numbers = np.array([seen.pop(name) for name in names], "<f8").tobytes() + "{}".join(names).encode()
    return hashlib.sha256(_as_json([model, seen, seed, repeat]).encode() + numbers).digest()[:16]


def _as_list(value: np.ndarray | np.generic) -> Any:
    return value.tolist()


_as_json = json.JSONEncoder(sort_keys=True, default=_as_list).encode


def seed_of_run(study_seed: int, repeat: int | None, largest: int) -> int:
    """From 1 to `largest`. It is the same for all the runs of a study that is not noisy."""
    text = f"{study_seed} {'' if repeat is None else repeat}"
    return zlib.crc32(text.encode()) % largest + 1


def encode(result: RunResult) -> tuple[str, bytes]:
    outputs = [
        [list(output.source), list(output.reading.stored()), _stored_keys(output.at), output.joined_for]
        for output in result.outputs
    ]
    wanted = [list(source) for source in result.wanted]
    return codec.encode([result.experiment, outputs, result.residuals, result.constraints, result.failure, wanted])


def decode(text: str, arrays: bytes) -> RunResult:
    experiment, stored, residuals, constraints, failure, wanted = codec.decode(text, arrays)
    outputs = tuple(
        RunOutput(Source(*source), Reading(*reading).restored(), _restored_keys(at), joined_for)
        for source, reading, at, joined_for in stored
    )
    return RunResult(experiment, outputs, residuals, constraints, failure, tuple(Source(*each) for each in wanted))


def _stored_keys(keys: tuple[np.ndarray, ...]) -> list[np.ndarray]:
    return list(Reading(np.empty(0), keys).stored().keys) if keys else []


def _restored_keys(keys: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    return Reading(np.empty(0), tuple(keys)).restored().keys if keys else ()
