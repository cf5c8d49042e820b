"""Calibrate an existing PEST case with stochopt. Every command loads this module, so it stays small."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import stochopt as so


def read_pst(path: Path) -> so.Case:
    """A PEST control file, with its templates and instructions."""
    from .case import read_case

    return read_case(Path(path))


@so.hookimpl
def stochopt_study_readers() -> dict[str, Callable[[Path], so.Case]]:
    return {".pst": read_pst}


@so.hookimpl
def stochopt_criteria() -> dict[str, Callable[..., object]]:
    from .criterion import MeasurementsOnly, Regularised

    return {"pest-regularised": Regularised, "pest-measurements-only": MeasurementsOnly}
