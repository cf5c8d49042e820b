"""Several objectives: the hypervolume between the ideal point and the nadir, as a share of that box."""

import harness  # isort: skip
import cocoex
import numpy as np

import stochopt as so
from stochopt.numerics.fronts import hypervolume

K = 5
PAIRS = [
    (1, 1),
    (1, 2),
    (1, 8),
    (1, 13),
    (2, 6),
    (6, 8),
    (8, 14),
    (1, 15),
    (13, 17),
    (14, 20),
    (8, 21),
    (2, 14),
]


def bbob(pair, instance):
    problems = [cocoex.BareProblem("bbob", function, K, 2 * instance + i) for i, function in enumerate(pair)]
    corners = np.array([[each(best.best_parameter()) for each in problems] for best in problems])
    return lambda u: (np.array([each(10 * u - 5) for each in problems]) - corners.min(axis=0)) / np.ptp(corners, axis=0)


def shaped(name, u):
    """After Zitzler, Deb and Thiele (2000) and DTLZ2, with the best of the other parameters inside the box."""
    g, angles = 1 + 4 * np.sum((u[2:] - 0.35) ** 2), np.pi / 2 * u[:2]
    if name == "three":
        return g * np.array([np.cos(angles).prod(), np.cos(angles[0]) * np.sin(angles[1]), np.sin(angles[0])])
    g, share = g + 4 * (u[1] - 0.6) ** 2, u[0] / (g + 4 * (u[1] - 0.6) ** 2)
    if name == "concave":
        return np.array([u[0], g * (1 - share**2)])
    return np.array([u[0], (g * (1 - share**0.5 - share * np.sin(10 * np.pi * u[0])) + 0.78) / 1.78])


def pymoo_nsga(f, count, budget, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    problem = FunctionalProblem(K, [lambda u, i=i: f(u)[i] for i in range(count)], xl=0, xu=1)
    minimize(problem, NSGA2(pop_size=25), ("n_eval", budget), seed=seed)


def optuna_default(f, count, budget, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(directions=["minimize"] * count, sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(lambda trial: list(f(np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(K)]))), budget)


PEERS = {"pymoo": pymoo_nsga, "Optuna": optuna_default}


def score(solver, problem, seed, budget):
    evaluate, seen = (lambda u: shaped(problem, u)) if isinstance(problem, str) else bbob(problem, seed), []
    count = 3 if problem == "three" else 2

    def f(u):
        seen.append(evaluate(np.asarray(u)))
        return seen[-1]

    if solver in PEERS:
        PEERS[solver](f, count, budget, seed)
    else:
        so.pareto(f, [(0, 1)] * K, ["minimize"] * count, method=solver, budget=budget, seed=seed, progress=False)
    return hypervolume(np.array(seen), np.ones(count))


def main():
    options = harness.arguments(__doc__, PEERS).parse_args()
    seeds, problems = (
        [11] if options.tuning else [1] if options.quick else range(1, 7),
        [*PAIRS, "concave", "broken", "three"],
    )
    print("solver     runs   BBOB pairs, concave, broken, three objectives")
    for solver in harness.chosen(options, PEERS):
        for budget in (250, 1000) if solver in ("pymoo", "nsga-ii") else (250,):
            jobs = [(solver, problem, seed, budget) for problem in problems for seed in seeds]
            scores = np.reshape(harness.in_parallel(score, jobs), (len(problems), -1)).mean(axis=1)
            print(
                f"{solver:10} {budget:4}   {scores[:-3].mean():.3f}",
                scores[0 if options.details else -3 :].round(3),
                flush=True,
            )


if __name__ == "__main__":
    main()
