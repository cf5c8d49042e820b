"""The charts of a calibration's series: the fit, its residuals, and observed against simulated."""

import numpy as np

from ..calibration.observations import Part
from ..core.errors import InvalidValue, unknown
from ..engine.result import Result
from ..inference.ensemble_fit import member_runs_of
from ..inference.ensembles import columns_over
from ..inference.fit import Fit, flat_band, has_band, misfit_of, scored_of
from .charts import BINS, histogram, with_unit
from .layers import DATA, HELD_OUT, MODEL, PRIOR, Chart, Layer, needs_log
from .thinning import kept_markers

# These are chosen by eye.
_MOST_LABELS = 25  # along an axis. A series with more is drawn against its rows.
_MOST_RANGES = 60  # the same for an ensemble, whose labels get a bar each
_MOST_SPANS = 50  # held-out rows that are scattered more widely are told apart by their markers alone
_PRIOR_ROOM = 0.75  # of the data's extent, at each end. A prior that is wider is cut off, and leaves the fit legible.
_RESIDUAL_ROOM = 3.0


class SeriesCharts:
    """Of one fit. In the chart of a series, each layer of data has the same x, in order."""

    def __init__(self, result: Result) -> None:
        if not isinstance(result, Fit) or (scored := scored_of(result)) is None:
            raise InvalidValue("This plot needs a calibration in which a run has given a result.")
        self._data = scored.data
        self._is_relative = misfit_of(result).noise.is_on_a_curved_scale
        self._predictions = scored.predictions
        self._band = np.array(flat_band(result)) if has_band(result) and self._data.paired else None
        self._prior_band = None
        if self._band is not None and (runs := member_runs_of(result)):
            prior = columns_over(runs.prior_predictions, 0.95) if len(runs.prior_draws) > 1 else None
            self._prior_band = np.array([prior.low, prior.high]) if prior else np.full_like(self._band, np.nan)
        self.has_members = self._prior_band is not None
        self._held_out = self._data.held_out
        self._observed = np.where(self._data.used | self._held_out, self._data.values, np.nan)
        self.parts = self._data.scored_parts
        self.is_paired = self._data.paired
        self.is_comparable = not np.isnan(result.rmse)
        self.has_band = self._band is not None

    def part(self, name: str | None) -> Part:
        parts = {part.name: part for part in self.parts}
        if name is not None and name not in parts:
            raise unknown("series", name, parts)
        return self.parts[0] if name is None else parts[name]

    def scored_rows(self, part: Part) -> np.ndarray:
        """Those that were fitted or held out."""
        return part.rows[~np.isnan(self._observed[part.rows])]

    def compared_rows(self, parts: list[Part]) -> np.ndarray:
        """Those that have a prediction too, which a held-out row may lack."""
        rows = np.concatenate([self.scored_rows(part) for part in parts])
        return rows[np.isfinite(self._predictions[rows])]

    def values_at(self, row: int) -> tuple[float, float, bool]:
        """What was observed, what was simulated, and whether the row was held out."""
        return float(self._observed[row]), float(self._predictions[row]), bool(self._held_out[row])

    def _along(self, part: Part) -> tuple[np.ndarray, np.ndarray, Chart]:
        """The rows in the order of their places, those places, and a chart with only the validation period in it."""
        keys = part.times
        chart = Chart([], "row", with_unit(part.name, part.member.data.unit))
        most_labels = _MOST_RANGES if self.has_members else _MOST_LABELS
        if keys is None or (keys.dtype.kind == "U" and len(keys) > most_labels):
            rows, places = part.rows, np.arange(1, len(part.rows) + 1)
        elif keys.dtype.kind == "U":
            return part.rows, np.arange(len(keys)), chart._replace(xlabel=part.key_name, xticks=keys.tolist())
        else:  # numbers or dates
            order = np.argsort(keys, kind="stable")
            rows, places = part.rows[order], np.asarray(keys)[order]
            is_an_unnamed_date = keys.dtype.kind == "M" and part.key_name == "key"
            chart = chart._replace(xlabel="date" if is_an_unnamed_date else part.key_name, xlog=needs_log(keys))
        return rows, places, chart._replace(layers=self._validation_spans(rows, places))

    def _validation_spans(self, rows: np.ndarray, places: np.ndarray) -> list[Layer]:
        """From the first to the last of each run of held-out rows. A missing observation does not end a run."""
        is_scored = ~np.isnan(self._observed[rows])
        changes = np.diff(self._held_out[rows[is_scored]].astype(int), prepend=0, append=0)
        firsts, lasts = np.flatnonzero(changes > 0), np.flatnonzero(changes < 0) - 1
        if not 0 < len(firsts) <= _MOST_SPANS:
            return []
        ends = places[is_scored][np.column_stack([firsts, lasts]).ravel()]
        return [Layer("spans", ends, np.zeros(len(ends)), HELD_OUT, "validation period")]

    def _markers(self, rows: np.ndarray, x: np.ndarray, y: np.ndarray, labels: tuple[str, str]) -> list[Layer]:
        """A layer for the fitted rows and one for those held out, if there are any."""
        fitted_label, held_out_label = labels
        is_held_out = self._held_out[rows]
        layers = []
        if self._data.used[rows].any():
            layers.append(Layer("dots", x, np.where(is_held_out, np.nan, y), DATA, fitted_label))
        if is_held_out.any():
            layers.append(Layer("squares", x, np.where(is_held_out, y, np.nan), HELD_OUT, held_out_label))
        return layers

    def _needs_log(self, rows: np.ndarray) -> bool:
        return needs_log(self._observed[rows]) and not (self._predictions[rows] <= 0).any()

    def fit(self, part: Part) -> Chart:
        if not self.is_paired:
            return self._histograms(part)
        rows, places, chart = self._along(part)
        return self._fit(rows, places, chart, self._is_a_curve(part, chart))

    def _is_a_curve(self, part: Part, chart: Chart) -> bool:
        is_labelled = part.keys is not None and part.keys.dtype.kind == "U"
        return not chart.xticks and len(part.rows) != 1 and not (is_labelled and self.has_members)

    def bands_at(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An ensemble's prior and posterior intervals, each as two rows."""
        assert self._prior_band is not None and self._band is not None
        return self._prior_band[:, rows], self._band[:, rows]

    def side_by_side(self, parts: list[Part]) -> list[Chart]:
        """The fit and the residuals of series of one value each, in one unit, as if they were one series of labels."""
        rows = np.concatenate([self.scored_rows(part) for part in parts])
        places, first = np.arange(len(rows)), parts[0]
        label = with_unit(first.member.own_name, first.member.data.unit)
        chart = Chart([], "series", label, xticks=[part.name for part in parts])
        residuals = self._residuals(first, rows, places, chart, False, all(part.has_sigma for part in parts))
        return [self._fit(rows, places, chart, False), residuals]

    def _fit(self, rows: np.ndarray, places: np.ndarray, chart: Chart, is_a_curve: bool) -> Chart:
        layers = list(chart.layers)
        if self.has_members:
            kind, (prior, posterior) = "band" if is_a_curve else "ranges", self.bands_at(rows)
            layers.append(Layer(kind, places, prior, PRIOR, "prior, 95%"))
            layers.append(Layer(kind, places, posterior, MODEL, "posterior, 95%"))
            chart = chart._replace(band_room=_PRIOR_ROOM)
        elif self._band is not None and is_a_curve:
            layers.append(Layer("band", places, self._band[:, rows], MODEL, "95% band"))
        layers += self._markers(rows, places, self._observed[rows], ("observed", "observed, held out"))
        layers.append(Layer("line" if is_a_curve else "dots", places, self._predictions[rows], MODEL, "simulated"))
        return chart._replace(layers=layers, ylog=self._needs_log(rows))

    def _histograms(self, part: Part) -> Chart:
        """For a criterion that compares two samples, and not each prediction with its observation."""
        observed, simulated = self._data.values[self._data.used], self._predictions
        bins = np.histogram_bin_edges(np.concatenate([observed, simulated]), BINS)
        layers = [histogram(observed, bins, DATA, "observed"), histogram(simulated, bins, MODEL, "simulated")]
        return Chart(layers, part.name, "density")

    def residuals(self, part: Part) -> Chart:
        if not self.is_comparable:
            raise InvalidValue("This criterion does not compare each prediction with its observation.")
        rows, places, chart = self._along(part)
        return self._residuals(part, rows, places, chart, self._is_a_curve(part, chart), part.has_sigma)

    def _residuals(
        self, part: Part, rows: np.ndarray, places: np.ndarray, chart: Chart, is_a_curve: bool, has_sigma: bool
    ) -> Chart:
        data, layers = part.member.data, list(chart.layers)
        if self._is_relative or self._needs_log(rows):
            units, label = self._predictions[rows] / 100, "observed - simulated, in %"
        elif has_sigma and not data.relative_sigma:
            units, label = self._data.sigma[rows], "observed - simulated, in sigmas"
        else:
            units, label = np.ones(len(rows)), with_unit("observed - simulated", data.unit)
        with np.errstate(all="ignore"):
            errors = (self._observed[rows] - self._predictions[rows]) / units
            if self.has_members:  # beside the prior, the posterior may be too thin to be seen
                ends = np.sort((self._observed[rows] - self.bands_at(rows)[1]) / units, axis=0)
                layers.append(Layer("band" if is_a_curve else "ranges", places, ends, MODEL, "posterior, 95%"))
                chart = chart._replace(band_room=_RESIDUAL_ROOM)
        layers.append(Layer("level", places[:1], np.zeros(1), MODEL))
        layers += self._markers(rows, places, errors, ("residual", "residual, held out"))
        return chart._replace(layers=layers, ylabel=label)

    def against(self, parts: list[Part], most: int) -> Chart:
        """Observed against simulated, for series in one unit, with at most `most` points."""
        scored, unit = self.compared_rows(parts), parts[0].member.data.unit
        observed, predicted = self._observed[scored], self._predictions[scored]
        is_log = self._needs_log(scored)
        rows = scored[kept_markers(predicted, [observed, observed - predicted], most, is_log)]
        ends = np.array([observed.min(), observed.max()])
        markers = self._markers(rows, self._predictions[rows], self._observed[rows], ("fitted", "held out"))
        layers = [*markers, Layer("line", ends, ends, MODEL)]
        labels = with_unit("simulated", unit), with_unit("observed", unit)
        return Chart(layers, *labels, xlog=is_log, ylog=is_log, is_thinned=len(rows) < len(scored))
