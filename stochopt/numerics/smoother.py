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

from typing import NamedTuple

import numpy as np

from .smoother_leaks import has_leak, without_leak
from .smoother_runs import NO_MEMBER, NO_RUN, Ensemble, Prior, Progress, Runs, fold_of, misfit_tolerance, progress_of
from .smoother_slopes import LEAST_MEMBERS, Slopes, learn_slopes, usable_rows

# A member's own runs correct what the slopes get wrong, so E counts this much less after each step that it takes.
_FADING = 0.25
_SHORTENING = 0.5  # of the step, for each setback in a row
_STRAGGLING = 10  # a member is a straggler if its misfit is this many times the members' median
_BOUND_PASSES = 20  # each recovers a share of the fit that clipping loses
# A leak shows that the slopes are unknown in most directions. A close fit in the few that are known would take steps
# much longer than the prior allows. This is the length of a draw from the prior.
_LONGEST_BLIND_STEP = 1.0


class _Gain(NamedTuple):
    """The parts of the step that a fold's members share."""

    slopes: Slopes
    correlated: np.ndarray  # (q, k): J C
    predictive: np.ndarray  # (q, q): J C Jᵀ + I
    longest_step: float  # from a member's draw, as a root mean square over the parameters

    @classmethod
    def of(cls, slopes: Slopes, prior: Prior, longest_step: float = np.inf) -> "_Gain":
        correlated = prior.correlate(slopes.jacobian)
        return cls(slopes, correlated, correlated @ slopes.jacobian.T + np.eye(len(correlated)), longest_step)


def can_move(runs: Runs, member: int) -> bool:
    """Whether enough of the other folds' members have a run to learn from."""
    members_with_runs = np.unique(runs.members[usable_rows(runs)])
    is_in_another_fold = fold_of(members_with_runs) != fold_of(np.array(member))
    return int(np.count_nonzero(is_in_another_fold)) >= LEAST_MEMBERS


def next_points(runs: Runs, ensemble: Ensemble, prior: Prior, members: np.ndarray) -> np.ndarray:
    """The point that each of these members should run next, within the bounds.

    A member that has no run yet starts from what the others have learnt. The cost is one regression and one call of
    `correlate` for each fold among the members (two if it has a leak), so it pays to move a fold together.
    """
    points = np.empty((len(members), runs.points.shape[1]))
    for fold in np.unique(fold_of(members)):
        in_fold = fold_of(members) == fold
        gain = _gain(runs, ensemble, prior, fold)
        points[in_fold] = _move(runs, ensemble, prior, gain, members[in_fold])
    return points


def _gain(runs: Runs, ensemble: Ensemble, prior: Prior, fold: int) -> _Gain:
    """What the other folds' runs say about how to move this one."""
    usable = usable_rows(runs)
    rows_of_other_folds = usable[fold_of(runs.members[usable]) != fold]
    slopes = learn_slopes(runs, rows_of_other_folds, prior.blocks)
    gain = _Gain.of(slopes, prior)

    started = np.setdiff1d(runs.members[usable], [NO_MEMBER])
    in_fold = fold_of(started) == fold
    own_draws = np.clip(ensemble.draws[started[in_fold]], prior.low, prior.high)
    if not has_leak(slopes, gain.predictive, own_draws):
        return gain
    other_draws = np.clip(ensemble.draws[started[~in_fold]], prior.low, prior.high)
    return _Gain.of(without_leak(slopes, own_draws, other_draws), prior, _LONGEST_BLIND_STEP)


def _move(runs: Runs, ensemble: Ensemble, prior: Prior, gain: _Gain, members: np.ndarray) -> np.ndarray:
    """The next points (members, k) of some members of one fold. Each takes the step at the top of this file."""
    slopes = gain.slopes
    progress = progress_of(runs, ensemble)
    restarts = _should_restart(runs, progress)
    points = []
    for member in members:
        row, draw = progress.rows[member], ensemble.draws[member]
        if restarts[member]:
            start, residuals = slopes.centre, slopes.residuals
            share_of_step = 1.0
        else:
            start, residuals = runs.points[row], runs.whitened(row)
            share_of_step = _SHORTENING ** progress.setbacks[member]
        # r + e + J (x₀ - x), in the q directions of the slopes' basis
        innovation = (residuals + ensemble.perturbations[member]) @ slopes.basis + slopes.jacobian @ (draw - start)
        steps_taken = max(progress.accepted[member] - 1, 0)  # its first run was no step
        error = _FADING**steps_taken * slopes.error
        target = _target(draw, innovation, error, gain, prior)
        points.append(np.clip(start + share_of_step * (target - start), prior.low, prior.high))
    return np.array(points)


def _target(draw: np.ndarray, innovation: np.ndarray, error: np.ndarray, gain: _Gain, prior: Prior) -> np.ndarray:
    """The member's minimum in the linear model, where `innovation` is r + e + J (x₀ - x)."""
    weights = np.linalg.inv(gain.predictive + error)
    step = (weights @ innovation) @ gain.correlated
    # A step that is too long is damped ever more, as in the Levenberg-Marquardt method.
    damping = 1.0
    while np.mean(step**2) > gain.longest_step**2:
        weights = np.linalg.inv(gain.predictive + error + damping * np.eye(len(error)))
        step = (weights @ innovation) @ gain.correlated
        damping *= 2

    target = draw - step
    for _ in range(_BOUND_PASSES):
        # The simulator will see the clipped point. Counting that in the residuals lets the free parameters make up
        # for those at a bound. With independent parameters, the fixed point is the minimum within the bounds.
        clipping = np.clip(target, prior.low, prior.high) - target
        if not clipping.any():
            break
        target = draw - (weights @ (innovation + gain.slopes.jacobian @ clipping)) @ gain.correlated
    return np.clip(target, prior.low, prior.high)


def _should_restart(runs: Runs, progress: Progress) -> np.ndarray:
    """Whether each member should step from the ensemble's centre, and not from a run of its own.

    A new member must. A straggler is so far from the others that their slopes do not hold where it is. It keeps its
    draw and its perturbation, and so seeks the same minimum. While it has setbacks, it alternates between such a
    restart and a shorter step from its own run.
    """
    is_new = progress.rows == NO_RUN
    limit = _STRAGGLING * np.median(progress.misfits[~is_new]) + misfit_tolerance(runs)
    is_straggler = progress.misfits > limit
    is_turn_to_restart = progress.setbacks % 2 == 0
    return is_new | (is_straggler & is_turn_to_restart)
