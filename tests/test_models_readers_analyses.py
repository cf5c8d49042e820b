"""The hooks for models, table readers and analyses, and the built-in model "python"."""

import gc
import json
import textwrap
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import optimize

import stochopt as so
from stochopt.core.registry import registry

T = np.linspace(0, 4, 9)
Y = 2.5 * np.exp(-1.3 * T) + np.random.default_rng(1).normal(0, 0.03, len(T))
TRUTH = pytest.approx(optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, Y, [2, 1])[0], rel=1e-3)
SPACE = {"a": (0, 5), "k": (0.1, 4)}
COLUMNS = 'return {"time": t, "y": x["a"] * np.exp(-x["k"] * t), "half": np.log(2) / x["k"]}'
PYTHON = 'model = { name = "python", function = "decay.py:simulate" }\n'
OUTPUT = 'output = { column = "y", key_column = "time" }\n'
WRITES_A_CUBE = """command = ["{{python}}", "-c", "open('out.cube', 'w')", "{{a}}", "{{k}}"]\n"""


def write(simulator=PYTHON + OUTPUT, body=COLUMNS, top="", rest="", signature="x", file="measured.csv"):
    Path("case").mkdir(exist_ok=True)
    Path("case/measured.csv").write_text("t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(T, Y)))
    code = (
        f"import numpy as np\nt = np.linspace(0, 4, 17)\ndef simulate({signature}):\n{textwrap.indent(body, '    ')}\n"
    )
    Path("case/decay.py").write_text(code)
    Path("case/study.toml").write_text(
        f"seed = 1\n{top}\n[parameters]\na = [0, 5]\nk = [0.1, 4]\n[simulator]\n{simulator}\n"
        f'[observations]\nfile = "{file}"\ncolumn = "y"\nkey = "t"\n{rest}'
    )
    return so.Case.read("case/study.toml")


def answer(fit):
    return list(fit.x.values())


@pytest.fixture
def plugin():
    """Registers one hook for the length of a test."""
    registered = []

    def register(hook, **factories):
        entries = {name.replace("dot_", "."): factory for name, factory in factories.items()}
        registered.append(type("Plugin", (), {hook: so.hookimpl(lambda self: entries)})())
        so.register(registered[-1])

    yield register
    for each in registered:
        registry().remove(each)


@pytest.mark.parametrize(
    ("simulator", "body"),
    [
        (PYTHON + OUTPUT, COLUMNS),
        (PYTHON, 'return t, x["a"] * np.exp(-x["k"] * t)'),
        (PYTHON, 'return {"t": t, "y": x["a"] * np.exp(-x["k"] * t)}'),
        (PYTHON + 'output = { column = "y" }', 'return {"y": (t, x["a"] * np.exp(-x["k"] * t)), "other": [1, 2]}'),
        (
            PYTHON + 'output = { column = "y", key_column = "time", where = { site = "B" } }',
            'y = x["a"] * np.exp(-x["k"] * t)\n'
            'return {"time": [*t, *t], "y": [*(2 * y), *y], "site": ["A"] * 17 + ["B"] * 17}',
        ),
    ],
)
def test_a_python_function_is_fitted_from_a_study_file(simulator, body):
    assert answer(write(simulator, body).run()) == TRUTH


def test_it_has_the_commands(cli):
    rest = '[[predictions]]\nname = "half"\noutput = { column = "half" }\n'
    write(PYTHON + 'output = { column = "y" }', f'print("working")\n{COLUMNS.replace("time", "t")}', rest=rest)
    assert cli("check", "case/study.toml", "--each")[0] == 0
    fit = json.loads(cli("run", "case/study.toml", "--json")[1])
    found = json.loads(cli("predict", "case/study.toml", "--json")[1])
    assert found["predictions"]["half"]["value"] == pytest.approx(np.log(2) / fit["x"]["k"]) and found["nfev"] == 0
    assert cli("report", "case/study.toml", "r.html")[0] == 0 and "decay.py:simulate" in Path("r.html").read_text()


@pytest.mark.parametrize("file", ["decay.py", "shape.py"])
def test_a_change_to_its_file_or_to_a_module_beside_it_is_noticed(file):
    Path("case").mkdir()
    Path("case/shape.py").write_text("gain = 1\n")
    first = write(body='import shape\nreturn {"time": t, "y": shape.gain * 1 * x["a"] * np.exp(-x["k"] * t)}').run()
    Path("case", file).write_text(
        Path("case", file).read_text().replace("gain = 1", "gain = 2.").replace("* 1 *", "* 2 *")
    )
    with pytest.raises(so.InvalidValue, match=f"the file {file} changed"):
        so.Case.read("case/study.toml").run()
    assert so.Case.read("case/study.toml").run(revise=True).x["a"] == pytest.approx(first.x["a"] / 2, rel=1e-3)


@pytest.mark.long
def test_an_exception_a_crash_or_a_hang_fails_one_trial():
    faults = 'import os, time\nif x["a"] > 4.5: os._exit(3)\nif x["a"] > 3.5: time.sleep(60)\nif x["a"] > 3: 1 / 0\n'
    case = write(PYTHON + OUTPUT + "timeout = 2", faults + COLUMNS)
    reasons = [case.run(path=None, budget=1, x0={"a": a}, workers=2).trials[0].reason for a in (4.8, 4, 3.2, 2)]
    assert reasons == ["the worker process died", "timed out after 2 s", "ZeroDivisionError: division by zero", None]


def test_it_gets_a_seed_if_it_asks_for_one():
    case = write(PYTHON, "return t, seed + 0 * t", top="noisy = true", signature="x, seed")
    trials = case.run(budget=4, method="random").trials
    assert [trial.predictions[0] for trial in trials] == [trial.seed for trial in trials]


@pytest.mark.parametrize(
    ("simulator", "body", "words"),
    [
        (PYTHON.replace("simulate", "simulat"), COLUMNS, "simulate"),
        (PYTHON, "return (", "not valid Python"),
        (PYTHON + 'command = ["a"]', COLUMNS, "takes no command"),
        (PYTHON + 'output = { file = "a.csv" }', COLUMNS, "take no file"),
        ('model = { name = "pyhton" }', COLUMNS, "python"),
    ],
)
def test_a_mistake_is_refused_before_any_run(simulator, body, words):
    with pytest.raises(so.InvalidValue, match=words):
        write(simulator, body).run()


class Decay:
    def __init__(self, gain=1.0, folder=None):
        self.gain, self.folder, self.calls = gain, folder, 0

    def __call__(self, x):
        self.calls += 1
        return {"time": T, "y": self.gain * x["a"] * np.exp(-x["k"] * T)}

    def fingerprint(self):
        return str(self.gain)

    def check_parameters(self, names, in_formulas):
        if stray := set(names) - set(in_formulas) - {"a", "k"}:
            raise so.InvalidValue(f"It has no {stray}.")


def test_a_plugins_model_gets_its_settings_and_its_folder(plugin):
    plugin("stochopt_models", decay=Decay)
    case = write('model = { name = "decay", gain = 1 }\n' + OUTPUT)
    assert answer(case.run()) == TRUTH and case.simulator.model.folder == Path("case").absolute()
    with pytest.raises(so.InvalidValue, match="the model changed"):
        write('model = { name = "decay", gain = 2 }\n' + OUTPUT).run()


def test_any_model_serves_a_case_and_a_call():
    observed = so.Series(Y, keys=T, name="y")
    output = {"column": "y", "key_column": "time"}
    assert (
        answer(so.Case(path="a.toml", space=SPACE, simulator=Decay(), observed=observed, output=output).run()) == TRUTH
    )
    fit = so.calibrate(Decay(), SPACE, observed, path="b.db")
    with pytest.raises(so.InvalidValue, match="the model changed"):
        so.calibrate(Decay(2), SPACE, observed, path="b.db")
    with pytest.raises(so.InvalidValue, match="has no {'c'}"):
        so.calibrate(Decay(), SPACE | {"c": 1.0}, observed)
    first, same, other = Decay(2), Decay(2), Decay(3)
    values = [fit.predict(model).value for model in (first, same, other)]
    assert same.calls == 0 < other.calls and values[2][9:] == pytest.approx(1.5 * values[1][9:])


def test_a_table_reader_serves_observations_and_outputs(plugin):
    plugin("stochopt_table_readers", dot_npz=lambda path: dict(np.load(path)))
    Path("case").mkdir()
    np.savez("case/measured.npz", t=[*T, *T], y=[*Y, *(9 * Y)], quality=["good"] * 9 + ["poor"] * 9)
    code = "import numpy as np; t = np.arange(9) / 2; np.savez('out.npz', t=t, y={{a}} * np.exp(-{{k}} * t))"
    simulator = f'command = ["{{{{python}}}}", "-c", "{code}"]\noutput = {{ file = "out.npz" }}'
    case = write(simulator, file="measured.npz", rest='where = { quality = "good" }')
    (trial,) = case.run(budget=1).trials
    assert trial.residuals**2 == pytest.approx((trial.x["a"] * np.exp(-trial.x["k"] * T) - Y) ** 2)
    Path("case/measured.npz").write_text("broken")
    with pytest.raises(so.InvalidValue, match="Cannot read measured.npz"):
        so.Case.read("case/study.toml")


def test_a_reader_that_takes_the_request_may_select_for_itself(plugin):
    requests = []

    def read(path, request):
        requests.append(request)
        return {"t": T, "y": Y}

    plugin("stochopt_table_readers", dot_cube=read)
    Path("a.cube").touch()
    so.Series.read("a.cube", column="y", key="t", where={"depth": 3})
    assert (requests[0].columns, requests[0].keys, requests[0].where) == (("y",), ("t",), {"depth": 3})


def test_a_reader_is_told_which_optional_column_holds_the_values(plugin):
    requests = []
    plugin("stochopt_table_readers", dot_cube=lambda path, request: requests.append(request) or {"t": T, "y": Y})
    write(WRITES_A_CUBE + 'output = { file = "out.cube" }').run(budget=1)
    assert (requests[0].columns, requests[0].optional, requests[0].likely_column) == ((), ("t", "y"), "y")


def test_a_reader_may_select_an_output_for_itself(plugin):
    plugin("stochopt_table_readers", dot_cube=lambda path, request: {"t": T, "y": Y})
    case = write(WRITES_A_CUBE + 'output = { file = "out.cube", column = "y", where = { depth = 3 } }')
    assert case.run(budget=1).trials[0].predictions == pytest.approx(Y)


def test_marks_and_dates_are_matched_in_the_type_that_a_reader_gives(plugin):
    hours = np.array(["2020-01-01T00", "2020-01-01T06", "2020-01-01T12"], dtype="datetime64[h]")
    plugin("stochopt_table_readers", dot_cube=lambda path: {"t": hours, "y": np.float32([1, -999.9, 3])})
    series = so.Series.read("a.cube", "y", where={"t": ["2020-01-01", "2020-01-01 06:00"]}, missing=-999.9)
    np.testing.assert_array_equal(series.values, [1, np.nan])


def test_init_and_check_describe_a_readers_columns(plugin, cli):
    days = np.datetime64("2020-01-01") + np.arange(3)
    columns = {"well": np.repeat(["north", "south"], 3), "day": np.tile(days, 2), "head": np.arange(6.0)}
    plugin("stochopt_table_readers", dot_cube=lambda path: columns)
    Path("a.cube").touch()
    assert cli("init", "--observations", "a.cube")[0] == 0
    observations = Path("study.toml").read_text().partition("[observations]")[2]
    assert all(line in observations for line in ('column = "head"', 'key = "day"', 'by = "well"'))
    Path("study.toml").write_text(f"[parameters]\na = [0, 1]\n[observations]{observations}")
    assert "a.cube: 6 rows of data; columns well, day, head." in cli("check", "study.toml")[1]


@attrs.frozen
class Scanned:
    rises: dict
    warnings: list


@attrs.frozen
class Scan:
    count: int = 4
    stated: int = 8
    title = "A <scan>"

    def cost(self, fit):
        return self.stated

    def run(self, fit, evaluate):
        rises = {}
        for name in fit.x:
            trials = evaluate([fit.x | {name: fit.x[name] + 0.1 * step} for step in range(1, self.count + 1)])
            rises[name] = trials[-1].value - fit.fun
        return Scanned(rises, ["It is coarse."])


@pytest.mark.parametrize("noisy", [False, True])
def test_an_analysis_goes_on_after_an_interruption(plugin, noisy):
    plugin("stochopt_analyses", scan=Scan)
    calls = []

    def model(x):
        if len(calls) == 5 and not calls.append(None):
            raise KeyboardInterrupt
        calls.append(x)
        return x["a"] * np.exp(-x["k"] * T)

    so.calibrate(lambda x: x["a"] * np.exp(-x["k"] * T), SPACE, Y, path="s.db", budget=60, noisy=noisy)
    with pytest.raises(KeyboardInterrupt):
        so.Calibration.open("s.db").result().analyse("scan", model)
    fit = so.Calibration.open("s.db").result()
    found = fit.analyse("scan", model)
    moved = (fit.x["a"] + 0.4) * np.exp(-fit.x["k"] * T)
    assert found.rises["a"] == pytest.approx(np.sum((moved - Y) ** 2) - fit.fun)
    assert len(calls) == 8 + 1 and so.Calibration.open("s.db").result().nfev == fit.nfev


def test_an_analysis_prints_goes_to_json_and_is_in_the_report(plugin, cli):
    plugin("stochopt_analyses", scan=Scan)
    write().run()
    _, printed, said = cli("analyse", "case/study.toml", "scan", "--set", "count=2")
    assert "at most 8 runs" in said and "rises" in printed and "Warning: It is coarse." in printed
    assert set(json.loads(cli("analyse", "case/study.toml", "scan", "--json")[1])["rises"]) == {"a", "k"}
    cli("report", "case/study.toml", "r.html")
    assert "A &lt;scan&gt;" in Path("r.html").read_text(encoding="utf-8")
    assert (
        "more than the 3 runs" in cli("analyse", "case/study.toml", "scan", "--set", "count=20", "--set", "stated=3")[2]
    )


@pytest.mark.long
def test_the_built_in_analyses_are_registered_too(cli):
    case = write(rest="sigma = 0.03")
    fit = case.run()
    assert fit.analyse("profile", case.simulator, parameters="k") == fit.profile(case.simulator, parameters="k").run()
    for name, key in (("posterior", "intervals"), ("sensitivity", "total")):
        own = json.loads(cli(name.replace("posterior", "sample"), "case/study.toml", "--budget", 24, "--json")[1])
        assert json.loads(cli("analyse", "case/study.toml", name, "--set", "budget=24", "--json")[1])[key] == own[key]


def test_a_new_parameter_keeps_the_runs_only_if_the_function_cannot_use_it():
    def nfev_with(name, body):
        gc.collect()  # Windows cannot remove the file while the last study holds it
        Path("case/study.db").unlink(missing_ok=True)
        write(body=body).run(budget=5)
        toml = Path("case/study.toml")
        toml.write_text(toml.read_text().replace("[simulator]", f'{name} = {{ formula = "2 * a" }}\n[simulator]'))
        return so.Case.read(toml).study(revise=True).result().nfev

    optional = COLUMNS.replace('x["a"] *', 'x.get("gain", 1) * x["a"] *')
    assert (nfev_with("twice", optional), nfev_with("gain", optional)) == (5, 0)
    assert nfev_with("twice", "x = dict(x)\n" + COLUMNS) == 0


def test_a_module_that_is_found_at_run_time_must_be_listed():
    Path("case/lib").mkdir(parents=True)
    Path("case/lib/far_shape.py").write_text("gain = 1\n")
    body = f"import sys\nsys.path.insert(0, {str(Path('case/lib').absolute())!r})\nimport far_shape\n{COLUMNS}"
    with pytest.raises(so.StochoptError, match='files = ."lib/far_shape.py".'):
        write(body=body).run()
    assert answer(write(PYTHON.replace(" }", ', files = ["lib"] }') + OUTPUT, body).run()) == TRUTH


def test_a_prediction_or_a_name_that_is_added_keeps_the_runs(cli):
    body = COLUMNS.replace("time", "t")
    first = write(PYTHON, body).run()
    case = write(PYTHON, body, rest='name = "level"\n[[predictions]]\nname = "half"\noutput = { column = "half" }')
    assert case.run().nfev == first.nfev and answer(case.run(path=None)) == TRUTH
    found = json.loads(cli("predict", "case/study.toml", "--json")[1])["predictions"]
    assert found["half"]["value"] == pytest.approx(np.log(2) / first.x["k"])


def test_a_function_that_exits_fails_its_run():
    assert write(body="raise SystemExit(3)").run(budget=1).trials[0].reason == "the function called sys.exit(3)"


@pytest.mark.long
@pytest.mark.parametrize("edited", ["gain = 1.5\n", "gain = (\n"], ids=["another model", "half written"])
def test_a_new_worker_does_not_import_a_module_that_was_edited_meanwhile(edited):
    Path("case").mkdir()
    Path("case/shape.py").write_text("gain = 1\n")
    dies = 'import os\nif os.path.exists(__file__ + ".dies"):\n    os.remove(__file__ + ".dies"), os._exit(3)\n'
    write(PYTHON + OUTPUT + "timeout = 60", dies + 'return {"time": t, "y": gain * x["a"] * np.exp(-x["k"] * t)}')
    Path("case/decay.py").write_text("from shape import gain\n" + Path("case/decay.py").read_text())

    def edit(trial):
        if trial.id == 1:
            Path("case/shape.py").write_text(edited)
            Path("case/decay.py.dies").touch()

    with pytest.raises(so.StochoptError, match="the file shape.py changed while the study ran"):
        so.Case.read("case/study.toml").run(callback=edit)
    Path("case/shape.py").write_text("gain = 1\n")
    fit = so.Case.read("case/study.toml").run()
    assert answer(fit) == TRUTH and [trial.id for trial in fit.trials if trial.status == "failed"] == [2]


def test_an_edit_to_a_module_that_is_already_imported_does_not_stop_the_study():
    Path("case").mkdir()
    Path("case/shape.py").write_text("gain = 1\n")
    case = write(body='import shape\nreturn {"time": t, "y": shape.gain * x["a"] * np.exp(-x["k"] * t)}')
    assert answer(case.run(callback=lambda trial: Path("case/shape.py").write_text("gain = 1.5\n"))) == TRUTH


@pytest.mark.parametrize("changed", ["case/rain.csv", "north/rain.csv", "south/rain.csv"])
def test_listed_files_of_one_name_all_count(changed):
    for folder in ("case", "north", "south"):
        Path(folder).mkdir()
        Path(folder, "rain.csv").write_text("1\n")
    files = json.dumps(["rain.csv", "../north/*.csv", str(Path("south/rain.csv").absolute())])
    write(PYTHON.replace(" }", f", files = {files} }}") + OUTPUT).run(budget=2)
    Path(changed).write_text("2\n")
    with pytest.raises(so.InvalidValue, match="rain.csv changed"):
        so.Case.read("case/study.toml").run()
