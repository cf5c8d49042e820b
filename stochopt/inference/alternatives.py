"""Other points that fit as well as the answer, though its error bars rule them out."""

import numpy as np

from ..core.errors import listing
from ..core.formatting import show
from ..core.space import Space
from ..engine.convergence import runs_as_good
from ..engine.ledger import Ledger
from .slopes import Frame

# A point within 1 in chi-square lies within one standard error, if the model is straight. This leaves room for a bend.
_OUTSIDE = 4.0
_INDISTINCT = 1e-4  # of a parameter's scale: an exact fit has no standard errors to tell points apart by
_SAME_PLACE = 0.5  # of its distance from the answer: a point this close to an alternative is that alternative
_MOST = 10  # a curved valley of equal fits has no end of them
_PARAMETERS_SHOWN, _POINTS_SHOWN = 4, 3


def find(ledger: Ledger, answer: np.ndarray, stderr: np.ndarray, scales: np.ndarray) -> list[np.ndarray]:
    """One run for each separate place that fits as well, the best first. `stderr` may be infinite or NaN."""
    space = ledger.setting.space
    runs = [] if ledger.setting.noisy else runs_as_good(ledger)
    has_bar = np.isfinite(stderr) | space.discrete
    if not runs or not has_bar.any():
        return []
    # An integer's neighbours are as its error bar. Any other value of a choice is another answer.
    limits = np.where(space.discrete, 1.5, np.maximum(_OUTSIDE * stderr, _INDISTINCT * scales))
    limits[space.choice_axes] = 0.5
    limits = limits[has_bar]
    places = Frame.around(answer, space).moves(np.array([run.point for run in runs]))[:, has_bar] / limits
    distances = np.abs(places).max(axis=1)
    found: list[int] = []
    for row in np.flatnonzero(distances > 1):
        is_new = all(np.abs(places[row] - places[other]).max() > _SAME_PLACE * distances[other] for other in found)
        if is_new and len(found) < _MOST:
            found.append(int(row))
    return [runs[row].point for row in found]


def warning(space: Space, answer: np.ndarray, stderr: np.ndarray, points: list[np.ndarray]) -> str:
    """It names the parameters that lie outside their error bars."""
    places = []
    for point in points[:_POINTS_SHOWN]:
        values = space.by_name(point)
        differs = np.abs(point - answer) > np.where(space.discrete, 0, stderr)
        names = [name for name, is_so in zip(space.free, differs) if is_so]
        places.append(listing([f"{name} = {show(values[name])}" for name in names], _PARAMETERS_SHOWN))
    subject = "Another point fits" if len(points) == 1 else f"{len(points)} other points fit"
    return (
        f"{subject} as well, outside the error bars: {'; '.join(places)}. See `alternatives`. "
        "These data cannot tell them from the answer, so rule them out with bounds or with other measurements."
    )
