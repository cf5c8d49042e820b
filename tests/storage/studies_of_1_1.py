"""Studies in the states that users leave them in. Release 1.1 stored them, by

    python tests/storage/studies_of_1_1.py tests/storage/fixtures/format-2

Each has a database, and a JSON of what that release read from it. Those that run a simulator have a study file too.
A released format's fixtures are never written again.
"""

import contextlib
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import stochopt as so

STOCHOPT = [sys.executable, "-m", "stochopt"]
TIMES = np.array([0, 0.5, 1, 1.5, 2, 3])
MEASURED = [2.517, 1.346, 0.698, 0.291, 0.231, 0.073]
DOUBLE_DOSE = [4.973, 2.639, 1.381, 0.726, 0.373, 0.129]
SPACE = {"a": (0, 5), "k": (0.1, 4)}

# The study files name it by {{python}}, so that no fingerprint is of a program that differs between machines.
SIMULATOR = """\
import math
import os
import random
import sys
import time

with open(os.environ["RUN_LOG"], "a+") as log:
    print(*sys.argv[1:], file=log)
    log.seek(0)
    if str(len(log.readlines())) == os.environ.get("HANG_IN_RUN"):
        time.sleep(60)

with open("decay.in") as file:
    a, k = map(float, file.readline().split())
dose = float(sys.argv[1])
if len(sys.argv) > 2:
    if a > 3.5:
        sys.exit("the solver diverged")
    print((a - 2.5) ** 2 + (k - 1.3) ** 2 + random.Random(int(sys.argv[2])).gauss(0, 0.05))
else:
    print("t,y,area")
    for t in (0, 0.5, 1, 1.5, 2, 3):
        y = dose * a * math.exp(-k * t)
        print(t, y, (dose * a - y) / k, sep=",")
"""
# The fields are narrow, so that every processor rounds the points of a prediction to those that are stored.
SHARED_FILES = {
    "decay.sim": SIMULATOR,
    "decay.tpl": "{{a:10}} {{k:10}}\n",
    "commented.tpl": "{{a:10}} {{k:10}}\n# the size and the rate\n",
    "decay.csv": "t,single,double\n" + "".join(f"{t},{y},{z}\n" for t, y, z in zip(TIMES, MEASURED, DOUBLE_DOSE)),
}
PARAMETERS = """\
seed = 1

[parameters]
a = [0, 5]
k = { low = 0.1, high = 4, log = true }
"""
PROGRAM = """
[simulator]
command = ["{{python}}", "-I", "-S", "decay.sim", "{{dose}}"]
templates = { "decay.in" = "decay.tpl" }
output = { column = "y", key_column = "t" }
"""
OBSERVATIONS = """
[observations]
file = "decay.csv"
column = "single"
key = "t"
sigma = 0.05
"""
EXPERIMENTS = """
[[experiments]]
name = "single"
inputs = { dose = 1 }
observations = { file = "decay.csv", column = "single", key = "t", sigma = 0.05 }

[[experiments]]
name = "double"
inputs = { dose = 2 }
observations = { file = "decay.csv", column = "double", key = "t", sigma = 0.05 }
"""
PREDICTIONS = """
[[predictions]]
name = "area"
output = { column = "area" }
key = "t"
at = [1, 3]

[[predictions]]
name = "after a triple dose"
output = { column = "y" }
key = "t"
at = [2]
inputs = { dose = 3 }
"""
ONE_EXPERIMENT = PARAMETERS + "dose = 1\n" + PROGRAM + OBSERVATIONS


def command(*arguments):
    return subprocess.run([*STOCHOPT, *arguments], capture_output=True, text=True, check=True).stdout


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def logged_runs():
    """The models' own record of their runs, a line for each."""
    log = Path(os.environ["RUN_LOG"])
    if not log.exists():
        return []
    return log.read_text().splitlines()


# Studies of a simulator


def store_experiments():
    Path("experiments.toml").write_text("budget = 24\n" + PARAMETERS + PROGRAM + EXPERIMENTS)
    command("run", "experiments.toml")


def store_killed():
    """Killed in the second experiment of its sixth trial, which the dead loop still holds."""
    Path("killed.toml").write_text("budget = 24\n" + PARAMETERS + PROGRAM + EXPERIMENTS)
    with subprocess.Popen([*STOCHOPT, "run", "killed.toml"], env=os.environ | {"HANG_IN_RUN": "12"}) as loop:
        while len(logged_runs()) < 12:
            assert loop.poll() is None
            time.sleep(0.1)
        loop.kill()


def store_chain():
    """Four revisions. The last changes the simulator, which sets aside all the runs before it."""
    Path("chain.toml").write_text("budget = 6\n" + ONE_EXPERIMENT)
    command("run", "chain.toml")
    for old, new, flag, budget in [
        ("a = [0, 5]", "a = [0, 2.8]", "--revise", 9),
        ("sigma = 0.05", "sigma = 0.1", "--revise", 12),
        ('"decay.tpl"', '"commented.tpl"', "--keep-runs", 15),
        ('"{{dose}}"]', '"{{dose:.1f}}"]', "--revise", 18),
    ]:
        edit("chain.toml", old, new)
        edit("chain.toml", f"budget = {budget - 3}", f"budget = {budget}")
        command("run", "chain.toml", flag)


def store_predicted():
    """One prediction is read from the fit's own runs, and the other needs runs of its own."""
    Path("predicted.toml").write_text("budget = 24\n" + ONE_EXPERIMENT + PREDICTIONS)
    command("run", "predicted.toml")
    return {
        "predictions": json.loads(command("predict", "predicted.toml", "--json"))["predictions"],
        "profile": json.loads(command("profile", "predicted.toml", "--run", "--json"))["intervals"],
    }


