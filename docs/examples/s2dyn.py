"""Rachdi and Fort's Figures 2 and 4, on θ² + sin(6θ). Add --full for 13 starts with 30 seeds each."""

import math
import sys

import numpy as np
from matplotlib.figure import Figure

import stochopt as so

STARTS, SEEDS = (13, 30) if "--full" in sys.argv else (1, 1)
STEPS, SIDE, MINIMUM = 4000, 8, -0.2480056
GAINS = {"gain": so.Gain(0.1, power=1, pace=0.05), "spacing": so.Gain(0.1, power=0.4, pace=0.05)}


def wavy(x):
    return x[..., 0] ** 2 + np.sin(6 * x[..., 0])


def decay(time):
    """σ = exp(-t / time) for t = 1 + 0.05 i, as a share of the box."""
    return so.smoothing.Exponential(*(math.exp(-t / time) / SIDE for t in (1, 1 + 0.05 * STEPS)), rounds=STEPS)


figure = Figure(figsize=(12, 3.2), layout="constrained")
blur, *panels = figure.subplots(1, 4)
theta = np.linspace(-2, 2, 120)
for sigma in (0, 0.25, 0.6):
    smoothed = so.analysis.smoothed(wavy, sigma, samples=30)
    blur.plot(theta, [smoothed(x) for x in theta], label=f"σ = {sigma}")
blur.set(title="The smoothed function", xlabel="θ")
blur.legend()

for ax, (title, schedule) in zip(
    panels, {"σ = 0": "none", "σ = exp(-t/2)": decay(2), "σ = exp(-t/30)": decay(30)}.items()
):
    hits = 0
    for run, start in enumerate(np.tile(np.linspace(-3, 3, STARTS), SEEDS)):
        path = {}
        options = {"x0": [start], "budget": 2 * STEPS + 2, "seed": run, "vectorized": True}
        options["stop"] = lambda search, path=path: path.update({search.rounds: search.centre[0]})  # only watches
        result = so.minimize(wavy, [(-4, 4)], method=so.method("s2dyn", schedule=schedule, **GAINS), **options)
        hits += abs(result.x[0] - MINIMUM) < 0.01
        if run < STARTS:
            ax.semilogx(1 + 0.05 * np.array(list(path)), list(path.values()), linewidth=0.7)
    print(f"{title}: {hits / (STARTS * SEEDS):.1%} end within 0.01 of the minimum")
    ax.set(title=title, xlabel="t", ylim=(-3.3, 3.3))
figure.savefig("s2dyn.png", dpi=90)
