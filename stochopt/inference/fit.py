"""`Fit`: a calibration's result."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from ..calibration import matching
from ..calibration.fitted_noise import deviance_of
from ..calibration.goodness import Agreement
from ..calibration.misfit import Misfit
from ..calibration.observations import Part
from ..calibration.series import ESTIMATE
from ..core.checks import as_probability
from ..core.errors import InvalidValue, unknown
from ..core.parameters import Real
from ..engine.keywords import Keywords
from ..engine.result import Result, Summary
from ..engine.study import engine_of
from ..engine.trial import StudyTrial, Trial
from ..running.loop import Loop
from ..storage.runs import NamedOutputs
from . import influence, linear_prediction, posterior
from .analyses import Analysed, PlannedAnalysis
from .fit_summary import fit_summary
from .fit_warnings import correlation_of, is_exact
from .frame import LARGEST_EXPONENT
from .influence import Sensitivity
from .influence_runs import ReadOutputs
from .posterior import Posterior
from .prediction import Prediction
from .profile import Profile
from .quantities import Quantity
from .study_link import StudyLink
from .uncertainty import Uncertainty
from .validation import Scored, share_held

_Entry = TypeVar("_Entry")

_CANCELLED = 1e-20  # of what its parts would give: a variance that is smaller is only their rounding
_IN_JSON = (
    *("rmse", "stderr", "flags", "warnings", "nobserved", "nmissing"),
    *("series", "validation", "alternatives", "aic", "bic"),
)


@attrs.frozen(repr=False, eq=False, kw_only=True)
class Fit(Result):
    """A `Result` with error bars, in the parameters' own units. Matrices follow the order of the parameters.

    A standard error is 0 for a fixed parameter, infinite where the data say nothing, and NaN where there is no
    formula. `flags` and `warnings` say why. `fun` is the criterion's value, and `rmse` the root mean square of all the
    errors; for series in different units, see `series`. `alternatives` are other points, in the form of x, that
    were found to fit as well but lie outside the error bars.
    """

    rmse: float
    alternatives: list[Any]
    _flat: np.ndarray | None  # the predictions for the fitted tables, as real numbers
    _scored: Scored | None  # those for all the tables
    _uncertainty: Uncertainty
    _link: StudyLink

    @property
    def predictions(self) -> np.ndarray | None:
        """One for each observation, with the series end to end."""
        return None if self._scored is None else self._as_observed(self._scored.predictions)

    def _as_observed(self, numbers: np.ndarray) -> np.ndarray:
        data = self._link.misfit.returned
        if not data.paired:
            return numbers
        return np.concatenate(list(data.unjoined(numbers).values()))

    @property
    def nobserved(self) -> int:
        """How many observations are in use."""
        return int(self._link.misfit.observations.used.sum())

    @property
    def nmissing(self) -> int:
        """How many were left out because they are missing."""
        return self._link.misfit.observations.missing

    @property
    def flags(self) -> dict[str, str]:
        """By parameter: "undetermined", "inseparable", "on a bound", "discrete", "erratic" or "not measured"."""
        return dict(self._uncertainty.flags)

    @property
    def warnings(self) -> list[str]:
        """What may be wrong with the fit or its error bars."""
        return list(self._uncertainty.warnings)

    @property
    def series(self) -> dict[str, dict[str, Any]]:
        """By name: each fitted one's "n", "rmse", "unit", "bias", "nse" and "kge", and what was estimated of its noise.

        The bias is the mean of simulated - observed. What was estimated may be its "sigma", "relative_sigma" and
        "autocorrelation".
        """
        return {part.name: self._about(part) for part in self._link.misfit.observations.parts}

    def _about(self, part: Part) -> dict[str, Any]:
        misfit, noise = self._link.misfit, self._uncertainty.noise
        data = part.member.data
        rows = part.rows[misfit.observations.used[part.rows]]
        agreement = Agreement(len(rows))
        if self._flat is not None and misfit.traits.comparable:
            agreement = Agreement.of(misfit.observations.values[rows], self._flat[rows])
        about = agreement._asdict() | {"unit": data.unit}
        level = noise.level_of(part) if noise else None
        if level is None:
            return about
        if level.sigma and not part.has_sigma:
            about["sigma"] = level.sigma
        if data.relative_sigma == ESTIMATE:
            about["relative_sigma"] = level.relative
        if data.autocorrelation is not None:
            about["autocorrelation"] = level.correlation
        return about

    @property
    def validation(self) -> dict[str, dict[str, Any]]:
        """By name, for each series with held-out observations: their "n", "rmse", "unit", "bias", "nse" and "kge".

        "held" is the share of them that lies within the 95% interval of a new measurement.
        """
        scored = self._scored
        if scored is None:
            return {}
        figures = {}
        for part in scored.data.scored_parts:
            rows = scored.held_out_rows(part)
            if len(rows):
                with np.errstate(all="ignore"):
                    held = self._share_held(part)
                figures[part.name] = scored.agreement(rows)._asdict() | {"unit": part.member.data.unit, "held": held}
        return figures

    def _share_held(self, part: Part) -> float:
        assert self._scored
        return share_held(self._scored, part, self._uncertainty)

    @property
    def ensemble(self) -> Posterior | None:
        """The members of the method "ensemble", as a `Posterior` with a column for each cell. Else None."""
        return None

    def member_runs(self, *, prior: bool = False) -> list[tuple[Trial, NamedOutputs]]:
        """Each member's trial and its stored outputs, in the order of `ensemble`. Empty without an ensemble.

        With `prior`, those of the draws from the prior. The outputs are as a `Case`'s `rescore` gets them: by name,
        the columns of keys and the values.
        """
        return []

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, to compare models on the same observations: lower is better. None without a likelihood.

        It is -2 log likelihood + 2 p, where p counts the free parameters and the estimated noise levels.
        """
        return self._penalised(2.0)

    @property
    def bic(self) -> float | None:
        """The Bayesian criterion: as `aic`, but with log(observations) in place of the 2."""
        return self._penalised(math.log(self.nobserved))

    def _penalised(self, penalty: float) -> float | None:
        """The deviance, plus this penalty for each number that was estimated."""
        misfit = self._link.misfit
        if self._flat is None:
            return None
        if misfit.noise.estimated_count and is_exact(misfit, self._flat):
            return None  # a noise level of 0 has no finite likelihood
        with np.errstate(all="ignore"):
            deviance = deviance_of(misfit.noise, self._flat)
        if deviance is None:
            return None
        return deviance + penalty * (misfit.space.k + misfit.noise.estimated_count)

    def _gradients(self) -> np.ndarray:
        """Of each parameter with respect to the free ones, as a matrix (parameters, k)."""
        space, point = self._basis.setting.space, self._basis.point
        return space.slopes(np.full(space.k, np.nan) if point is None else point)

    @property
    def covariance(self) -> np.ndarray:
        """Of the parameters."""
        space = self._basis.setting.space
        if space.computed:
            matrix = self._propagated_covariance()
        else:
            matrix = np.zeros((len(space.names), len(space.names)))
        free = [space.names.index(name) for name in space.free]
        matrix[np.ix_(free, free)] = self._uncertainty.covariance
        return matrix

    def _propagated_covariance(self) -> np.ndarray:
        """G C G', for all the parameters' gradients G and the free ones' covariance C."""
        space, whole = self._basis.setting.space, self._uncertainty.whole
        gradients = self._gradients()
        variances = self._uncertainty.variances(gradients)
        if whole is None:
            matrix = np.zeros((len(space.names), len(space.names)))
        else:
            matrix = gradients @ whole @ gradients.T
            # One that follows only from parameters that are held has no error bar, as they have none.
            is_held = gradients.any(axis=1) & (variances <= _CANCELLED * gradients**2 @ np.diag(whole))
            variances[is_held] = np.nan
        lacks_a_bar = ~np.isfinite(variances)
        matrix[lacks_a_bar, :] = np.nan
        matrix[:, lacks_a_bar] = np.nan
        computed = [space.names.index(name) for name in space.computed]
        matrix[computed, computed] = variances[computed]
        return matrix

    @property
    def correlation(self) -> np.ndarray:
        """Of the parameters."""
        return correlation_of(self.covariance)

    @property
    def stderr(self) -> Any:
        """Each parameter's standard error, in the form of x."""
        return self._basis.setting.space.shaped(self._spreads().tolist())

    def _spreads(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def _ends(self, level: float) -> list[tuple[Any, Any]]:
        """Of each parameter's interval."""
        space, values = self._basis.setting.space, self._basis.by_name()
        quantiles = self._uncertainty.quantiles(as_probability(level, "level"), np.nan_to_num(self._gradients()))
        half_widths = quantiles * self._spreads()
        ends = []
        for name, half_width in zip(space.names, half_widths.tolist()):
            parameter = space.parameters[name]
            is_log = isinstance(parameter, Real) and parameter.log
            ends.append(_interval_around(values.get(name, math.nan), half_width, is_log))
        return ends

    def intervals(self, level: float = 0.95) -> Any:
        """(low, high) for each parameter at this `level`, in the form of x. That of a log parameter stays positive."""
        return self._basis.setting.space.shaped(self._ends(level))

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of `predictions` at this `level`. A new measurement would scatter more."""
        low, high = self._flat_band(level)
        return self._as_observed(low), self._as_observed(high)

    @property
    def _has_band(self) -> bool:
        return self._uncertainty.whole is not None

    def _flat_band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """From the predictions' slopes and the parameters' covariance."""
        _require_error_bars(self, "band")
        assert self._scored and self._scored.slopes is not None
        predictions, slopes = self._scored.predictions, self._scored.slopes
        stderr, unfitted = np.sqrt(self._uncertainty.seen_variances(slopes)), ~self._scored.data.used
        if self._scored.data.paired:  # only a row that is not fitted can depend on what the fit leaves open
            stderr[unfitted] = self._uncertainty.stderr_of_predictions(predictions[unfitted], slopes[unfitted])
        half = stderr * self._uncertainty.quantiles(as_probability(level, "level"), np.nan_to_num(slopes))
        return predictions - half, predictions + half

    def predict(
        self,
        f: Callable[..., Any] | str,
        level: float = 0.95,
        *,
        measurement: bool | float | str = False,
        workers: int | None = None,
        executor: Any = None,
        timeout: float | None = None,
    ) -> Prediction:
        """Predict what was not measured, with an interval at this `level`. Gives a `Prediction`.

        f: a function from x to a number or an array, or a `Simulator`; it is run at most 2k + 1 times, and 4 more
            if it scatters or bends. Or the name of an output that the model returned beside the observed ones, which
            costs no run.
        measurement: True gives the interval of a new measurement, with the fit's noise; or with a series' own, if f
            is its name. It may also be a series' name, for that one's noise, or a standard deviation.
        `minimize` explains workers, executor and timeout.
        """
        quantity = Quantity.of(f, self._link, self._basis, workers=workers, executor=executor, timeout=timeout)
        return self._predicted(quantity, level, measurement)

    def _predicted(self, quantity: Quantity, level: float, measurement: bool | float | str) -> Prediction:
        answer = _require_error_bars(self, "predictions")
        assert self._uncertainty.noise
        with np.errstate(all="ignore"):
            noise = self._uncertainty.noise.measurement(measurement, quantity.measurand)
            return linear_prediction.linear(quantity, answer, self._uncertainty, level, noise)

    def _cost_of(self, quantity: Quantity) -> int:
        with np.errstate(all="ignore"):
            return linear_prediction.cost(quantity, _require_error_bars(self, "predictions"), self._uncertainty)

    def sample(
        self,
        model: Callable[..., Any],
        budget: int | None = None,
        *,
        exact: bool = False,
        workers: int | None = None,
        executor: Any = None,
        vectorized: bool = False,
        timeout: float | None = None,
        on_error: str = "raise",
        progress: bool | None = None,
    ) -> Posterior:
        """Draw from the posterior, which holds where the model is too curved for error bars. Gives a `Posterior`.

        model: the one that was fitted.
        budget: the runs to spend, by default 30 (k + 1). They are kept in the study, so a repeat costs nothing.
        exact: True samples the model itself, and not an emulator. That takes 200,000 runs by default, and keeps none.
        `minimize` explains workers, executor, vectorized, timeout, on_error and progress.
        """
        loop = Loop(model, Keywords.among(locals()))
        return posterior.sample(self._basis, self._link, self._flat, self._uncertainty, loop, budget, exact)

    def sensitivity(
        self,
        model: Callable[..., Any],
        budget: int | None = None,
        *,
        of: str = "misfit",
        method: str = "sobol",
        workers: int | None = None,
        executor: Any = None,
        timeout: float | None = None,
        on_error: str = "raise",
        progress: bool | None = None,
    ) -> Sensitivity:
        """Measure how much each parameter of the fitted `model` matters. Gives a `Sensitivity`.

        of: "misfit", or "observations" for the prediction of each.
        `stochopt.sensitivity` explains the other arguments. The runs are kept in this study.
        """
        loop = Loop(model, Keywords.among(locals()))
        return influence.measure(
            self._link.study(self._basis), loop, budget, method, *outputs_of(self._link.misfit, of)
        )

    def profile(
        self, model: Callable[..., Any], level: float = 0.95, parameters: str | Sequence[str] | None = None
    ) -> Profile:
        """Plan profile-likelihood intervals at this `level`, for some `parameters` or all, with the fitted `model`.

        Nothing runs until `.run()`, and `.cost` is the most that it will spend.
        """
        return Profile(self._basis, self._link, self._uncertainty, model, as_probability(level, "level"), parameters)

    def analyse(self, name: str, model: Callable[..., Any], /, **settings: Any) -> Any:
        """Run the registered analysis of this `name` with the fitted `model`, and give its result.

        `settings` are the analysis's own; or workers, executor, timeout, on_error and progress, as `minimize` explains.
        Its runs are kept in the study, so after an interruption the same call goes on.
        """
        return analysed(self, PlannedAnalysis(name, self, model, settings))

    def _summary(self) -> Summary:
        plain = super()._summary()
        json = plain.json | {name: getattr(self, name) for name in _IN_JSON} | {"intervals": self.intervals()}
        return fit_summary(self, self._link.misfit, self._spreads(), self._ends(0.95), plain._replace(json=json))


def _interval_around(value: Any, half_width: float, is_log: bool) -> tuple[Any, Any]:
    """A log parameter's is even about its logarithm, whose half-width is half_width / value."""
    if half_width == 0:
        return value, value
    if not isinstance(value, float) or math.isnan(half_width):
        return math.nan, math.nan
    if not is_log:
        return value - half_width, value + half_width
    factor = math.exp(half_width / value) if half_width < LARGEST_EXPONENT * value else math.inf
    return value / factor, value * factor


def outputs_of(misfit: Misfit, of: str) -> tuple[ReadOutputs, Callable[[], list[str]]]:
    """How sensitivity reads a calibration's trials, and the outputs' names."""
    if of == "misfit":
        return (lambda trial: np.array([trial.value])), (lambda: [of])
    if of != "observations":
        raise unknown("subject of sensitivity:", of, ("misfit", "observations"))
    data = misfit.observations
    rows, names = [], []
    for part in data.parts:
        for place, row in enumerate(part.rows.tolist()):
            if data.used[row]:
                label = place + 1 if part.keys is None else matching.label_of(part.keys[place])
                rows.append(row)
                names.append(f"{part.name} {label}")

    def read(trial: StudyTrial) -> np.ndarray | None:
        return None if trial.predictions is None else trial.predictions[rows]

    return read, lambda: names


def _require_error_bars(fit: Fit, what: str) -> np.ndarray:
    """Gives the answer, or refuses `what` was asked of a fit without error bars."""
    if fit._uncertainty.whole is None or fit._basis.point is None:
        causes = list(fit.warnings)
        if fit._link.misfit.space.discrete.all():
            causes.insert(0, "Its parameters are all integers or choices. Run the model at the fit's x instead.")
        raise InvalidValue(" ".join([f"This fit has no error bars, so it has no {what}.", *causes]))
    return fit._basis.point


def flat_band(fit: Fit, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limits of the predictions in `scored_of`."""
    return fit._flat_band(level)


def predicted(fit: Fit, quantity: Quantity, level: float, measurement: bool | float | str) -> Prediction:
    return fit._predicted(quantity, level, measurement)


def cost_of(fit: Fit, quantity: Quantity) -> int:
    """The new runs that `predicted` would take."""
    return fit._cost_of(quantity)


def analysed(fit: Fit, plan: PlannedAnalysis) -> Any:
    study = fit._link.study(fit._basis)
    assert fit._basis.point is not None
    result = plan.run(study, fit._basis.point)
    fit._basis.findings.put(engine_of(study).ledger.findings.find(Analysed) or Analysed())  # for a report of this fit
    return result


def misfit_of(fit: Fit) -> Misfit:
    return fit._link.misfit


def flat_predictions(fit: Fit) -> np.ndarray | None:
    """The answer's predictions as real numbers, one for each row of the fitted tables."""
    return fit._flat


def scored_of(fit: Fit) -> Scored | None:
    """All the observations, with the tables that are held out whole, and the answer's predictions for them."""
    return fit._scored


def as_scored(fit: Fit, series: Mapping[str, _Entry]) -> dict[str, _Entry]:
    """The entries of `fit.series` by their names in `scored_of`, where a held-out table may have added a prefix."""
    assert fit._scored
    data = fit._scored.data
    names = [part.name for part in data.scored_parts if data.used[part.rows].any()]
    return dict(zip(names, series.values()))


def has_band(fit: Fit) -> bool:
    return fit._has_band
