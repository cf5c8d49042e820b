"""de Carvalho's Table 1 and Figure 2, and the coverage of de Haan's interval. Add --full for 500 runs."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import stochopt as so

RUNS = 500 if "--full" in sys.argv else 4
temperature, failure = np.loadtxt(Path(__file__).with_name("challenger.csv"), delimiter=",", skiprows=2).T


def minus_log_likelihood(theta):
    logit = theta[:, :1] + theta[:, 1:] * temperature
    return np.sum(np.logaddexp(0, logit) - failure * logit, axis=1)


def styblinski_tang(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x, axis=-1) / 2


print(f"Table 1, over {RUNS} runs of 1000 rounds. The exact fit is (15.042902, -0.232163).")
for c in (2, 3, 4):
    options = {"method": so.method("zigzag", c=c), "budget": 1000 * c + 1, "vectorized": True}
    fits = [so.minimize(minus_log_likelihood, [(0, 30), (-1, 1)], seed=s, **options).x for s in range(RUNS)]
    print(f"c = {c}: mean {np.mean(fits, axis=0).round(4)}, standard deviation {np.std(fits, axis=0).round(4)}")

print(f"Coverage of de Haan's 95% interval, over {4 * RUNS} runs of 1000 seeds")
for k in (1, 2, 3, 5):
    options = {"method": so.Method(seeds=so.seeds.Uniform(1000)), "budget": 1000, "vectorized": True}
    runs = (so.minimize(lambda x: (x * x).sum(axis=1), [(-1, 1)] * k, seed=s, **options) for s in range(4 * RUNS))
    print(f"k = {k}: {np.mean([so.analysis.de_haan_interval(run)[0] < 0 for run in runs]):.1%}")

result = so.minimize(styblinski_tang, [(-5, 5)] * 2, method=so.method("zigzag", c=10), budget=301, seed=2)
figure = Figure(figsize=(5, 4.6), layout="constrained")
ax = figure.subplots()
grid = np.stack(np.meshgrid(*[np.linspace(-5, 5, 200)] * 2), axis=-1)
ax.contour(grid[..., 0], grid[..., 1], styblinski_tang(grid), np.linspace(-75, 50, 12), colors="0.75", linewidths=0.7)
for number, course in enumerate(so.analysis.zigzag_matrices(result).Z):
    ax.plot(*course.reshape(-1, 2).T, ".-", color=(0.1, 0.4, 0.7, 0.25 + number / 45), markersize=3, linewidth=0.6)
ax.plot(*result.x, "r*", markersize=12)
ax.set(title=f"Zigzag, 30 courses of 10 points: {result.fun:.2f}", xlabel="θ₁", ylabel="θ₂")
figure.savefig("master_method.png", dpi=90)
