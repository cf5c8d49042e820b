"""The engine's own time and memory at 100 parameters, and at 100,000 observations with 20 parameters."""

import harness  # isort: skip
import resource
import time

import numpy as np

import stochopt as so


def report(title, began, result, goal):
    reached = next((trial.id + 1 for trial in result.trials if trial.value <= goal), None)
    each, peak = (
        (time.perf_counter() - began) / result.nfev,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    print(
        f"{title}: {1e3 * each:.1f} ms a run over {result.nfev} runs, "
        f"solved at run {reached}, peak {peak / 1024:.0f} MB"
    )


def main():
    share = 0.2 if harness.arguments(__doc__, []).parse_args().quick else 1
    rng = np.random.default_rng(1)
    matrix, optimum = rng.normal(size=(150, 100)), rng.uniform(-3, 3, 100)
    began = time.perf_counter()
    result = so.minimize(
        lambda x: np.sum((matrix @ (x - optimum)) ** 2),
        [(-5, 5)] * 100,
        budget=int(15000 * share),
        seed=1,
        progress=False,
    )
    report("100 parameters", began, result, 1e-6)

    t = np.linspace(0, 1, 100_000)
    basis, truth = np.cos(np.pi * np.outer(t, np.arange(20))), rng.uniform(-1, 1, 20)
    noise = rng.normal(0, 0.1, len(t))
    observed, began = np.sinh(basis @ truth / 4) + noise, time.perf_counter()
    fit = so.calibrate(
        lambda x: np.sinh(basis @ x / 4),
        [(-2, 2)] * 20,
        observed,
        budget=int(600 * share),
        seed=1,
        progress=False,
    )
    report("100,000 observations", began, fit, noise @ noise)


if __name__ == "__main__":
    main()
