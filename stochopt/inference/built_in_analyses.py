"""The fit's own analyses, as they are registered. Each has its own section in the report, and gives no table."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..core import checks
from ..core.formatting import text_table
from . import influence, posterior
from .analyses import Evaluator
from .ensemble_fit import EnsembleFit
from .fit import Fit, misfit_of
from .influence import Sensitivity
from .posterior import Posterior
from .profile import ProfileEnds, table_of_ends


class _WithOwnSection:
    def table(self, result: object) -> None:
        return None


@attrs.frozen
class ProfileAnalysis(_WithOwnSection):
    """Profile-likelihood intervals."""

    level: float = 0.95
    parameters: str | Sequence[str] | None = None

    def cost(self, fit: Fit) -> int:
        return fit.profile(print, self.level, self.parameters).cost  # planning calls no model

    def run(self, fit: Fit, evaluate: Evaluator) -> ProfileEnds:
        return fit.profile(evaluate.model, self.level, self.parameters).run(**evaluate.options)

    def text(self, ends: ProfileEnds) -> str:
        return text_table(table_of_ends(ends))

    def json(self, ends: ProfileEnds) -> Mapping[str, Any]:
        return {"intervals": ends}


@attrs.frozen
class PosteriorAnalysis(_WithOwnSection):
    """Draws from the posterior."""

    budget: int | None = None
    exact: bool = False

    def cost(self, fit: Fit) -> int:
        if isinstance(fit, EnsembleFit):  # its posterior is its members
            return 0
        if self.budget is None:
            return posterior.default_budget(misfit_of(fit).space.k, self.exact)
        return checks.as_whole(self.budget, "budget", 1)

    def run(self, fit: Fit, evaluate: Evaluator) -> Posterior:
        return fit.sample(evaluate.model, self.budget, exact=self.exact, **evaluate.options)

    def json(self, post: Posterior, level: float = 0.95) -> Mapping[str, Any]:
        medians = dict(zip(post.names, np.median(post.samples, axis=0).tolist()))
        medians = post._link.misfit.space.grouped(medians)
        verdict = {"nfev": post.nfev, "reliable": post.reliable, "warnings": post.warnings}
        return {"median": medians, "intervals": post.intervals(level), **verdict}


@attrs.frozen
class SensitivityAnalysis(_WithOwnSection):
    """How much each parameter matters, over its whole range."""

    budget: int | None = None
    of: str = "misfit"
    method: str = "sobol"

    def cost(self, fit: Fit) -> int:
        influence.refuse_vast(misfit_of(fit).space, self.method)
        return influence.planned_runs(misfit_of(fit).space.k, self.method, self.budget)

    def run(self, fit: Fit, evaluate: Evaluator) -> Sensitivity:
        return fit.sensitivity(evaluate.model, self.budget, of=self.of, method=self.method, **evaluate.options)

    def json(self, found: Sensitivity) -> Mapping[str, Any]:
        fields = attrs.asdict(found, recurse=False)
        return {name: value for name, value in fields.items() if value is not None and not name.startswith("_")}
