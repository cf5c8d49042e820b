"""What the engine can see of whatever makes the runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..core.ensembles import EnsembleSetup
from ..core.fingerprints import ModelFingerprint

Rescore = Callable[[Mapping[str, tuple[Sequence[np.ndarray], np.ndarray]], Mapping[str, Any]], Any]


class ModelDescription(NamedTuple):
    """The default is a Python function, or a user who tells results: nothing shows, so it is trusted."""

    fingerprint: ModelFingerprint = ModelFingerprint()
    outputs: Mapping[str, Sequence[str]] | None = None  # by experiment, or under "" for all: each one's settings
    outputs_of_release_1_0: str | None = None  # the digest that it took of them
    rounding: Mapping[str, Callable[..., float]] = {}  # by parameter: a value as it is written, given its low and high
    rescore: Rescore | None = None  # as `Case` explains it
    rescoring: Mapping[str, str] = {}  # digests of what that depends on
    ensemble_setup: Callable[[], EnsembleSetup] = EnsembleSetup  # it may read large files, so it is called when needed

    def is_the_same_as(self, stored: ModelFingerprint) -> bool:
        return not stored.changes_to(self.fingerprint)

    def laid_over(self, stored: ModelFingerprint) -> ModelFingerprint:
        """Its fingerprint, with what only the stored one knows."""
        updated = stored.updated(self.fingerprint)
        return attrs.evolve(updated, inputs={n: mark for n, mark in updated.inputs.items() if n not in self.rescoring})
