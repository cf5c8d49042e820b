"""`auto` on a sleeping 10-D simulator: the wall time and the runs to reach a value, with 1 and 8 workers."""

import harness  # isort: skip
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import stochopt as so

TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(10, 10)))[0]
RESIDUALS = {
    "sphere": lambda z: z,
    "ellipsoid": lambda z: np.logspace(0, 1.5, 10) * (TURN @ z),
    "rosenbrock": lambda z: np.append(10 * (z[1:] + 1 - (z[:-1] + 1) ** 2), z[:-1]),
}


def race(name, fitted, workers, nap, seed):
    optimum = np.random.default_rng(seed).uniform(-3, 3, 10)

    def model(x):
        time.sleep(nap)
        return RESIDUALS[name](x - optimum)

    options = {"budget": 20000, "seed": seed, "workers": workers, "executor": "threads", "progress": False}
    options["stop"], box, began = so.stopping.Target(1e-6), [(-5, 5)] * 10, time.perf_counter()
    if fitted:
        result = so.calibrate(model, box, 0 * RESIDUALS[name](optimum), **options)
    else:
        result = so.minimize(lambda x: np.sum(model(x) ** 2), box, **options)
    return time.perf_counter() - began, result.nfev, result.fun <= 1e-6


def main():
    options = harness.arguments(__doc__, []).parse_args()
    nap, seeds = (0.02, 1) if options.quick else (0.1, 16)
    print("problem      told        time, 8 over 1   runs with 1   runs with 8")
    for name in RESIDUALS:
        for fitted in (False, True):
            # One worker leaves the processor idle, so those races can share it. Eight at a time cannot.
            with ThreadPoolExecutor(seeds) as pool:
                jobs = [pool.submit(race, name, fitted, 1, nap, seed) for seed in range(seeds)]
            serial = np.mean([job.result() for job in jobs], axis=0)
            parallel = np.mean([race(name, fitted, 8, nap, seed) for seed in range(seeds)], axis=0)
            missed = "" if serial[2] == parallel[2] == 1 else "  (the value was not always reached)"
            told = "residuals" if fitted else "values"
            print(
                f"{name:12} {told:10} {parallel[0] / serial[0]:10.2f} {serial[1]:16.0f} {parallel[1]:13.0f}{missed}",
                flush=True,
            )


if __name__ == "__main__":
    main()
