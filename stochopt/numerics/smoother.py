"""An iterative ensemble smoother whose members never help to move themselves.

Each member has a draw x₀ from the prior and a perturbation e of the observations, and seeks the minimum of

    (x - x₀)ᵀ C⁻¹ (x - x₀) + |r(x) + e|².

For a linear model these minima are exact draws from the posterior (randomised maximum likelihood). A member at x, with
the residuals r, takes the Gauss-Newton step to

    x₀ - C Jᵀ (J C Jᵀ + I + E)⁻¹ (r + e + J (x₀ - x)).

C is the prior's own correlation, and not the members'. The slopes J come from the runs of the other folds: slopes
that had been fitted to the member's own draw would explain it away, and that is what makes an ensemble collapse.
E is the error of the slopes, counted as noise so that early steps are cautious.

Nothing is remembered between calls. The same arguments give the same bits.
"""

import numpy as np

from .smoother_runs import Ensemble, Prior, Progress, Runs, fold_of, misfit_tolerance, progress_of
from .smoother_slopes import LEAST_RUNS, Slopes, learn_slopes, usable_rows

# A member's own runs correct what the slopes get wrong, so E counts this much less after each step that it takes.
_FADING = 0.5
_SHORTENING = 0.5  # of the step, for each setback in a row
_STRAGGLING = 10  # times the members' median misfit
_BOUND_PASSES = 20  # each recovers a share of the fit that clipping loses


def can_move(runs: Runs, member: int) -> bool:
    """Whether enough of the other folds' members have a run to learn from."""
    members = np.unique(runs.members[usable_rows(runs)])
    return np.count_nonzero(fold_of(members) != fold_of(np.array(member))) >= LEAST_RUNS


def next_points(runs: Runs, ensemble: Ensemble, prior: Prior, members: np.ndarray) -> np.ndarray:
    """The point that each of these members should run next, within the bounds.

    A member that has no run yet starts from what the others have learnt. The cost is one regression and one call of
    `correlate` for each fold among the members, so it pays to move a fold together.
    """
    progress = progress_of(runs, ensemble)
    usable = usable_rows(runs)
    points = np.empty((len(members), runs.points.shape[1]))
    for fold in np.unique(fold_of(members)):
        others = usable[fold_of(runs.members[usable]) != fold]
        in_fold = fold_of(members) == fold
        slopes = learn_slopes(runs, others, prior.blocks)
        points[in_fold] = _move_fold(runs, ensemble, prior, progress, slopes, members[in_fold])
    return points


def _move_fold(
    runs: Runs, ensemble: Ensemble, prior: Prior, progress: Progress, slopes: Slopes, members: np.ndarray
) -> np.ndarray:
    correlated = prior.correlate(slopes.jacobian)  # J C
    predictive = correlated @ slopes.jacobian.T + np.eye(len(correlated))  # J C Jᵀ + I
    restarts = _should_restart(runs, progress)

    points = []
    for member in members:
        row, draw = progress.rows[member], ensemble.draws[member]
        if restarts[member]:
            start, residuals, share = slopes.centre, slopes.residuals, 1.0
        else:
            start, residuals, share = runs.points[row], runs.whitened(row), _SHORTENING ** progress.setbacks[member]
        steps_taken = max(progress.accepted[member] - 1, 0)
        weights = np.linalg.inv(predictive + _FADING**steps_taken * slopes.error)
        innovation = (residuals + ensemble.perturbations[member]) @ slopes.basis + slopes.jacobian @ (draw - start)

        target = draw - (weights @ innovation) @ correlated
        for _ in range(_BOUND_PASSES):
            # The simulator will see the clipped point. Counting that in the residuals lets the free parameters make
            # up for those at a bound. With independent parameters, the fixed point is the minimum within the bounds.
            clipping = np.clip(target, prior.low, prior.high) - target
            if not clipping.any():
                break
            target = draw - (weights @ (innovation + slopes.jacobian @ clipping)) @ correlated

        target = np.clip(target, prior.low, prior.high)
        points.append(np.clip(start + share * (target - start), prior.low, prior.high))
    return np.array(points)


def _should_restart(runs: Runs, progress: Progress) -> np.ndarray:
    """Whether each member should step from the ensemble's centre, and not from a run of its own.

    A new member must. A straggler is so far from the others that their slopes do not hold where it is. It keeps its
    draw and its perturbation, and so seeks the same minimum. If that is a setback, it takes turns with shorter steps.
    """
    is_new = progress.rows < 0
    limit = _STRAGGLING * np.median(progress.misfits[~is_new]) + misfit_tolerance(runs)
    return is_new | ((progress.misfits > limit) & (progress.setbacks % 2 == 0))
