"""Optima that BBOB lacks: on bounds, on constraints, on a failing region's edge, and with integers.

Each problem is a rotated, curved bowl with a known optimum. The figure is the median number of correct
digits of the value, up to 8, within 200 (k + 1) runs.
"""

import harness  # isort: skip
import numpy as np
from bbob import PEERS

import stochopt as so

KINDS = (
    "bounds",
    "cheap constraints",
    "told constraints",
    "failing region",
    "integers",
    "4 digits",
    "jitter",
)


class Bowl:
    """|r(x)|², made so that `optimum` meets the conditions for the least value under the `normals`."""

    def __init__(self, kind, k, seed):
        self.kind, self.rng = kind, np.random.default_rng([seed, k, 5])
        rng = self.rng
        self.matrix = np.logspace(0, 1, k)[:, None] * np.linalg.qr(rng.normal(size=(k, k)))[0]
        self.optimum, self.space = rng.uniform(-3, 3, k), [(-5, 5)] * k
        self.normals = rng.normal(size=(1 if kind == "failing region" else k // 2, k))
        self.normals *= np.sign(self.normals @ self.optimum)[:, None]
        if kind == "bounds":
            self.optimum[: k // 2], self.normals = 5, np.eye(k)[: k // 2]
        if kind in ("integers", "4 digits", "jitter"):
            self.normals = np.zeros((1, k))
        if kind == "integers":
            self.optimum[: k // 2] = np.rint(self.optimum[: k // 2])
            self.space[: k // 2] = [so.Integer(-5, 5)] * (k // 2)
        self.offset = -np.linalg.solve(self.matrix.T, self.normals.sum(axis=0))

    def exact(self, x):
        z = self.matrix @ (np.array(x, dtype=float) - self.optimum)
        return z + 0.01 * z**3 + self.offset

    def walls(self, x):
        move = np.array(x, dtype=float) - self.optimum
        return self.normals @ move + 0.02 * move @ move

    def residuals(self, x):
        if self.kind == "failing region" and self.walls(x)[0] > 0:
            return np.full(len(x), np.nan)
        if self.kind == "4 digits":
            return np.array([float(f"{value + 50:.3e}") - 50 for value in self.exact(x)])
        jitter = np.random.default_rng(np.array(x, dtype=float).view(np.uint32)).normal(size=len(x))
        return self.exact(x) + 1e-4 * jitter * (self.kind == "jitter")

    def digits(self, x):
        gap = np.inf if x is None else np.sum(self.exact(x) ** 2) - self.offset @ self.offset
        return min(8, -np.log10(max(gap, 1e-9)))


def digits(solver, kind, k, seed, told):
    bowl, budget = Bowl(kind, k, seed), 200 * (k + 1)
    if solver in PEERS:
        tried = []

        def f(x):
            tried.append(bowl.digits(x))
            if len(tried) == budget:
                raise harness.Enough
            return float(np.sum(bowl.residuals(x) ** 2))

        harness.until_enough(PEERS[solver], f, k, budget, np.random.default_rng(seed))
        return max(tried)
    cheap = [bowl.walls] if kind == "cheap constraints" else None
    study = so.Study(bowl.space, method=solver, budget=budget, seed=seed, constraints=cheap)
    while not study.done:
        trial = study.ask()
        residuals, walls = (
            bowl.residuals(trial.x),
            bowl.walls(trial.x) if kind == "told constraints" else None,
        )
        study.tell(trial, **{told: residuals if told == "residuals" else residuals @ residuals}, constraints=walls)
    return bowl.digits(study.result().x)


def main():
    parser = harness.arguments(__doc__, PEERS)
    parser.add_argument("--kinds", nargs="+", default=KINDS, choices=KINDS)
    options = parser.parse_args()
    seeds = range(1) if options.quick else range(21, 28) if options.tuning else range(7)
    for solver in harness.chosen(options, PEERS):
        print(f"{solver}, in 2, 5 and 10 dimensions")
        for kind in KINDS[:1] if solver in PEERS else options.kinds:
            for told in ("value",) if solver in PEERS else ("value", "residuals"):
                found = harness.in_parallel(digits, [(solver, kind, k, s, told) for k in (2, 5, 10) for s in seeds])
                rows = np.reshape(found, (3, -1))
                cells = [f"{np.median(row):5.1f}" + (f" ({row.min():4.1f})" if options.details else "") for row in rows]
                print(f"  {kind:18} {told:10}", *cells, flush=True)


if __name__ == "__main__":
    main()
