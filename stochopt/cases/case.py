"""`Case`: everything that a study file describes."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from ..core import registry
from ..core.errors import InvalidType, InvalidValue, brief
from ..engine.result import Result
from ..engine.study import Study, engine_of

if TYPE_CHECKING:
    from ..simulator import Simulator


@attrs.frozen(kw_only=True)
class Case:
    """What a study reader returns. The commands work on any case.

    `settings` are keywords of `minimize`, or of `calibrate` if there are `observed` values. `inputs` maps
    a name, such as "the instruction file a.ins", to whatever else gives the results their meaning: a
    stored study refuses to go on if one changes. `notes` are shown before a run, and `finish` is called
    with the result after it.
    """

    path: Path = attrs.field(converter=Path)
    space: Any
    simulator: "Simulator | None" = None
    output: Any = None  # how to read `tell --file`, if there is no simulator
    observed: Any = None
    direction: str = "minimize"
    settings: Mapping[str, Any] = attrs.Factory(dict)
    inputs: Mapping[str, bytes] = attrs.Factory(dict)
    notes: Sequence[str] = ()
    finish: Callable[[Result], None] | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Case":
        """Through the reader that is registered for the file's suffix."""
        path = Path(path)
        if not os.path.isfile(path):
            raise InvalidValue(f"There is no study file {path}.")
        case = registry.factory("reader", path.suffix.lower())(path)
        if not isinstance(case, Case):
            raise InvalidType(f"The reader of {path.suffix} files returned {brief(case)}, not a Case.")
        return case

    @property
    def database(self) -> Path:
        return self.path.with_suffix(".db")

    def study(self, **changes: Any) -> Study:
        """Open the case's study, for ask and tell. It is a Calibration if there are observations."""
        settings = {"path": self.database, **self.settings, **changes}
        settings.pop("executor", None)
        if self.observed is None:
            study = Study(self.space, direction=self.direction, **settings)
        else:
            from ..inference.study import Calibration

            study = Calibration(self.space, self.observed, **settings)
        if self.simulator or self.inputs:
            from ..simulator import program_of
            from ..simulator.inputs import digest

            marks = {name: digest(data) for name, data in self.inputs.items()}
            marks |= program_of(self.simulator).fingerprints() if self.simulator else {}
            engine_of(study).check_inputs(marks)
        return study

    def stored_study(self) -> Study:
        """Open the study with its stored budget, workers, method and rules, so as not to disturb a running loop."""
        if not self.database.exists():
            raise InvalidValue(f"{self.path} has no trials yet. Begin with `stochopt run` or `stochopt ask`.")
        return self.study(**dict.fromkeys(("budget", "workers", "method", "stop", "x0")))

    def run(self, **changes: Any) -> Result:
        """Run or resume the study. The keywords are those of `minimize`."""
        from ..running.api import solve

        if self.simulator is None:
            raise InvalidValue(f"{self.path} has no [simulator]. Add one, or drive it with ask and tell.")
        own = {name: self.settings[name] for name in ("workers", "executor") if name in self.settings}
        result = None
        try:
            result = solve(self.simulator, self.study, own | changes)
            return result
        except KeyboardInterrupt as interrupt:
            result = getattr(interrupt, "result", None)
            raise
        finally:
            if self.finish and result and result.success:
                self.finish(result)
