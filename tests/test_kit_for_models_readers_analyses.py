"""The kit's checks of models, table readers and analyses: the built-ins pass each, and a faulty plugin fails it."""

import importlib
import json
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import built_in, script

import stochopt as so
from stochopt.core import registry

X = {"a": 2.0, "k": 1.0}


def fails(subject, check, words, **given):
    (case,) = [case for case in so.testing.cases(subject, **given) if str(case).endswith(f"-{check}")]
    with pytest.raises(so.testing.CheckFailed, match=words):
        case()


# Models


def test_the_built_in_models_pass():
    Path("decay.py").write_text(
        "import random\ndef simulate(x, seed):\n    return [x['a'], random.Random(seed).random()]"
    )
    python = registry.factory("model", "python")("decay.py:simulate")
    simulator = so.Simulator(script("print({{a}} * {{k}})"))
    so.testing.check(python, simulator, x=X)


def with_gaps(x):
    return pd.DataFrame({"site": ["A", None], "y": [x["a"], np.nan]})


def test_a_plain_function_may_give_a_data_frame_with_gaps():
    so.testing.check(with_gaps, x=X)


class Sound:
    def __init__(self):
        self.runs = 0
        self.outputs = np.zeros(1)

    def __call__(self, x):
        self.runs += 1
        return [x["a"]]


class Silent(Sound):
    def __call__(self, x):
        pass


class Choosy(Sound):
    def check_parameters(self, names):
        pass


class ConvertsInPlace(Sound):
    def __call__(self, x):
        x["k"] /= 60
        return [x["k"]]


class NeverReset(Sound):
    def __call__(self, x):
        self.outputs += x["a"]
        return self.outputs


class KeepsALock(Sound):
    def __call__(self, x):
        self.lock = threading.Lock()
        return [x["a"]]


class LosesASetting:
    def __init__(self, gain=1):
        self.gain = gain

    def __call__(self, x):
        return [self.gain * x["a"]]

    def __reduce__(self):
        return LosesASetting, ()


class NumberForFingerprint(Sound):
    def fingerprint(self):
        return 3


class CountInFingerprint(Sound):
    def fingerprint(self):
        return str(vars(self))


class AddressInFingerprint(Sound):
    def fingerprint(self):
        return repr(self)


@pytest.mark.parametrize(
    ("model", "check", "words"),
    [
        (Silent(), "runs", "returned None"),
        (Choosy(), "runs", "TypeError: .*check_parameters"),
        (ConvertsInPlace(), "x_unchanged", "Work on a copy"),
        (NeverReset(), "same_result", "Reset its state"),
        (KeepsALock(), "pickling", "__getstate__"),
        (LosesASetting(2), "pickling", "another result"),
        (NumberForFingerprint(), "fingerprint", "a text or bytes"),
        (CountInFingerprint(), "fingerprint", "changed after a run"),
        (AddressInFingerprint(), "fingerprint", r"id\(\)"),
    ],
)
def test_a_faulty_model_fails_with_advice(model, check, words):
    fails(model, check, words, x=X)


def test_a_fingerprint_that_holds_only_in_one_process_fails(monkeypatch):
    code = "class Model:\n    def __call__(self, x): return 1\n    def fingerprint(self): return str(hash('a'))\n"
    Path("hashed_model.py").write_text(code)
    monkeypatch.syspath_prepend(Path.cwd())
    fails(importlib.import_module("hashed_model").Model(), "fingerprint", "another process", x=X)


# Table readers

TABLE = {"site": ["A", "B", "A"], "t": [0, 1, 2], "y": [1.5, 2.5, float("nan")]}


@pytest.fixture
def sample():
    Path("sample.json").write_text(json.dumps(TABLE))
    return "sample.json"


@pytest.mark.parametrize("suffix", built_in("table"))
def test_the_built_in_readers_pass(suffix):
    frame = pd.DataFrame(TABLE)
    if suffix == ".xlsx":
        frame.to_excel("sample.xlsx", index=False)
    else:
        frame.to_csv(f"sample{suffix}", index=False, sep="\t" if suffix == ".tsv" else ",")
    so.testing.check(registry.factory("table", suffix), sample=f"sample{suffix}")


def read(path):
    return json.loads(path.read_text())


def selects_for_itself(path, request):
    frame = pd.DataFrame(read(path))
    for column, wanted in request.where.items():
        frame = frame[frame[column] == wanted]
    return frame[[*request.columns, *request.keys]] if request.columns else frame


def test_a_reader_may_ignore_the_request_or_select_for_itself(sample):
    so.testing.check(read, selects_for_itself, sample=sample)


def rewrites(path):
    table = read(path)
    path.write_text(json.dumps(table, indent=1))
    return table


def swallows_errors(path):
    try:
        return read(path)
    except ValueError:
        return {}


def leaving_out(*parts):
    def reader(path, request):
        wanted = {"columns": request.columns, "keys": request.keys, "where": request.where}
        names = [name for part in wanted if part not in parts for name in wanted[part]]
        return {name: column for name, column in read(path).items() if name in names or not request.columns}

    return reader


