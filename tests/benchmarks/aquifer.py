"""The ensemble smoother beside `iterative_ensemble_smoother`, on an aquifer of 1,024 cells with twelve truths.

The score is the members' CRPS as a share of the prior's, so lower is better. "Held" is the share of the truths inside
90% intervals. The peer's runs include those of its last members, which any forecast or misfit needs.
"""

import harness  # isort: skip  # noqa: F401
import argparse
from functools import partial

import aquifer
import iterative_ensemble_smoother as peer
import numpy as np

import stochopt as so

TRUTHS, TUNING_TRUTHS = range(12), range(100, 116)
BUDGETS = (200, 400)
ASSIMILATIONS = (2, 4)  # four is usual; two leave more members, which score better and fit worse
PRIOR_DRAWS = 1000


def ours(data, budget, rng):
    """The last members (N, cells)."""
    space = {"K": so.Field(aquifer.POINTS, mean=0, std=1, length=aquifer.LENGTH)}
    seed = int(rng.integers(2**31))
    fit = so.calibrate(
        lambda x: aquifer.heads(x["K"]), space, data, sigma=aquifer.SIGMA, budget=budget, seed=seed, progress=False
    )
    return fit.ensemble.samples


def es_mda(smoother_class, assimilations, data, budget, rng, **options):
    smoother = smoother_class(np.full(len(data), aquifer.SIGMA**2), data, alpha=assimilations, seed=rng)
    fields = aquifer.draw(rng, budget // (assimilations + 1)).T
    for _ in range(assimilations):
        smoother.prepare_assimilation(Y=np.array([aquifer.heads(field) for field in fields.T]).T)
        fields = smoother.assimilate_batch(X=fields, **options)
    return fields.T


def figures(solver, budget, seed, rule):
    truth, data = aquifer.truth_and_data(seed)
    members = solver(data, budget, np.random.default_rng([seed, 2]))
    prior = aquifer.draw(np.random.default_rng([seed, 3]), PRIOR_DRAWS)
    forecasts = np.array([aquifer.forecasts(field) for field in members])
    misfits = [np.mean((aquifer.heads(field) - data) ** 2) / aquifer.SIGMA**2 for field in members]
    return (
        aquifer.crps(members, truth) / aquifer.crps(prior, truth),
        aquifer.share_held(members, truth, rule),
        aquifer.share_held(forecasts, aquifer.forecasts(truth), rule),
        np.median(misfits),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="the truths that settings may be tuned on")
    parser.add_argument("--rule", default="weibull", help="NumPy's name for the rule that gives the quantiles")
    options = parser.parse_args()
    seeds = TUNING_TRUTHS if options.tuning else TRUTHS

    solvers = {"stochopt": ours}
    for count in ASSIMILATIONS:
        solvers[f"ES-MDA, {count} assimilations"] = partial(es_mda, peer.ESMDA, count)
        solvers[f"ES-MDA, {count} assimilations, adaptive localisation"] = partial(
            es_mda, peer.AdaptiveESMDA, count, n_jobs=1
        )

    print("| | Runs | Cells: score | Cells held | Forecasts held | Members' χ² / n |\n|---|---|---|---|---|---|")
    for name, solver in solvers.items():
        for budget in BUDGETS:
            score, cells, forecasts, misfit = np.mean([figures(solver, budget, s, options.rule) for s in seeds], axis=0)
            print(f"| {name} | {budget} | {score:.2f} | {cells:.0%} | {forecasts:.0%} | {misfit:.1f} |", flush=True)


if __name__ == "__main__":
    main()