def store_seeded():
    """No observations: a noisy simulator prints one number, or fails."""
    Path("seeded.toml").write_text("budget = 30\nnoisy = true\n" + PARAMETERS + PROGRAM)
    edit("seeded.toml", '"{{dose}}"]', '"1", "{{seed}}"]')
    edit("seeded.toml", 'output = { column = "y", key_column = "t" }\n', "")
    for number in range(20):  # with no room left to keep a run's folder, no trial's reason names a path
        Path("seeded.failed", str(number)).mkdir(parents=True)
    command("run", "seeded.toml")


# Studies of a Python function


def decay(x):
    with open(os.environ["RUN_LOG"], "a") as log:
        print(x["a"], x["k"], file=log)
    return x["a"] * np.exp(-x["k"] * TIMES)


def squared_error(x):
    return float(np.sum((decay(x) - MEASURED) ** 2))


def store_offered():
    """By ask and tell: a result that was added, a failure, two trials that are out, and one that is on offer again."""
    study = so.Study(SPACE, budget=40, seed=1, workers=4, path="offered.db")
    known = {"a": 2.0, "k": 1.0}
    study.add(known, squared_error(known))
    for _ in range(6):
        trial = study.ask()
        study.tell(trial, squared_error(trial.x))
    lost, _, offered, _ = study.ask(4)
    study.fail(lost, "the node was lost")
    study.reoffer(offered)


def store_probing():
    """In the middle of the runs for error bars: one is told, and one is out."""
    study = so.Calibration(SPACE, MEASURED, budget=24, seed=1, path="probing.db")
    while True:
        trial = study.ask()
        study.tell(trial, decay(trial.x))
        if trial.purpose == "error bars":
            break
    assert study.ask().purpose == "error bars"


def store_ended():
    """With no budget and no rule, it ended when several starts agreed."""
    run("ended", seed=1)


def store_converged():
    run("converged", stop="converged", seed=1)


def store_paused():
    run("paused", budget=24, seed=1, callback=lambda trial: trial.id == 5)


STORERS = {
    "experiments": store_experiments,
    "killed": store_killed,
    "chain": store_chain,
    "predicted": store_predicted,
    "seeded": store_seeded,
    "offered": store_offered,
    "probing": store_probing,
    "ended": store_ended,
    "converged": store_converged,
    "paused": store_paused,
}


# Opening, resuming and reading, in the current folder


def has_study_file(name):
    return Path(f"{name}.toml").exists()


def opened(name):
    if has_study_file(name):
        return so.Case.read(f"{name}.toml").stored_study()
    if name == "offered":
        return so.Study.open("offered.db")
    return so.Calibration.open(f"{name}.db")


def run(name, **changes):
    if has_study_file(name):
        return so.Case.read(f"{name}.toml").run(**changes)
    if name == "offered":
        return so.minimize(squared_error, SPACE, path="offered.db", **changes)
    return so.calibrate(decay, SPACE, MEASURED, path=f"{name}.db", **changes)


def resume(name, **changes):
    """A loop never takes back a trial that `ask` handed out, so those are offered again first."""
    study = opened(name)
    for trial in study.pending:
        if trial.holder == "ask":
            study.reoffer(trial)
    return run(name, **changes)


def as_data(value):
    """As JSON holds it, with None for NaN."""
    if isinstance(value, dict):
        return {key: as_data(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_data(each) for each in value]
    if isinstance(value, float) and math.isnan(value):
        return None
    return value


def fields(record, names):
    return {name: as_data(getattr(record, name)) for name in names.split()}


def reading(study):
    """What every later release must read from the study. The error bars are worked out, and the rest is stored."""
    result = study.result()
    found = {
        "trials": [fields(trial, "id x status value reason origin purpose seed predictions") for trial in study.trials],
        "pending": [trial.id for trial in study.pending],
        "budget": study.budget,
        "answer": fields(result, "x fun fun_stderr nfev nfailed success converged"),
    }
    if isinstance(result, so.Fit):
        found["fit"] = fields(result, "rmse predictions stderr covariance flags")
    return found


def write_json(path, expected):
    """With a line for each trial."""
    trials = ",\n".join(json.dumps(trial) for trial in expected["trials"])
    others = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in expected.items() if key != "trials"]
    path.write_text("{\n" + ",\n".join([*others, f'"trials": [\n{trials}\n]']) + "\n}\n")


def store(name, target):
    for file, text in SHARED_FILES.items():
        Path(file).write_text(text)
    os.environ["RUN_LOG"] = os.path.abspath("runs.log")
    followed = STORERS[name]() or {}
    assert not (target / f"{name}.db").exists()
    for file in [*SHARED_FILES, f"{name}.db", f"{name}.toml"]:
        if Path(file).exists():
            shutil.copy(file, target)
    expected = reading(opened(name)) | followed
    runs_before = len(logged_runs())
    resumed = resume(name)
    expected["resumed"] = fields(resumed, "x fun") | {"new runs": len(logged_runs()) - runs_before}
    if isinstance(resumed, so.Fit):
        expected["resumed"] |= fields(resumed, "stderr")
    write_json(target / f"{name}.json", expected)


if __name__ == "__main__":
    assert so.__version__ == "1.1.0"
    target = Path(sys.argv[1]).absolute()
    for name in STORERS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            store(name, target)
