"""Very few runs: functions with several basins, in shifted boxes; and mixed problems with choices."""

import harness  # isort: skip
import functools
import time

import numpy as np

import stochopt as so

TARGETS = 10 ** np.linspace(0, -4, 13)  # of the gap between the median value and the least


def wells(rng, k):
    """Gaussian wells of unequal depths, widths and tilts, as in Hartmann's functions."""
    centres, depths = rng.uniform(0.1, 0.9, (5, k)), rng.uniform(0.4, 1, 5)
    shapes = [np.linalg.qr(rng.normal(size=(k, k)))[0] * rng.uniform(4, 12, k) / k**0.5 for _ in centres]
    return lambda u: -sum(d * np.exp(-np.sum(((u - c) @ s) ** 2)) for c, d, s in zip(centres, depths, shapes))


def branin(u):
    a, b = 15 * u[0] - 5, 15 * u[1]
    return (b - 5.1 * a**2 / 4 / np.pi**2 + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / 8 / np.pi) * np.cos(a) + a


def camel(u):
    a, b = 6 * u[0] - 3, 4 * u[1] - 2
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def ackley(u):
    z = 10 * u - 6
    return -20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(2 * np.pi * z)))


BASINS = {
    "forrester": (1, lambda rng: lambda u: (6 * u[0] - 2) ** 2 * np.sin(12 * u[0] - 4)),
    "branin": (2, lambda rng: branin),
    "camel": (2, lambda rng: camel),
    "ackley": (3, lambda rng: ackley),
    **{f"wells {k}": (k, lambda rng, k=k: wells(rng, k)) for k in (2, 3, 4, 6)},
}


def optuna_values(f, space, budget, seed, sampler):
    import optuna

    def suggest(trial, name, about):
        is_choice = isinstance(about, so.Choice)
        return trial.suggest_categorical(name, about.choices) if is_choice else trial.suggest_float(name, *about)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed))
    study.optimize(lambda trial: f({name: suggest(trial, name, about) for name, about in space.items()}), budget)
    return study.best_value


def best(solver, f, space, budget, seed):
    if solver.endswith("Sampler"):
        return optuna_values(f, space, budget, seed, solver)
    return so.minimize(f, space, method=solver, budget=budget, seed=seed, progress=False).fun


@functools.cache
def problem(name, seed):
    """The function, its box, its least value and its median one."""
    from scipy.optimize import minimize

    (k, make), rng = BASINS[name], np.random.default_rng([seed, list(BASINS).index(name)])
    f, box = make(rng), np.add.outer(rng.uniform(-0.15, 0.15, k), [0, 1])
    points = rng.uniform(*box.T, (1500, k))
    values = np.array([f(point) for point in points])
    return f, box, min(minimize(f, points[row], bounds=box).fun for row in values.argsort()[:12]), np.median(values)


def basin_score(solver, name, seed, multiple):
    """The share of the targets that it meets, and its seconds for each run."""
    f, box, least, median = problem(name, seed)
    space, budget = {f"x{i}": tuple(ends) for i, ends in enumerate(box.tolist())}, multiple * (len(box) + 1)
    began = time.process_time()
    found = best(solver, lambda x: f(np.array(list(x.values()))), space, budget, seed)
    return np.mean(found - least <= TARGETS * (median - least)), (time.process_time() - began) / budget


def mixed_gap(solver, seed):
    """Each choice adds a cost and moves the reals' optimum. Gives the digits by which the first gap has shrunk."""
    rng = np.random.default_rng(seed)
    counts, k = rng.integers(3, 6, 2 + seed % 2), 2 + seed % 3
    costs, shifts = (
        [rng.permutation(n) * rng.uniform(0.3, 1) for n in counts],
        [rng.uniform(-0.6, 0.6, (n, k)) for n in counts],
    )
    space = {f"c{i}": so.Choice([f"option {j}" for j in range(n)]) for i, n in enumerate(counts)}
    space |= {f"x{i}": (-3.0, 3.0) for i in range(k)}

    def f(x):
        picks = [int(x[f"c{i}"][-1]) for i in range(len(counts))]
        z = np.array([x[f"x{i}"] for i in range(k)]) - sum(shift[pick] for shift, pick in zip(shifts, picks))
        return (
            sum(cost[pick] for cost, pick in zip(costs, picks)) + z @ z + 0.5 * np.sum(np.sin(z + np.roll(z, 1)) ** 2)
        )

    return -np.log10(np.clip(best(solver, f, space, 100, seed) / 10, 1e-4, 1))


def main():
    options = harness.arguments(__doc__, ["GPSampler", "TPESampler"]).parse_args()
    seeds = range(100, 106) if options.tuning else range(2 if options.quick else 6)
    for solver in harness.chosen(options, ["GPSampler", "TPESampler"]):
        if solver != "TPESampler":
            jobs = [(solver, name, seed, multiple) for name in BASINS for seed in seeds for multiple in (10, 20)]
            scores = np.reshape(harness.in_parallel(basin_score, jobs), (len(BASINS), -1, 2, 2)).mean(axis=1)
            if options.details:
                print("  ".join(f"{name} {row[:, 0].round(2)}" for name, row in zip(BASINS, scores)))
            shares, seconds = scores.mean(axis=0).T
            print(
                f"{solver:16} targets met in 10 and 20 (k + 1) runs {shares.round(2)}, "
                f"{1e3 * seconds.mean():.0f} ms a run"
            )
        if solver != "GPSampler":
            digits = harness.in_parallel(mixed_gap, [(solver, 2 * seed + half) for seed in seeds for half in (0, 1)])
            print(f"{solver:16} digits, of 4, after 100 runs with choices: {np.mean(digits):.2f}", flush=True)


if __name__ == "__main__":
    main()
