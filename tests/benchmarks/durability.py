"""What a stored study costs: against Optuna, at 100,000 trials, with 16 workers, and from the shell."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import stochopt as so

BOX = [(-5, 5)] * 10


def timed(function, *given):
    began = time.perf_counter()
    function(*given)
    return time.perf_counter() - began


def steps(study, count):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, float(trial.x @ trial.x))


def against_optuna(folder, _):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    theirs = optuna.create_study(storage=f"sqlite:///{folder}/optuna.db", sampler=optuna.samplers.RandomSampler(1))
    ours = {method: so.Study(BOX, method=method, seed=1, path=folder / f"{method}.db") for method in ("random", "auto")}

    def their_steps(count):
        for _ in range(count):
            trial = theirs.ask()
            theirs.tell(trial, sum(trial.suggest_float(f"x{i}", -5, 5) ** 2 for i in range(10)))

    turns = [[timed(their_steps, 30), *(timed(steps, study, 30) for study in ours.values())] for _ in range(10)]
    reference, *times = (sum(column) / 300 for column in zip(*turns))
    for method, seconds in zip(ours, times):
        print(
            f"ask and tell, {method}: {1e3 * seconds:.2f} ms, "
            f"{seconds / reference:.3f} of Optuna's {1e3 * reference:.0f} ms"
        )


def long_study(folder, quick):
    count, path = 5000 if quick else 100_000, folder / "long.db"
    study = so.Study(BOX, method="zigzag", seed=1, path=path)
    first = timed(steps, study, 1000)
    steps(study, count - 2000)
    last = timed(steps, study, 1000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    reopening = timed(
        subprocess.check_call,
        [sys.executable, "-c", f"import stochopt; stochopt.Study.open({str(path)!r}).ask()"],
    )
    print(
        f"{count} trials: last thousand / first {last / first:.2f}, {peak:.0f} MB, "
        f"a new process asks in {reopening:.2f} s"
    )


def busy_workers(folder, quick):
    nap, runs = 1.0, 16 * (3 if quick else 12)
    simulator = so.Simulator(["sh", "-c", f"sleep {nap}; echo {{{{a}}}}"])
    options = {
        "method": "random",
        "workers": 16,
        "budget": runs,
        "path": folder / "busy.db",
        "progress": False,
    }
    seconds = timed(lambda: so.minimize(simulator, {"a": (0, 1)}, **options))
    print(f"16 workers on 1 s runs: {runs * nap / 16 / seconds:.1%} busy")


def shell(folder, _):
    (folder / "study.toml").write_text("[parameters]\na = [0, 1]\nb = [0, 1]\n")
    commands = (
        [sys.executable, "-c", "import numpy"],
        [Path(sys.executable).with_name("stochopt"), "ask", folder / "study.toml"],
    )
    numpy, ask = map(min, zip(*([timed(subprocess.check_output, command) for command in commands] for _ in range(15))))
    print(f"stochopt ask: {1e3 * ask:.0f} ms, {ask / numpy:.2f} times importing NumPy")


def main():
    parts = {part.__name__: part for part in (long_study, against_optuna, busy_workers, shell)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=list(parts))
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.quick)


if __name__ == "__main__":
    main()
