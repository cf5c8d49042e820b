"""The time of one ask and one tell in 10-D, as a multiple of the `cmaes` package's in the same process;
and that of a calibration's run, as a multiple of DFO-LS's."""

import harness  # isort: skip
import time

import cmaes
import least_squares
import numpy as np

import stochopt as so

K = 10


def rosenbrock(x):
    return float(100 * np.sum((x[1:] + 1 - (x[:-1] + 1) ** 2) ** 2) + np.sum((x[:-1] - 0.3) ** 2))


def reference(runs, f):
    search = cmaes.CMA(np.zeros(K), 2.0, bounds=np.array([(-5.0, 5.0)] * K), seed=1)
    for _ in range(runs // search.population_size):
        search.tell([(x, f(x)) for x in (search.ask() for _ in range(search.population_size))])


def pycma(runs, f):
    import cma

    search = cma.CMAEvolutionStrategy(np.zeros(K), 2, {"bounds": [-5, 5], "verbose": -9, "seed": 1})
    for _ in range(runs // search.popsize):
        points = search.ask()
        search.tell(points, [f(x) for x in points])


def ours(method):
    def run(runs, f):
        study = so.Study([(-5, 5)] * K, method=method, budget=runs, seed=1)
        while not study.done:
            trial = study.ask()
            study.tell(trial, f(trial.x))

    return run


def seconds_each(solver, runs):
    """Of the processor, without the objective's own time."""
    inside, count = 0.0, 0

    def f(x):
        nonlocal inside, count
        began = time.perf_counter()
        value = rosenbrock(x)
        inside, count = inside + time.perf_counter() - began, count + 1
        return value

    began = time.perf_counter()
    solver(runs, f)
    return (time.perf_counter() - began - inside) / count


def calibration_times(k):
    """Seconds for each run of a least-squares fit, DFO-LS's and ours."""
    rng, runs = np.random.default_rng(1), 400
    matrix, box = rng.normal(size=(2 * k + 20, k)) / k**0.5, np.array([(-3.0, 3.0)] * k)

    def model(x):
        return np.sinh(matrix @ x) + 0.3 * np.roll(matrix @ x, 1) ** 2

    observed, times = model(rng.uniform(-1, 1, k)) + rng.normal(0, 0.05, len(matrix)), []
    for solver in (least_squares.dfo_ls, least_squares.ours("auto", "residuals")):
        f = least_squares.Counted(lambda x: (model(x) - observed,) * 2, len(matrix), 0, runs)
        began = time.perf_counter()
        harness.until_enough(solver, f, box, np.zeros(k), runs, rng)
        times.append((time.perf_counter() - began) / f.runs)
    return times


def main():
    options = harness.arguments(__doc__, ["pycma"]).parse_args()
    names = ["zigzag", "random", "s2dyn", "cma-es", "auto", "pycma"] if options.solvers == ["all"] else options.solvers
    solvers = {"cmaes": reference} | {name: pycma if name == "pycma" else ours(name) for name in names}
    # The solvers take turns, and each keeps its best time, so that a busy machine treats them alike.
    rounds = [[seconds_each(solver, 10_000) for solver in solvers.values()] for _ in range(2 if options.quick else 7)]
    times = np.min(rounds, axis=0)
    for name, seconds in zip(solvers, times):
        print(f"{name:8} {1e6 * seconds:6.1f} microseconds  {seconds / times[0]:5.2f}")
    for k in (10, 100):
        theirs, own = np.min([calibration_times(k) for _ in range(3)], axis=0)
        print(f"A fit of {k} parameters: {1e3 * own:.2f} ms a run, {own / theirs:.2f} times DFO-LS's")


if __name__ == "__main__":
    main()
