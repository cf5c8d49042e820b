"""The differences behind error bars."""

import attrs
import numpy as np

from ...core.protocols import Round, Search
from . import local

# Spacings of the lines that measure roughness: the second only if the first shows some.
_PROBES, _ONLY_PROBE = (1e-5, 3e-3), (3e-4,)
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5  # cancels a cubic, and keeps noise's size


@attrs.frozen
class Sensitivities:
    """Four points on a line measure the roughness (Moré and Wild 2011); central differences then suit it."""

    takes = ("residuals",)

    def extend(self, search: Search, round: Round) -> np.ndarray | None:
        notes, k = round.notes, search.k
        if round.batches == 0:
            return round.seeds[:1]
        base = round.results[0]
        if base.residuals is None:
            return None
        if "model" not in notes:
            left, made = search.horizon - search.spent, round.batches - 1
            probes = _PROBES if search.horizon >= 2 * k + 8 else _ONLY_PROBE
            roughness = _roughness(round, probes[made - 1]) if made else None
            unclear = roughness is None or roughness > 0.03 * probes[0]
            if unclear and made < len(probes) and left >= k + 4:
                inward = np.where(base.x < search.low + search.width / 2, 1, -1) * ~search.discrete
                line = (
                    inward * search.rng.uniform(0.5, 1, k) * local.arm_lengths(search, base.x, probes[made])
                )
                return base.x + np.outer([1, 2, 3, 4], line)
            central = left >= 2 * k
            spacing = 1e-4 if roughness is None else _balanced_spacing(roughness, central)
            notes["model"] = local.model_of(search) | {"base": base, "central": central}
            notes["model"].update(
                spacing=np.full(k, spacing), stride=0.0, responding=np.ones(k), allowance=search.horizon
            )
            notes["model"]["floor"] = 15 * notes.get("noise", 0.0)
        return local.measure(search, round, notes["model"], "residuals")


def _balanced_spacing(roughness: float, central: bool) -> float:
    """It sets the roughness against the curvature that the differences ignore."""
    if central:
        return float(np.clip(0.5 * (3 * roughness) ** (1 / 3), 2e-6, 0.08))
    return float(np.clip(roughness**0.5, local.FINEST, local.WIDEST))


def _roughness(round: Round, spacing: float) -> float | None:
    """The noise in the last four points, as the move along their line that would change as much."""
    line = [
        point.residuals for point in [round.results[0], *round.results[-4:]] if point.residuals is not None
    ]
    if len(line) < 5:
        return None
    steps = np.diff(line, axis=0)
    noise = float(np.linalg.norm(_FOURTH_DIFFERENCE @ (line - line[0])))
    if np.count_nonzero(steps) < 0.2 * steps.size:  # rounded so coarsely that hardly anything moved
        return spacing
    round.notes["noise"] = noise
    return spacing * noise / float(np.linalg.norm(line[-1] - line[0]) / 4 + noise)
