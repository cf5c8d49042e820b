"""Everyday fits with default settings: how many are solved, in how many runs, and whether "converged" is true."""

import harness  # isort: skip
import itertools
import logging
from typing import NamedTuple

import numpy as np
from everyday_fits import BOXES, FAMILIES, HELD_OUT, OUTPUTS, TUNING, Problem
from scipy import optimize

import stochopt as so

PARTS = ("residuals", "converged", "poor", "values")
PEERS = ("COBYQA", "Nelder-Mead")
WRONG_BARS = 0.1  # a standard error that differs by this share from SciPy's is wrong


class Score(NamedTuple):
    solved: bool
    falsely_converged: bool
    clean: bool  # it says converged, and no error bar is flagged
    wrong_bars: bool
    runs: float  # over k + 1


def calibrated(name, instance, box, output, poor, stop):
    problem = Problem(name, instance, box, output, poor)
    settings = {"x0": problem.start, "sigma": problem.given_sigma, "stop": stop, "seed": instance, "progress": False}
    try:
        fit = so.calibrate(problem, problem.bounds, problem.observed, **settings)
    except so.InvalidValue:  # as release 1.1 refuses a start of 0 without bounds
        return Score(False, False, False, False, np.nan)
    if fit.x is None:
        return Score(False, False, False, False, fit.nfev / (problem.k + 1))
    reached = problem.chi_square(fit.x)
    solved = reached <= problem.polished(problem.truth)[1] + 1
    _, polished, spread = problem.polished(fit.x)
    if problem.given_sigma is None:
        spread = spread * np.sqrt(polished / (len(problem.observed) - problem.k))
    wrong_bars = solved and not fit.flags and np.abs(fit.stderr / spread - 1).max() > WRONG_BARS
    is_false = fit.converged and reached > polished + 1
    return Score(solved, is_false, fit.converged and not fit.flags, wrong_bars, fit.nfev / (problem.k + 1))


def solved_from_values(solver, name, instance, box, output):
    problem = Problem(name, instance, box, output)
    budget, seen = 100 * (problem.k + 1), []

    def squares(x):
        with np.errstate(all="ignore"):
            value = np.nan_to_num(np.sum((problem(x) - problem.observed) ** 2), nan=np.inf)
        seen.append((value, np.array(x)))
        if len(seen) >= budget:
            raise harness.Enough
        return value

    def solve():
        if solver not in PEERS:
            so.minimize(
                squares, problem.bounds, x0=problem.start, method=solver, budget=budget, seed=instance, progress=False
            )
            return
        # The peers get each parameter in units of its start, and go on from their best point until the budget ends.
        unit, x = np.where(problem.start, np.abs(problem.start), 1), problem.start
        bounds = None if box == "none" else problem.bounds / unit[:, None]
        while True:
            optimize.minimize(lambda u: min(squares(u * unit), 1e300), x / unit, method=solver, bounds=bounds)
            x = min(seen, key=lambda pair: pair[0])[1]

    try:
        harness.until_enough(solve)
    except so.InvalidValue:
        return False
    return problem.chi_square(min(seen, key=lambda pair: pair[0])[1]) <= problem.polished(problem.truth)[1] + 1


def report(title, jobs, details):
    scores = np.array(harness.in_parallel(calibrated, jobs), dtype=float)
    solved, false, clean, wrong, runs = scores.T
    print(
        f"{title:28} solved {solved.mean():6.1%}  falsely converged {false.mean():5.1%}  "
        f"clean {clean[solved > 0].mean():6.1%}  wrong bars {wrong.mean():5.1%}  "
        f"runs / (k + 1): median {np.nanmedian(runs):.1f}, nine in ten {np.nanquantile(runs, 0.9):.1f}  of {len(jobs)}",
        flush=True,
    )
    for job, score in zip(jobs, map(Score._make, scores)) if details else ():
        if not (score.solved and score.clean) or score.falsely_converged or score.wrong_bars:
            print("   ", job[:4], *(f"{name}={value:.3g}" for name, value in score._asdict().items()))


def main():
    parser = harness.arguments(__doc__, PEERS)
    parser.add_argument("--parts", nargs="+", default=PARTS, choices=PARTS)
    parser.add_argument("--outputs", nargs="+", default=OUTPUTS, choices=OUTPUTS)
    parser.add_argument("--held-out", action="store_true", help="only the families that had no part in tuning")
    parser.add_argument("--instances", type=int, default=6)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    families = TUNING if options.tuning else HELD_OUT if options.held_out else FAMILIES.values()
    names = [family.name for family in families]
    first = 100 if options.tuning else 0
    instances = range(first, first + (1 if options.quick else options.instances))
    for part, stop in (("residuals", None), ("converged", "converged")):
        for output, box in itertools.product(options.outputs, BOXES) if part in options.parts else ():
            jobs = list(itertools.product(names, instances, [box], [output], [False], [stop]))
            report(f"{part}, {output}, {box}", jobs, options.details)
    for box in BOXES if "poor" in options.parts else ():
        several = [name for name in names if FAMILIES[name].has_several_minima]
        many = range(first, first + 3 * len(instances))
        report(f"poor starts, {box}", list(itertools.product(several, many, [box], ["smooth"], [True], [None])), False)
    for solver in harness.chosen(options, PEERS) if "values" in options.parts else ():
        for output in options.outputs:
            jobs = list(itertools.product([solver], names, instances, BOXES, [output]))
            solved = np.reshape(
                harness.in_parallel(solved_from_values, jobs, solver in PEERS and options.cache), (-1, 3)
            )
            shares = ", ".join(f"{box} {share:.1%}" for box, share in zip(BOXES, solved.mean(axis=0)))
            print(f"values, {output}, {solver}: solved {solved.mean():.1%} ({shares})  of {len(jobs)}", flush=True)
            if options.details:
                print("   ", [job[1:4] for job, is_solved in zip(jobs, solved.ravel()) if not is_solved])


if __name__ == "__main__":
    main()
