"""Scalar black boxes: the share of 51 targets on BBOB's 24 functions that are met within a budget."""

import harness  # isort: skip
import cocoex
import numpy as np

import stochopt as so

TARGETS = 10 ** np.linspace(2, -8, 51)


def _starts(k, rng):
    yield np.zeros(k)
    while True:
        yield rng.uniform(-4, 4, k)


def slsqp(f, k, budget, rng):
    from scipy.optimize import minimize

    for start in _starts(k, rng):
        minimize(f, start, method="SLSQP", bounds=[(-5, 5)] * k, options={"ftol": 1e-11, "maxiter": budget})


def differential_evolution(f, k, budget, rng):
    from scipy import optimize

    for start in _starts(k, rng):
        optimize.differential_evolution(f, [(-5, 5)] * k, x0=start, seed=rng, tol=1e-11)


def bobyqa(f, k, budget, rng):
    import nlopt

    for start in _starts(k, rng):
        solver = nlopt.opt(nlopt.LN_BOBYQA, k)
        solver.set_lower_bounds([-5] * k)
        solver.set_upper_bounds([5] * k)
        solver.set_min_objective(lambda x, _: f(x))
        solver.set_xtol_rel(1e-11)
        try:
            solver.optimize(start)
        except nlopt.RoundoffLimited:
            continue
        except SystemError as error:  # how NLopt passes on the objective's exception
            raise error.__cause__ from None


def cma_options(rng):
    return {"bounds": [-5, 5], "verbose": -9, "seed": int(rng.integers(1, 2**31)), "verb_log": 0}


def bipop(f, k, budget, rng):
    import cma

    starts = _starts(k, rng)
    cma.fmin2(f, lambda: next(starts), 2, cma_options(rng), restarts=20, bipop=True)


def lq_cma(f, k, budget, rng):
    import cma

    starts = _starts(k, rng)
    cma.fmin_lq_surr2(f, lambda: next(starts), 2, cma_options(rng), restarts=20)


PEERS = {"SLSQP": slsqp, "BOBYQA": bobyqa, "DE": differential_evolution, "BIPOP": bipop, "lq-CMA-ES": lq_cma}


def score(solver, function, k, instance, multiple):
    problem = cocoex.BareProblem("bbob", function, k, instance)
    budget, optimum, runs, gap = multiple * k, problem.best_value(), 0, np.inf

    def f(x):
        nonlocal runs, gap
        value = float(problem(np.array(x)))
        runs, gap = runs + 1, min(gap, value - optimum)
        if runs == budget or gap <= TARGETS[-1]:
            raise harness.Enough
        return value

    seed = 1000 * instance + function

    def ours(f, k, budget, rng):
        so.minimize(f, [(-5, 5)] * k, method=solver, budget=budget, seed=seed, progress=False)

    harness.until_enough(PEERS.get(solver, ours), f, k, budget, np.random.default_rng(seed))
    return np.mean(gap <= TARGETS)


def main():
    parser = harness.arguments(__doc__, PEERS)
    parser.add_argument("--dimensions", nargs="+", type=int, default=[2, 5, 10])
    parser.add_argument("--multiples", nargs="+", type=int, default=[10, 100, 1000])
    parser.add_argument("--instances", nargs=2, type=int, metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    first, last = options.instances or ((1, 1) if options.quick else (21, 25) if options.tuning else (1, 5))
    multiples, panels = options.multiples[: 2 if options.quick else None], {}
    print(f"Share of targets met within {multiples} evaluations for each dimension")
    for k in options.dimensions:
        for solver in harness.chosen(options, PEERS):
            jobs = [(solver, f, k, i, m) for f in range(1, 25) for i in range(first, last + 1) for m in multiples]
            shares = np.reshape(
                harness.in_parallel(score, jobs, solver in PEERS and options.cache), (24, -1, len(multiples))
            ).mean(axis=1)
            for column in shares.T if options.details else ():
                print("   ", *(f"{f}:{100 * share:.0f}" for f, share in enumerate(column, 1)))
            print(f"{k:2}-D {solver:10}", *(f"{share:.3f}" for share in shares.mean(axis=0)), flush=True)
            panels.setdefault(f"BBOB, {k}-D", {})[solver] = multiples, shares.mean(axis=0)
    if options.plot:
        harness.plot_shares(panels, "evaluations / dimension", "share of targets met", options.plot)


if __name__ == "__main__":
    main()