@pytest.mark.parametrize(
    ("reader", "check", "words"),
    [
        (lambda path: list(read(path).values()), "columns", "by their names"),
        (lambda path: dict(enumerate(read(path).values())), "columns", "each name a text"),
        (lambda path: {"y": np.ones((2, 3))}, "columns", "Flatten"),
        (lambda path: {"y": [1.5, None]}, "columns", "Give NaN"),
        (lambda path: {"y": ["1.5"]}, "columns", "no numbers"),
        (rewrites, "columns", "changed the file"),
        (lambda path: json.load(path.open()), "file_closed", "`with` block"),
        (lambda path: {"y": np.memmap(path, mode="r")}, "file_closed", "copy the columns"),
        (swallows_errors, "corrupt_file", "took garbage for a table"),
        (lambda path: json.loads(path.read_text().splitlines()[0]), "corrupt_file", "empty file .*IndexError"),
        (leaving_out("keys"), "narrower_request", "'site' is missing"),
        (lambda path, request: read(path) | {n: read(path)[n] for n in request.optional}, "narrower_request", "absent"),
        (leaving_out("where"), "selected_rows", "other rows"),
    ],
)
def test_a_faulty_reader_fails_with_advice(sample, reader, check, words):
    fails(reader, check, words, sample=sample)
    assert Path(sample).read_text() == json.dumps(TABLE)


# Analyses


@pytest.mark.parametrize(
    "settings",
    [
        {"name": "profile", "parameters": "k"},
        pytest.param({"name": "posterior", "budget": 16}, marks=pytest.mark.long),
        {"name": "sensitivity", "budget": 16},
    ],
    ids=lambda settings: settings["name"],
)
@pytest.mark.long
def test_the_built_in_analyses_pass(settings):
    so.testing.check(registry.resolve("analysis", settings))


class Scan:
    title = "A <scan>"

    def cost(self, fit):
        return 4

    def points(self, fit):
        return [fit.x | {"k": k} for k in (0.5, 1, 1.5, 2)]

    def run(self, fit, evaluate):
        return {"values": [trial.value for trial in evaluate(self.points(fit))]}


def test_a_sound_analysis_passes_and_is_not_left_registered():
    before = set(registry.registry().entries("analysis"))
    so.testing.check(Scan())
    assert set(registry.registry().entries("analysis")) == before


def scan_with(**members):
    return type("Faulty", (Scan,), members)()


def past_the_evaluator(self, fit, evaluate):
    return {"first": [evaluate.model(x)[0] for x in self.points(fit)]}


def moves_the_answer(self, fit):
    fit.x["k"] += 0.1
    return [fit.x]


UNSEEDED = np.random.default_rng(1)  # it goes on from call to call, as one without a seed seems to


@pytest.mark.parametrize(
    ("members", "check", "words"),
    [
        ({"cost": lambda self, fit: 3}, "stated_cost", "more than the 3 runs"),
        ({"cost": lambda self, fit: 3, "run": past_the_evaluator}, "stated_cost", "made 4 runs"),
        ({"cost": None}, "stated_cost", r"needs a method cost\(fit\)"),
        ({"run": lambda self, fit, evaluate: None}, "stated_cost", "returned None"),
        ({"points": lambda self, fit: [fit.x | {"k": 1 + UNSEEDED.random()}]}, "interruption", "other points"),
        ({"run": past_the_evaluator}, "interruption", "finished runs again"),
        ({"run": lambda self, fit, evaluate: {"draw": UNSEEDED.random()}}, "interruption", "another result"),
        ({"json": lambda self, result: {"set": {1}}, "table": lambda *_: [["a"]]}, "text_json_and_report", "numbers"),
        ({"table": lambda self, result: [["k", "value"], [1]]}, "text_json_and_report", r"lengths \[2, 1\]"),
        ({"table": lambda self, result: None, "text": lambda *_: ""}, "text_json_and_report", "prints nothing"),
        ({"title": lambda self: "A scan"}, "text_json_and_report", "Make `title` a text"),
        ({"points": moves_the_answer}, "fit_untouched", "changed the fit's x"),
        (
            {"run": lambda self, fit, evaluate: {"rise": evaluate(self.points(fit))[0].value - fit.fun}},
            "failed_runs",
            "TypeError.*are None",
        ),
    ],
)
def test_a_faulty_analysis_fails_with_advice(members, check, words):
    fails(scan_with(**members), check, words)


@pytest.mark.parametrize(
    ("subject", "given", "words"),
    [
        (read, {}, "For a model give x=.*sample="),
        (Scan, {}, "is a class"),
        (Scan(), {"x": X}, "cannot be called"),
        (read, {"sample": "absent.json"}, "not a file"),
        (read, {"sample": "absent.json", "x": X}, "not both"),
    ],
)
def test_the_kit_says_what_it_needs(subject, given, words):
    with pytest.raises(so.StochoptError, match=words):
        so.testing.cases(subject, **given)
