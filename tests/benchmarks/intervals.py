"""How often 95% intervals hold the truth, over many fits of a decay curve."""

import harness  # isort: skip
import numpy as np

import stochopt as so

TRUTH, BOX = np.array([2.5, 1.3]), [(0.1, 10), (0.1, 5)]


def decay(x, count):
    return x[0] * np.exp(-x[1] * np.linspace(0, 3, count))


def drifting(rng, count, correlation):
    errors = rng.normal(size=count)
    for i in range(1, count):
        errors[i] = correlation * errors[i - 1] + np.sqrt(1 - correlation**2) * errors[i]
    return errors


def setting(name, rng):
    """The model, the observations and the options."""
    if name == "two sigmas estimated":
        sizes = {"a": (10, 0.05), "b": (15, 0.2)}
        observed = {
            n: so.Series(decay(TRUTH, c) + rng.normal(0, s, c), sigma="estimate") for n, (c, s) in sizes.items()
        }
        return lambda x: {n: decay(x, count) for n, (count, _) in sizes.items()}, observed, {}
    if name == "absolute and relative estimated":
        errors = np.hypot(0.02, 0.08 * decay(TRUTH, 40)) * rng.normal(size=40)
        observed = so.Series(decay(TRUTH, 40) + errors, sigma="estimate", relative_sigma="estimate")
        return lambda x: decay(x, 40), observed, {}
    if name == "log":
        return lambda x: decay(x, 8), decay(TRUTH, 8) * rng.lognormal(0, 0.2, 8), {"criterion": "log"}
    if name == "Poisson counts":
        return lambda x: 20 * decay(x, 20), rng.poisson(20 * decay(TRUTH, 20)), {"criterion": "poisson"}
    if name == "binomial counts":
        return (
            lambda x: decay(x, 20) / 11,
            so.Series(rng.binomial(200, decay(TRUTH, 20) / 11), totals=200),
            {"criterion": "binomial"},
        )
    if name.startswith("autocorrelation"):
        link = 0.8 if name.endswith("given") else "estimate"
        return (
            lambda x: decay(x, 200),
            so.Series(decay(TRUTH, 200) + 0.05 * drifting(rng, 200, 0.8), autocorrelation=link),
            {},
        )
    digits = 4 if name == "four digits" else 17
    options = {"sigma": 0.05} if name == "sigma given" else {}
    return (
        lambda x: [float(f"{y:.{digits}g}") for y in decay(x, 8)],
        decay(TRUTH, 8) + rng.normal(0, 0.05, 8),
        options,
    )


def new_measurement(name, rng):
    """At time 2: the factor on the curve, the argument `measurement`, and the measured value."""
    value = 2.5 * np.exp(-2.6)
    if name == "Poisson counts":
        return 20, True, rng.poisson(20 * value)
    if name == "binomial counts":
        return 1 / 11, True, rng.binomial(200, value / 11) / 200
    if name == "log":
        return 1, True, value * rng.lognormal(0, 0.2)
    sigma = np.hypot(0.02, 0.08 * value) if name.startswith("absolute") else 0.05
    return 1, "a" if name.startswith("two") else True, rng.normal(value, sigma)


def holds(name, seed):
    """For each parameter, for the curve's value between two observations, and for a new measurement there."""
    rng = np.random.default_rng(seed)
    model, observed, options = setting(name, rng)
    fit = so.calibrate(model, BOX, observed, x0=[2, 1], stop="converged", seed=seed, progress=False, **options)
    factor, measurement, measured = new_measurement(name, rng)
    true = fit.predict(lambda x: x[0] * np.exp(-2 * x[1]))
    new = fit.predict(lambda x: factor * x[0] * np.exp(-2 * x[1]), measurement=measurement)
    low, high = np.vstack([fit.intervals(), [true.low, true.high], [new.low, new.high]]).T
    truth = np.append(TRUTH, [2.5 * np.exp(-2.6), measured])
    return (low <= truth) & (truth <= high)


def main():
    seeds = range(100 if harness.arguments(__doc__, []).parse_args().quick else 1000)
    print(f"Of {len(seeds)} intervals, for the height, the rate, a prediction and a new measurement")
    for name in (
        "absolute and relative estimated",
        "log",
        "noise estimated",
        "sigma given",
        "four digits",
        "two sigmas estimated",
        "Poisson counts",
        "binomial counts",
        "autocorrelation given",
        "autocorrelation estimated",
    ):
        shares = np.mean(harness.in_parallel(holds, [(name, seed) for seed in seeds]), axis=0)
        print(f"{name:32}", *(f"{share:.1%}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
