"""How often do 95% intervals cover the truth, in fits of a decay curve to 8 noisy observations?"""

import harness  # isort: skip
import numpy as np

import stochopt as so

T, TRUTH = np.linspace(0, 3, 8), np.array([2.5, 1.3])


def covered(seed, sigma, digits):
    def model(x):
        return [float(f"{y:.{digits}g}") for y in x[0] * np.exp(-x[1] * T)]

    observed = TRUTH[0] * np.exp(-TRUTH[1] * T) + np.random.default_rng([seed, 8]).normal(0, 0.05, 8)
    low, high = (
        so.calibrate(model, [(0.5, 8), (0.2, 4)], observed, sigma=sigma, budget=60, seed=seed).intervals().T
    )
    return (low < TRUTH) & (high > TRUTH)


def main():
    fits = 100 if harness.arguments(__doc__, []).parse_args().quick else 1000
    for title, *given in (
        ("noise estimated", None, 17),
        ("sigma given", 0.05, 17),
        ("output of 4 digits", None, 4),
    ):
        shares = np.mean(harness.in_parallel(covered, [(seed, *given) for seed in range(fits)]), axis=0)
        print(f"{title:20}", *(f"{share:.1%}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
