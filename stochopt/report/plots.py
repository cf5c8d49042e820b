"""Plots of a result. Each takes matplotlib axes, or makes them, and returns them."""

from typing import Any

import numpy as np

from ..core.errors import InvalidValue, import_extra, unknown
from ..core.space import Choice
from ..engine.result import Result, basis_of
from ..inference.fit import Fit, has_band, misfit_of

__all__ = ["convergence", "correlations", "fit", "points", "residuals"]

_MOST_MARKERS = 3000
_DATA, _MODEL, _FAILED = "#444444", "#1f6fb4", "#c0392b"


def _axes(ax: Any) -> Any:
    return ax or import_extra("matplotlib.pyplot", "plots", "Drawing").subplots(layout="constrained")[1]


def _plain(text: Any) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    text = str(text)
    return (text if len(text) <= 40 else text[:37] + "...").replace("$", r"\$")


def _thinned(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_MARKERS)).astype(int))


def _series(result: Result, name: str | None) -> tuple[Fit, str, Any, np.ndarray, slice]:
    """The fit, the series' name, the series, its places along the plot, and its rows."""
    if not isinstance(result, Fit) or result.predictions is None:
        raise InvalidValue("This plot needs a calibration in which a run has given a result.")
    data = misfit_of(result).observations
    names = list(data.series)
    if name is not None and name not in names:
        raise unknown("series", name, names)
    name = names[0] if name is None else name
    series = data.series[name]
    places = series.keys
    if places is None or places.dtype.kind == "U":
        places = np.arange(1, len(series.values) + 1)
    return result, name, series, places, data.slices[names.index(name)]


def _label_places(ax: Any, result: Fit, name: str, places: np.ndarray) -> None:
    if places.dtype.kind == "M":
        dates = import_extra("matplotlib.dates", "plots", "Drawing")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel(
        "row" if places.dtype.kind == "i" else _plain(misfit_of(result).observations.key_names[name])
    )


def fit(result: Result, ax: Any = None, series: str | None = None) -> Any:
    """One series' observations, the best predictions, and their 95% band."""
    result, name, own, places, rows = _series(result, series)
    ax, predictions = _axes(ax), np.asarray(result.predictions)
    if not misfit_of(result).observations.paired:
        bins = np.histogram_bin_edges(np.append(own.values[own.used], predictions), 25)
        ax.hist(own.values[own.used], bins, density=True, color=_DATA, alpha=0.4, label="observed")
        ax.hist(predictions, bins, density=True, color=_MODEL, histtype="step", label="simulated")
        ax.set(xlabel=_plain(name), ylabel="density")
    else:
        order = np.argsort(places, kind="stable")[_thinned(len(places))]
        if has_band(result):
            low, high = (end[rows][order] for end in result.band())
            ax.fill_between(places[order], low, high, color=_MODEL, alpha=0.25, linewidth=0, label="95% band")
        size = 4 if len(order) < 200 else 1.5
        ax.plot(
            places[order],
            np.where(own.used, own.values, np.nan)[order],
            "o",
            ms=size,
            color=_DATA,
            label="observed",
        )
        ax.plot(places[order], predictions[rows][order], color=_MODEL, linewidth=1.2, label="best fit")
        ax.set_ylabel(_plain(name))
        _label_places(ax, result, name, places)
    ax.legend()
    return ax


def residuals(result: Result, ax: Any = None, series: str | None = None) -> Any:
    """Observed minus predicted, which should scatter about zero with no pattern."""
    result, name, own, places, rows = _series(result, series)
    if np.isnan(result.rmse):
        raise InvalidValue("This criterion does not compare each prediction with its observation.")
    ax, shown = _axes(ax), np.flatnonzero(own.used)[_thinned(own.used.sum())]
    errors = (own.values - np.asarray(result.predictions)[rows]) / (1 if own.sigma is None else own.sigma)
    ax.axhline(0, color=_MODEL, linewidth=1)
    ax.plot(places[shown], errors[shown], "o", markersize=4 if len(shown) < 200 else 1.5, color=_DATA)
    ax.set_ylabel("observed - predicted" + ("" if own.sigma is None else ", in sigmas"))
    _label_places(ax, result, name, places)
    return ax


