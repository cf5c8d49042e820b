"""Calibration: how many of NIST's 27 fits, from five starts each, are solved within m (k + 1) runs?"""

import harness  # isort: skip
import numpy as np
from nist_problems import MODELS, load

import stochopt as so


def scipy_least_squares(predict, problem, start, budget, rng):
    from scipy.optimize import least_squares

    while True:
        least_squares(lambda b: _finite(predict(b) - problem.y), start, bounds=problem.box.T, x_scale="jac")
        start = rng.uniform(*problem.box.T)


def dfo_ls(predict, problem, start, budget, rng):
    import dfols

    while True:
        settings = {
            "bounds": tuple(problem.box.T),
            "maxfun": budget,
            "scaling_within_bounds": True,
            "rhoend": 1e-12,
        }
        dfols.solve(lambda b: _finite(predict(b) - problem.y), start, do_logging=False, **settings)
        start = rng.uniform(*problem.box.T)


def _finite(residuals):
    return np.clip(np.nan_to_num(residuals, nan=1e50), -1e50, 1e50)


PEERS = {"least_squares": scipy_least_squares, "DFO-LS": dfo_ls}


def solved(solver, name, number, multiple, digits):
    problem = load(name)
    budget, runs, reached = multiple * (len(problem.box) + 1), 0, False

    def rounded(values):
        return np.array([float(f"{value:.{digits - 1}e}") for value in values]) if digits else values

    # With rounding, the goal is the certified fit plus what the lost digits can hide.
    exact = problem.predict(problem.certified)
    hidden = np.sum((rounded(exact) - exact) ** 2)
    goal = problem.squares * (1 + 1e-5) + 1e-18 + 2 * hidden + 2 * np.sqrt(problem.squares * hidden / len(exact))

    def predict(b):
        nonlocal runs, reached
        predictions = problem.predict(b)
        with np.errstate(all="ignore"):
            runs, reached = runs + 1, np.sum((predictions - problem.y) ** 2) <= goal
        if reached or runs == budget:
            raise harness.Enough
        return rounded(predictions)

    def ours(predict, problem, start, budget, rng):
        so.calibrate(
            predict,
            problem.box,
            problem.y,
            method=solver,
            x0=start,
            budget=budget,
            seed=number,
            progress=False,
        )

    given = predict, problem, problem.start(number), budget, np.random.default_rng([number, 1])
    harness.until_enough(PEERS.get(solver, ours), *given)
    return reached


def main():
    parser = harness.arguments(__doc__, PEERS)
    parser.add_argument("--digits", type=int, help="round the predictions to this many digits")
    options = parser.parse_args()
    starts = range(1) if options.quick else range(11, 26) if options.tuning else range(5)
    multiples, curves = (10, 25, 100), {}
    print(f"Solved, of {len(MODELS) * len(starts)}, within {multiples} (k + 1) runs")
    for solver in harness.chosen(options, PEERS):
        jobs = [(solver, name, s, m, options.digits) for name in MODELS for s in starts for m in multiples]
        counts = np.reshape(
            harness.in_parallel(solved, jobs, solver in PEERS and options.cache),
            (len(MODELS), len(starts), -1),
        ).sum(axis=1)
        if options.details:
            print("  ".join(f"{name} {row}" for name, row in zip(MODELS, counts)))
        print(f"{solver:15}", *counts.sum(axis=0).astype(int), flush=True)
        curves[solver] = multiples, counts.mean(axis=0) / len(starts)
    if options.plot:
        harness.plot_shares({"NIST": curves}, "runs / (k + 1)", "share solved", options.plot)


if __name__ == "__main__":
    main()
