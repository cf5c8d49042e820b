"""Kim's Cauchy likelihoods (Figure 4.1), and where IGS fails. Add --full for 400 cases in place of 20."""

import sys

import numpy as np
from matplotlib.figure import Figure

import stochopt as so

CASES = 400 if "--full" in sys.argv else 20
SAMPLES = [
    [3.070262, 4.365707, 55.482076, 2.034943],
    [1.653661, 3.003110, 20.040370, 4.245578, 2.657971, -2.901410],
    [3.7782344, -63.6883914, 1.8148006, 0.9789462, -0.2013178, 2.3818271, 1.0139688, 0.9857537],
]

figure = Figure(figsize=(10, 3.2), layout="constrained")
for ax, sample in zip(figure.subplots(1, 3), SAMPLES):
    fit = so.calibrate(
        lambda x, sample=sample: [x[0]] * len(sample), [(-10, 10)], sample, criterion="cauchy", method="igs"
    )
    theta = np.linspace(-10, 10, 400)
    ax.plot(theta, np.log1p((theta[:, None] - sample) ** 2).sum(axis=1), color="0.5")
    ax.plot([trial.x[0] for trial in fit.trials], [trial.value for trial in fit.trials], "o", markersize=4)
    ax.set(title=f"n = {len(sample)}: θ = {fit.x[0]:.6f}", xlabel="θ")
figure.axes[0].set_ylabel("minus log-likelihood")
figure.savefig("grid_search.png", dpi=90)


def root(sample, start, is_secant):
    """Of the log-likelihood's slope, by Newton's method or the secant method."""

    def slope(theta):
        return np.sum((sample - theta) / (1 + (sample - theta) ** 2))

    earlier, theta = start - 0.5, start
    for _ in range(50):
        earlier = earlier if is_secant else theta - 1e-6
        if abs(theta) > 1e6 or slope(theta) == slope(earlier):
            break
        earlier, theta = theta, theta - slope(theta) * (theta - earlier) / (slope(theta) - slope(earlier))
    return f"{theta:.6f}" if abs(theta) < 1e6 else "diverges"


print("The Cauchy samples: IGS from the whole box; Newton and secant from the median and from the mean")
for ax, sample in zip(figure.axes, map(np.array, SAMPLES)):
    ends = [root(sample, start, each) for each in (False, True) for start in (np.median(sample), sample.mean())]
    print(f"{ax.get_title().replace('θ', 'IGS')}; Newton {ends[0]}, {ends[1]}; secant {ends[2]}, {ends[3]}")

rng = np.random.default_rng(1)
print(f"Rotated quadratics: the share of {CASES} in which IGS finds the minimum")
for condition in (1, 3, 10, 100):
    found = 0
    for _ in range(CASES):
        root = np.diag([1, condition**0.5]) @ np.linalg.qr(rng.normal(size=(2, 2)))[0]
        centre = rng.uniform(-0.8, 0.8, 2)
        result = so.minimize(
            lambda x, r=root, c=centre: np.sum((r @ (x - c)) ** 2), [(-1, 1)] * 2, method="igs", budget=76
        )
        found += np.abs(result.x - centre).max() < 1e-3
    print(f"condition number {condition}: {found / CASES:.0%}")

print("The ill-conditioned regression, whose answer is (10000, -4999)")
design = np.array([[1, 2], [1.0001, 2], [1.0002, 2]])
for name, method in {
    "IGS at 2/3": so.method("igs", ratio=2 / 3),
    "golden IGS": "igs",
    "auto": "auto",
}.items():
    fit = so.calibrate(lambda b: design @ b, [(0, 1e5), (-1e5, 0)], [2, 3, 4], method=method, budget=600, seed=1)
    print(f"{name}: {fit.x.round()}")
