"""`Case`: everything that a study file describes."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from ..core import registry
from ..core.conditions import StatedPrediction
from ..core.ensembles import EnsembleSetup
from ..core.errors import InvalidType, InvalidValue, brief, unknown
from ..core.fingerprints import ModelFingerprint
from ..engine.keywords import Keywords
from ..engine.model import ModelDescription, Rescore
from ..engine.result import Result
from ..engine.study import Study, study_for

if TYPE_CHECKING:
    from ..inference.fit import Fit
    from ..simulator.program import Program

AS_STORED = dict.fromkeys(("budget", "workers", "method", "stop", "x0"))  # so as not to disturb a running loop
_OF_A_CALIBRATION = ("sigma", "weights", "criterion", "priors", "experiments")
_OF_A_LOOP = ("workers", "executor", "timeout", "on_error")


def _as_path(path: str | os.PathLike[str]) -> Path:
    return Path(path)


@attrs.frozen(kw_only=True)
class Case:
    """A whole study, as a study file describes it. A plugin's reader returns one, and the commands work on any.

    path: the study file. The trials are kept beside it, with the suffix .db.
    space, observed, direction: as for `calibrate` and `Study`.
    simulator: a `Simulator`, or any other model: a function of x, which may have `fingerprint()`.
    output: what to read from a model that returns named columns; or from `stochopt tell --file`, if there is none.
    settings: keywords of `minimize`, or of `calibrate` if there are observations.
    inputs: whatever else gives the results their meaning, by a name such as "the instruction file a.ins". A stored
        study refuses to go on if one changes.
    rescore: for a model whose `output` function computes some predictions from the parameters, as PEST's prior
        information is. After a revision it gets a stored run's named outputs, each as (columns of keys, values), and
        x. It gives what that function would return now, or raises `InvalidValue` to set the run aside. Its attribute
        `inputs` is like the case's, but a change to those costs no run.
    held_out: a `Series` by name, for observations that are scored but are no part of the study's own, as PEST's of
        weight zero. The model or `rescore` gives their predictions under the name with " (held out)" added.
    predictions: the names of outputs, of the model or of `rescore`, for `stochopt predict` and the report to show.
    ensemble_setup: gives the case's `EnsembleSetup`. It is called only if the method is an ensemble.
    notes: shown before a run.
    describe_fit: gets a calibration's `Fit`, once that has predictions, and gives sentences that end its message.
    finish: called with the result after a run.
    title: of the report.
    """

    path: Path = attrs.field(converter=_as_path)
    space: Any
    simulator: Callable[..., Any] | None = None
    output: Any = None
    observed: Any = None
    direction: Any = "minimize"
    settings: Mapping[str, Any] = attrs.Factory(dict)
    inputs: Mapping[str, bytes] = attrs.Factory(dict)
    rescore: Rescore | None = None
    held_out: Mapping[str, Any] = attrs.Factory(dict)
    ensemble_setup: Callable[[], EnsembleSetup] = EnsembleSetup
    notes: Sequence[str] = ()
    describe_fit: "Callable[[Fit], str] | None" = None
    finish: Callable[[Result], None] | None = None
    title: str = ""
    _predictions: Sequence[StatedPrediction | str] = ()

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Case":
        """Read the file at `path`, through the reader that is registered for its suffix."""
        path = Path(path)
        if not os.path.isfile(path):
            raise InvalidValue(f"There is no study file {path}.")
        case = registry.factory("reader", path.suffix.lower())(path)
        if not isinstance(case, Case):
            raise InvalidType(f"The reader of {path.suffix} files returned {brief(case)}, not a Case.")
        return case

    @property
    def database(self) -> Path:
        """The file that holds the trials."""
        return self.path.with_suffix(".db")

    def _seen(self) -> ModelDescription:
        """What a study can see of the model."""
        if not (self.simulator or self.output is not None or self.inputs or self.rescore):
            return ModelDescription(ensemble_setup=self.ensemble_setup)  # and `stochopt ask` need not load the rest
        from ..running.drivers import driver_of
        from ..simulator.inputs import digest

        model = model_of(self)
        seen = driver_of(model).seen() if model else _only_read(self.output)
        inputs = {name: digest(data) for name, data in self.inputs.items()}
        rescoring = {name: digest(data) for name, data in getattr(self.rescore, "inputs", {}).items()}
        fingerprint = attrs.evolve(seen.fingerprint, inputs=inputs)
        return seen._replace(
            fingerprint=fingerprint, rescore=self.rescore, rescoring=rescoring, ensemble_setup=self.ensemble_setup
        )

    def _arguments(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        arguments = {"path": self.database, "direction": self.direction, **self.settings, **changes}
        known = [*attrs.fields_dict(Keywords), *(() if self.observed is None else _OF_A_CALIBRATION)]
        for name in arguments:
            if name not in known:
                raise unknown("keyword", name, known)
        return arguments

    def study(self, **changes: Any) -> Study:
        """Open it for ask and tell: a `Calibration` if there are observations. `changes` are its keywords."""
        arguments = self._arguments(changes)
        keywords = Keywords.among(arguments)
        if self.observed is None:
            return study_for(self.space, keywords, self._seen())
        from ..inference.study import calibration_for, misfit_for

        misfit = misfit_for(keywords.space_of(self.space), self.observed, arguments)
        return calibration_for(misfit, keywords, self._seen(), self.describe_fit, self.held_out)

    def stored_study(self) -> Study:
        """Open the study with its stored budget, workers, method and rules, so as not to disturb a running loop."""
        if not self.database.exists():
            raise InvalidValue(f"{self.path} has no trials yet. Begin with `stochopt run` or `stochopt ask`.")
        return self.study(**AS_STORED)

    def run(self, **changes: Any) -> Result:
        """Run or resume the study, and give its result. `changes` are keywords of `minimize`."""
        from ..inference.api import warn_of_observations
        from ..inference.study import Calibration
        from ..running.loop import Loop

        keywords, model = Keywords.among(self._arguments(changes)), model_of(self)
        if model is None:
            raise InvalidValue(f"{self.path} has no [simulator]. Add one, or drive it with ask and tell.")
        loop = Loop(model, keywords)
        study = self.study(**changes | {"workers": loop.workers})
        if isinstance(study, Calibration) and keywords.revise != "quiet":
            warn_of_observations(study)
        result = None
        try:
            loop.run_to_the_end(study)
            result = study.result()
            return result
        except KeyboardInterrupt as interrupt:
            result = vars(interrupt).get("result")
            raise
        finally:
            if self.finish and result and result.success:
                self.finish(result)


def model_of(case: Case) -> Callable[..., Any] | None:
    """Its model, together with what is to be read from the columns that it returns."""
    from ..simulator import Simulator
    from ..simulator.columns import NamedModel
    from ..simulator.outputs import OutputPlan

    if case.simulator is None or case.output is None or isinstance(case.simulator, Simulator | NamedModel):
        return case.simulator
    return NamedModel(case.simulator, OutputPlan.of(case.output, by_function=False))


def program_in(case: Case) -> "Program | None":
    """None unless its model is an external program."""
    from ..simulator import Simulator, program_of

    return program_of(case.simulator) if isinstance(case.simulator, Simulator) else None


def _only_read(output: Any) -> ModelDescription:
    """Of runs that are made elsewhere. Outputs that are all read alike say nothing of which is which."""
    from ..simulator import Simulator, program_of

    if output is None:
        return ModelDescription()
    seen = program_of(Simulator(["-"], output=output)).model()
    if any(len(set(settings)) < len(settings) for settings in (seen.outputs or {}).values()):
        return ModelDescription()
    return seen._replace(fingerprint=ModelFingerprint(), rounding={})


def loop_options(case: Case) -> dict[str, Any]:
    return {name: case.settings[name] for name in _OF_A_LOOP if name in case.settings}


def predictions_of(case: Case) -> Sequence[StatedPrediction]:
    return [
        StatedPrediction(each, {}, None, {}, "", "", is_returned=True) if isinstance(each, str) else each
        for each in case._predictions
    ]
