"""The callables that write a run's inputs and read its outputs. They hold only data, so they can go to a cluster."""

import contextlib
import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import stochopt as so

from .instructions import Instructions
from .parameters import Parameter
from .paths import spelling
from .templates import Field, Template
from .terms import Term
from .text import quoted, read_bytes

StoredOutputs = Mapping[str, tuple[Sequence[np.ndarray], np.ndarray]]  # by name: the columns of keys, and the values


@dataclass(frozen=True)
class InputWriter:
    template: Template
    narrowest: list[tuple[Parameter, Field]]  # over all templates, so that the model sees one value
    needs_point: bool

    def __call__(self, x: Mapping[str, float]) -> bytes:
        numerals = {
            parameter.name: field.digits(parameter.for_model(x), self.needs_point)
            for parameter, field in self.narrowest
        }
        return self.template.render(numerals)


@dataclass(frozen=True)
class Verbatim:
    """Writes the same file for every run."""

    data: bytes

    def __call__(self, x: Mapping[str, float]) -> bytes:
        return self.data


class AllObservations:
    """One more output of each run: every observation, in an order that no edit to the control file changes.

    They are sorted by name. The output's own name has a digest of theirs, so that a run which read other observations,
    and was kept by --keep-runs, does not have it. It also has blanks, which no group's name can. Studies store it.
    """

    def __init__(self, names: Collection[str]) -> None:
        self.names = sorted(names)
        digest = hashlib.sha256(" ".join(self.names).encode()).hexdigest()
        self.output_name = f"all observations {digest[:16]}"


@dataclass(frozen=True)
class OutputReader:
    outputs: list[tuple[Instructions, str]]  # each with the name of the file that it reads
    groups: dict[str, list[Term]]
    all_observations: AllObservations

    def __call__(self, folder: Path, x: Mapping[str, float]) -> dict[str, list[float]]:
        simulated: dict[str, float] = {}
        for instructions, name in self.outputs:
            data = read_bytes(folder / spelling(folder, name), f"the model's output file {name}")
            simulated |= instructions.read(data, name)
        outputs = _predictions(self.groups, simulated, x)
        outputs[self.all_observations.output_name] = [simulated[name] for name in self.all_observations.names]
        return outputs


@dataclass(frozen=True)
class Rescoring:
    """Gives a stored run's predictions for today's groups, with today's prior information."""

    groups: dict[str, list[Term]]  # those that have a weight
    held_out: dict[str, list[Term]]
    forecasts: dict[str, str]  # observations, by the names of their predictions
    all_observations: AllObservations
    inputs: dict[str, bytes]

    def __call__(self, stored: StoredOutputs, x: Mapping[str, float]) -> dict[str, float | list[float]]:
        simulated = self._simulated(stored)
        predictions = _predictions(self.groups, simulated, x)
        for group, terms in self.held_out.items():  # a run of an earlier release may lack them
            predictions[f"{group} (held out)"] = [simulated.get(term.name, np.nan) for term in terms]
        forecasts = {name: simulated[source] for name, source in self.forecasts.items() if source in simulated}
        return {**predictions, **forecasts}

    def simulated_or_nothing(self, stored: StoredOutputs) -> dict[str, float]:
        """The simulated values that a stored run records, by name. It is empty if they do not suit today's groups."""
        with contextlib.suppress(so.InvalidValue):
            return self._simulated(stored)
        return {}

    def _simulated(self, stored: StoredOutputs) -> dict[str, float]:
        if self.all_observations.output_name in stored:
            _, values = stored[self.all_observations.output_name]
            return dict(zip(self.all_observations.names, values))
        # The run was told by the user, or stored by release 1.0 or 1.1, and has only the groups of that time.
        simulated: dict[str, float] = {}
        for group, terms in self.groups.items():
            names = [term.name for term in terms if not term.equation]
            if names:
                simulated |= _of_unchanged_group(stored, group, names)
        return simulated


def _of_unchanged_group(stored: StoredOutputs, group: str, names: list[str]) -> dict[str, float]:
    """The values of these observations, if the stored group began with them. Its equations came after."""
    if group in stored:
        key_columns, values = stored[group]
        if key_columns and _begin_with(key_columns[0], names):
            return dict(zip(names, values))
    raise so.InvalidValue(f"they do not record the observations that the group {quoted(group)} now lists.")


def _begin_with(keys: np.ndarray, names: list[str]) -> bool:
    leading = keys[: len(names)]
    if keys.dtype.kind == "U":
        return leading.tolist() == names
    try:  # names that all look like numbers, or like dates, were stored as such
        return np.array_equal(leading, np.array(names).astype(keys.dtype))
    except ValueError:
        return False


def _predictions(
    groups: Mapping[str, list[Term]], simulated: Mapping[str, float], x: Mapping[str, float]
) -> dict[str, list[float]]:
    return {group: [term.prediction(simulated, x) for term in terms] for group, terms in groups.items()}
