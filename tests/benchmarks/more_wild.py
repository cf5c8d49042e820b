"""Moré and Wild's 53 least-squares problems, smooth and rough, told residuals and told only their sum."""

import harness  # isort: skip
import least_squares
import numpy as np
from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

NAMES = [name for name, problem in MORE_WILD_PROBLEMS.items() if len(problem["start_x"]) <= 12]
# No setting was chosen on these functions, which give a third of the problems.
HELD_OUT = (
    "helical",
    "freudenstein",
    "kowalik",
    "box_3d",
    "brown_dennis",
    "osborne_two",
    "bdqrtic",
    "heart",
    "jennrich",
    "brown_almost",
)
PEERS = {
    "residuals": {"least_squares": least_squares.scipy_least_squares, "DFO-LS": least_squares.dfo_ls_near},
    "values": {"BOBYQA": least_squares.bobyqa, "COBYQA": least_squares.cobyqa},
}
PROTOCOLS = {
    "residuals": (1e-5, (5, 10, 25)),
    "values": (1e-3, (10, 25, 100)),
}  # share of the first gap; budgets


def cost(solver, name, told, rough, variant):
    """Runs over k + 1 until it is solved. A variant above 0 moves the start by a tenth of its size."""
    problem, rng = MORE_WILD_PROBLEMS[name], np.random.default_rng([variant, NAMES.index(name)])
    start = np.array(problem["start_x"], dtype=float)
    solution = np.abs(start if problem["solution_x"] is None else np.nan_to_num(problem["solution_x"]))
    if variant:
        start = start * (1 + 0.1 * rng.standard_normal(len(start))) + 0.02 * rng.standard_normal(len(start)) * (
            start == 0
        )
    reach = 3 * np.maximum(np.maximum(1, np.abs(start)), np.minimum(solution, 1e4))
    box, k = np.column_stack([start - reach, start + 1.3 * reach]), len(start)

    def evaluate(x):
        true = np.asarray(problem["fun"](x), dtype=float)
        phase = 1e6 * ((x - box[:, 0]) / (box[:, 1] - box[:, 0])) @ np.sqrt(np.arange(k) + 2)
        return true * (1 + 1e-3 * rough * np.sin(phase + np.arange(len(true)))), true

    (share, multiples), first, least = PROTOCOLS[told], evaluate(start)[1], problem["solution_criterion"]
    f = least_squares.Counted(evaluate, len(first), least + share * (first @ first - least), multiples[-1] * (k + 1))
    harness.until_enough(PEERS[told].get(solver) or least_squares.ours(solver, told), f, box, start, f.budget, rng)
    return f.solved_at / (k + 1)


def main():
    parser = harness.arguments(__doc__, [*PEERS["residuals"], *PEERS["values"]])
    parser.add_argument("--told", nargs="+", default=list(PEERS), choices=list(PEERS))
    options = parser.parse_args()
    names = [name for name in NAMES if not (options.tuning and name.startswith(HELD_OUT))][:: 6 if options.quick else 1]
    held_out, variants = (
        np.array([name.startswith(HELD_OUT) for name in names]),
        range(1, 5) if options.tuning else [0],
    )
    panels = {}
    for told in options.told:
        multiples = np.array(PROTOCOLS[told][1])
        print(f"Told {told}: solved, of {len(names)} (of {held_out.sum()} held out), within {multiples} (k + 1) runs")
        for solver in harness.chosen(options, PEERS[told]):
            for rough in (False, True):
                jobs = [(solver, name, told, rough, variant) for name in names for variant in variants]
                costs = np.reshape(
                    harness.in_parallel(cost, jobs, solver in PEERS[told] and options.cache), (len(names), -1)
                )
                solved = (costs[..., None] <= multiples).mean(axis=1)
                steps = np.geomspace(2, multiples[-1], 12)
                curve = steps, (costs[..., None] <= steps).mean(axis=(0, 1))
                panels.setdefault(f"Told {told}, {'rough' if rough else 'smooth'}", {})[solver] = curve
                if options.details:
                    print("  ".join(f"{name} {np.median(row):.1f}" for name, row in zip(names, costs)))
                typical = np.exp(np.log(np.minimum(costs, 2 * multiples[-1])).mean())
                print(
                    f"{solver:14} {'rough' if rough else 'smooth':7}",
                    solved.sum(axis=0),
                    solved[held_out].sum(axis=0),
                    f"cost {typical:.2f}",
                    flush=True,
                )
    if options.plot:
        harness.plot_shares(panels, "runs / (parameters + 1)", "share of the problems solved", options.plot)


if __name__ == "__main__":
    main()
