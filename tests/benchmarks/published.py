"""Published ODE models with measured data: the runs that it takes to match the published fit."""

import harness  # isort: skip
import least_squares
import numpy as np
import petab

import stochopt as so

NAMES = (
    "Boehm_JProteomeRes2014",
    "Bruno_JExpBot2016",
    "Elowitz_Nature2000",
    "Crauste_CellSystems2017",
    "Rahman_MBS2016",
)
HELD_OUT = NAMES[3:]  # no setting was chosen on these
PEERS = {"least_squares": least_squares.scipy_least_squares, "DFO-LS": least_squares.dfo_ls}
MULTIPLES = {"near": 25, "far": 100}


def cost(solver, name, where, number):
    """Runs over k + 1 until it is solved, or else twice the budget."""
    model, rng = petab.load(name), np.random.default_rng(900 + number)

    def to_log(x):
        return np.where(model.log, np.log10(np.where(model.log, x, 1)), x)

    def from_log(z):
        return np.clip(np.where(model.log, 10**z, z), model.low, model.high)

    box, k = np.column_stack([to_log(model.low), to_log(model.high)]), len(model.names)
    ends = np.sort([model.best / 10, model.best * 10], axis=0) if where == "near" else [model.low, model.high]
    while True:
        start = rng.uniform(*(to_log(np.clip(end, model.low, model.high)) for end in ends))
        if np.isfinite(first := model.residuals(from_log(start))).all():
            break

    def evaluate(x):
        return (model.residuals(from_log(x) if solver in PEERS else x),) * 2

    f = least_squares.Counted(evaluate, len(first), model.squares * (1 + 4 / len(first)), MULTIPLES[where] * (k + 1))
    space = [so.Real(*each) for each in zip(model.low.tolist(), model.high.tolist(), model.log.tolist())]
    solve = PEERS.get(solver) or least_squares.ours(solver, "residuals", space)
    harness.until_enough(solve, f, box, start if solver in PEERS else from_log(start), f.budget, rng)
    return min(f.solved_at / (k + 1), 2 * MULTIPLES[where])


def main():
    parser = harness.arguments(__doc__, PEERS)
    parser.add_argument("--starts", type=int, default=4, help="for each model")
    parser.add_argument("--where", nargs="+", default=list(MULTIPLES), choices=list(MULTIPLES))
    options = parser.parse_args()
    names = [name for name in NAMES if not (options.tuning and name in HELD_OUT)]
    starts = [100 * options.tuning + number for number in range(1 if options.quick else options.starts)]
    print(f"Solved, of {len(names) * len(starts)}, and the geometric mean of runs / (k + 1)")
    for solver in harness.chosen(options, PEERS):
        for where in options.where:
            jobs = [(solver, name, where, number) for name in names for number in starts]
            costs = np.reshape(harness.in_parallel(cost, jobs, solver in PEERS and options.cache), (len(names), -1))
            parts = {"all": costs} | ({} if options.tuning else {"held out": costs[-len(HELD_OUT) :]})
            parts |= {name[:5]: row for name, row in zip(names, costs) if options.details}
            cells = [
                f"{title} {(part <= MULTIPLES[where]).sum()}, {np.exp(np.log(part).mean()):.1f}"
                for title, part in parts.items()
            ]
            print(f"{solver:14} {where:5}", "   ".join(cells), flush=True)


if __name__ == "__main__":
    main()
