"""Kiefer and Wolfowitz's scheme on -(x - 2)² + N(0, 1), with their own gains. Add --full for 400 runs."""

import sys

import numpy as np
from matplotlib.figure import Figure

import stochopt as so

RUNS, STEPS = 400 if "--full" in sys.argv else 5, 2000
method = so.method("kiefer-wolfowitz", gain=so.Gain(1, power=1), spacing=so.Gain(1, power=1 / 3))
rng = np.random.default_rng(1)

paths = []
for _ in range(RUNS):
    result = so.maximize(
        lambda x: rng.normal() - (x[0] - 2) ** 2, [(-5, 5)], method=method, x0=[0], budget=2 * STEPS + 4
    )
    pairs = [trial.x[0] for trial in result.trials[1 : 2 * STEPS + 3]]
    paths.append(np.reshape(pairs, (-1, 2)).mean(axis=1))  # each iterate lies between its two runs
errors = np.sqrt(np.mean((np.array(paths) - 2) ** 2, axis=0))
for step in (20, 200, 2000):
    print(f"root mean square error after {step} steps: {errors[step]:.2f}")

figure = Figure(figsize=(6, 3.4), layout="constrained")
ax, steps = figure.subplots(), np.arange(1, STEPS + 2)
ax.semilogx(steps, np.transpose(paths[:5]), linewidth=0.8)
ax.fill_between(steps, 2 - errors, 2 + errors, color="0.85", label="root mean square error")
ax.set(xlabel="step", ylabel="iterate", ylim=(0, 4))
ax.legend()
figure.savefig("kiefer_wolfowitz.png", dpi=90)