def _values(result: Result) -> np.ndarray:
    return np.array([None if trial.violation else trial.value for trial in result.trials], dtype=float)


def _draw_values(ax: Any, result: Result, places: np.ndarray) -> None:
    """Each run's value against its place, and a tick along the foot for each failure."""
    values = _values(result)
    good = np.flatnonzero(np.isfinite(values))
    failed = np.flatnonzero([trial.status == "failed" for trial in result.trials])
    shown = good[_thinned(len(good))]
    ax.plot(places[shown], values[shown], "o", markersize=2.5, color=_DATA, alpha=0.45, label="run")
    if len(failed):
        failed = failed[_thinned(len(failed))]
        foot = ax.get_xaxis_transform()
        ax.plot(
            places[failed], np.full(len(failed), 0.02), "|", color=_FAILED, transform=foot, label="failed"
        )
    if len(good) and values[good].min() >= 0 and values[good].max() > 100 * values[good].min():
        ax.set_yscale("log")
    ax.set_ylabel("criterion" if isinstance(result, Fit) else "value")


def convergence(result: Result, ax: Any = None) -> Any:
    """Each run's value, and the best so far."""
    ax, runs, sign = _axes(ax), np.arange(1, len(result.trials) + 1), basis_of(result).setting.sign
    _draw_values(ax, result, runs)
    best = sign * np.fmin.accumulate(sign * _values(result))
    corners = np.flatnonzero((np.diff(best, prepend=np.nan) != 0) | (runs == len(runs)))
    corners = corners[_thinned(len(corners))]
    ax.step(runs[corners], best[corners], where="post", color=_MODEL, label="best so far")
    ax.set_xlabel("run")
    ax.legend(loc="upper right" if sign > 0 else "lower right")
    return ax


def points(result: Result, ax: Any = None, parameter: str | None = None) -> Any:
    """Each run's value against one parameter, by default the first. The line marks the answer."""
    space = basis_of(result).setting.space
    name = next(iter(space.free), None) if parameter is None else parameter
    if name not in space.free:
        raise unknown("free parameter", name, space.free)
    ax, axis, about = _axes(ax), space.free.index(name), space.parameters[name]
    _draw_values(
        ax, result, np.frombuffer(b"".join(trial.key for trial in basis_of(result).trials))[axis :: space.k]
    )
    if (answer := basis_of(result).point) is not None:
        ax.axvline(answer[axis], color=_MODEL, linewidth=1)
    if isinstance(about, Choice):
        ax.set_xticks(range(len(about.choices)), [_plain(choice) for choice in about.choices])
    elif not space.discrete[axis] and (space.log[axis] or 0 < 50 * about.low < about.high):
        ax.set_xscale("log")
    ax.set_xlabel(_plain(name))
    return ax


def correlations(result: Result, ax: Any = None) -> Any:
    """The correlations between the parameters that have error bars."""
    matrix = _series(result, None)[0].correlation
    kept = np.flatnonzero(np.isfinite(np.diag(matrix)))
    if len(kept) < 2:
        raise InvalidValue("Correlations need two or more parameters with error bars.")
    ax, matrix = _axes(ax), matrix[np.ix_(kept, kept)]
    ax.figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), ax=ax, label="correlation")
    if len(kept) <= 30:
        names = [_plain(basis_of(result).setting.space.names[index]) for index in kept]
        ax.set_xticks(range(len(kept)), names, rotation=45, ha="right", rotation_mode="anchor")
        ax.set_yticks(range(len(kept)), names)
    for (row, column), value in np.ndenumerate(matrix) if len(kept) <= 7 else ():
        ax.text(
            column,
            row,
            f"{value:.2f}",
            ha="center",
            va="center",
            size=8,
            color="white" if abs(value) > 0.6 else "black",
        )
    return ax
