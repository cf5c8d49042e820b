"""BBOB plus N(0, 1), 200 evaluations for each dimension: the share of 26 targets met at the answer."""

import harness  # isort: skip
import cocoex
import numpy as np
from bbob import cma_options

import stochopt as so

TARGETS = 10 ** np.linspace(2, -3, 26)


def pycma(f, k, budget, rng, factor=1):
    import cma

    size = factor * (4 + int(3 * np.log(k)))
    search = cma.CMAEvolutionStrategy(np.zeros(k), 2, cma_options(rng) | {"popsize": size})
    for _ in range(budget // size):
        points = search.ask()
        search.tell(points, [f(x) for x in points])
    return search.result.xfavorite


PEERS = {"pycma": pycma, "pycma-doubled": lambda *given: pycma(*given, factor=2)}


def score(solver, function, k, instance):
    problem, seed = cocoex.BareProblem("bbob", function, k, instance), 1000 * instance + function
    rng = np.random.default_rng([seed, 7, 7])

    def f(x):
        return float(problem(np.array(x))) + rng.standard_normal()

    if solver in PEERS:
        answer = PEERS[solver](f, k, 200 * k, rng)
    else:
        answer = so.minimize(f, [(-5, 5)] * k, method=solver, budget=200 * k, seed=seed, noisy=True, progress=False).x
    return np.mean(problem(np.array(answer)) - problem.best_value() <= TARGETS)


def main():
    parser = harness.arguments(__doc__, PEERS)
    parser.add_argument("--dimensions", nargs="+", type=int, default=[2, 5, 10])
    options = parser.parse_args()
    instances, panels = range(1, 2) if options.quick else range(21, 31) if options.tuning else range(1, 6), {}
    for k in options.dimensions:
        for solver in harness.chosen(options, PEERS):
            jobs = [(solver, function, k, i) for function in range(1, 25) for i in instances]
            shares = np.reshape(harness.in_parallel(score, jobs, solver in PEERS and options.cache), (24, -1)).mean(
                axis=1
            )
            if options.details:
                print("   ", *(f"{f}:{100 * share:.0f}" for f, share in enumerate(shares, 1)))
            print(f"{k:2}-D {solver:14} {shares.mean():.3f}", flush=True)
            dimensions, scores = panels.setdefault(solver, ([], []))
            dimensions.append(k)
            scores.append(shares.mean())
    if options.plot:
        harness.plot_shares({"Noisy BBOB": panels}, "dimension", "share of targets met", options.plot)


if __name__ == "__main__":
    main()
