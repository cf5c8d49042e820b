"""Sobol's indices: their worst error, how often the 95% intervals hold the truth, and the memory for many outputs."""

import harness  # isort: skip
import multiprocessing
import resource
import time

import numpy as np
from sensitivity_problems import SKEWED, SKEWED_FOR_TUNING, USUAL

import stochopt as so

PROBLEMS = USUAL | SKEWED | SKEWED_FOR_TUNING
ROUNDING = 1e-9  # of a truth that comes from quadrature


def measured(name, seed):
    f, box, truth = PROBLEMS[name]
    found = so.sensitivity(f, box, budget=300 if name in USUAL else None, seed=seed, progress=False)
    low, high = np.vstack([found.first_intervals, found.total_intervals]).T
    return (
        np.abs(np.append(found.first, found.total) - truth).max(),
        np.mean((low <= truth + ROUNDING) & (truth - ROUNDING <= high)),
        np.mean(high - low),
        bool(found.warnings),
    )


def of_many_observations(method, count=10_000):
    """Five decays, so 10 parameters, with the default budget."""
    times = np.linspace(0, 5, count)

    def model(x):
        return x[:5] @ np.exp(-np.outer(x[5:], times))

    box = [(0.5, 2)] * 5 + [(rate, 2 * rate) for rate in (0.1, 0.3, 1, 3, 10)]
    fit = so.calibrate(model, box, model(np.mean(box, axis=1)), budget=30, seed=1, progress=False)
    start = time.process_time()
    found = fit.sensitivity(model, of="observations", method=method)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{method}, {count} observations, {found.nfev} runs: {time.process_time() - start:.0f} s, {peak:.0f} MB")


def main():
    parser = harness.arguments(__doc__, [])
    parser.add_argument("--memory", action="store_true", help="measure 10,000 observations instead")
    options = parser.parse_args()
    if options.memory:
        for method in ("sobol", "morris"):
            process = multiprocessing.Process(target=of_many_observations, args=(method,))  # for a peak of its own
            process.start()
            process.join()
        return
    seeds = range(2 if options.quick else 20)
    for name in SKEWED_FOR_TUNING if options.tuning else USUAL | SKEWED:
        errors, held, widths, warned = np.transpose(harness.in_parallel(measured, [(name, seed) for seed in seeds]))
        unwarned = "none" if warned.all() else f"{held[warned == 0].mean():.1%}"
        print(
            f"{name:16} worst error {errors.max():.3f}, intervals that hold {held.mean():.1%}, "
            f"their width {widths.mean():.3f}, warned {warned.mean():.0%}, unwarned intervals that hold {unwarned}",
            flush=True,
        )


if __name__ == "__main__":
    main()
