"""Sobol's indices from 300 runs: the worst error, and how often the 95% intervals hold the truth."""

import harness  # isort: skip
import numpy as np

import stochopt as so

A = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
PARTS = 1 / 3 / (1 + A) ** 2
WHOLE = np.prod(1 + PARTS) - 1
PROBLEMS = {
    "Ishigami": (
        lambda x: np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0]),
        [(-np.pi, np.pi)] * 3,
        [0.31391, 0.44241, 0, 0.55759, 0.44241, 0.24368],
    ),
    "g-function": (
        lambda x: np.prod((np.abs(4 * x - 2) + A) / (1 + A)),
        [(0, 1)] * 8,
        np.append(PARTS, PARTS * (1 + WHOLE) / (1 + PARTS)) / WHOLE,
    ),
}


def measured(name, seed):
    f, box, truth = PROBLEMS[name]
    found = so.sensitivity(f, box, budget=300, seed=seed, progress=False)
    low, high = np.vstack([found.first_intervals, found.total_intervals]).T
    return (
        np.abs(np.append(found.first, found.total) - truth).max(),
        np.mean((low <= truth) & (truth <= high)),
        np.mean(high - low),
    )


def main():
    seeds = range(3 if harness.arguments(__doc__, []).parse_args().quick else 20)
    for name in PROBLEMS:
        errors, held, widths = np.transpose(harness.in_parallel(measured, [(name, seed) for seed in seeds]))
        print(
            f"{name:11} worst error {errors.max():.3f}, intervals that hold {held.mean():.1%}, "
            f"their width {widths.mean():.3f}"
        )


if __name__ == "__main__":
    main()
