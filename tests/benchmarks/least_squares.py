"""The solvers of the least-squares benchmarks, ours and the peers, behind one call.

Each takes (f, box, start, budget, rng), and restarts from uniform points until `f` raises.
"""

import harness
import numpy as np

import stochopt as so


def _finite(f):
    return lambda x: np.clip(np.nan_to_num(f(x), nan=1e50), -1e50, 1e50)


def _starts(box, start, rng):
    yield np.asarray(start, dtype=float)
    while True:
        yield rng.uniform(*box.T)


def scipy_least_squares(f, box, start, budget, rng):
    from scipy.optimize import least_squares

    for x in _starts(box, start, rng):
        least_squares(_finite(f), x, bounds=box.T, x_scale="jac")


def dfo_ls(f, box, start, budget, rng, **settings):
    import dfols

    settings |= {"bounds": tuple(box.T), "maxfun": budget, "scaling_within_bounds": True, "rhoend": 1e-12}
    for x in _starts(box, start, rng):
        dfols.solve(_finite(f), x, do_logging=False, **settings)


def dfo_ls_near(*given):
    """With a first radius of 0.02 of the box, which suits a start that is a fair guess."""
    dfo_ls(*given, rhobeg=0.02)


def _in_unit_box(f, box):
    return lambda u: float(np.sum(_finite(f)(box[:, 0] + np.clip(u, 0, 1) * (box[:, 1] - box[:, 0])) ** 2))


def cobyqa(f, box, start, budget, rng):
    from scipy.optimize import minimize

    options = {"initial_tr_radius": 0.1, "final_tr_radius": 1e-10, "maxfev": budget, "maxiter": 10 * budget}
    for x in _starts(box, start, rng):
        u = (x - box[:, 0]) / (box[:, 1] - box[:, 0])
        minimize(_in_unit_box(f, box), u, method="COBYQA", bounds=[(0, 1)] * len(box), options=options)


def bobyqa(f, box, start, budget, rng):
    import nlopt

    for x in _starts(box, start, rng):
        solver = nlopt.opt(nlopt.LN_BOBYQA, len(box))
        solver.set_lower_bounds(box[:, 0])
        solver.set_upper_bounds(box[:, 1])
        solver.set_min_objective(lambda x, _: float(np.sum(_finite(f)(x) ** 2)))
        solver.set_xtol_rel(1e-11)
        try:
            solver.optimize(x)
        except nlopt.RoundoffLimited:
            continue
        except SystemError as error:  # how NLopt passes on the objective's exception
            raise error.__cause__ from None


def ours(method, told, space=None):
    """`space` stands in for the box where the parameters are on a log scale."""

    def solve(f, box, start, budget, rng):
        options = {
            "method": method,
            "x0": start,
            "budget": budget,
            "progress": False,
            "seed": int(rng.integers(2**31)),
        }
        if told == "residuals":
            so.calibrate(f, space or box, np.zeros(f.size), **options)
        else:
            so.minimize(lambda x: np.sum(f(x) ** 2), space or box, **options)

    return solve


class Counted:
    """Residuals as a solver sees them. It ends the solver at the budget, or when the true squares reach the goal."""

    def __init__(self, evaluate, size, goal, budget):
        """`evaluate` gives the residuals that are seen, and the true ones."""
        self.evaluate, self.size, self.goal, self.budget = evaluate, size, goal, budget
        self.runs, self.solved_at = 0, np.inf

    def __call__(self, x):
        with np.errstate(all="ignore"):
            seen, true = self.evaluate(np.asarray(x, dtype=float))
            self.runs += 1
            if true @ true <= self.goal:
                self.solved_at = self.runs
        if self.runs >= min(self.budget, self.solved_at):
            raise harness.Enough
        return seen
