"""A mistyped output costs a few runs, and a failure that depends on the point does not end the search."""

import pytest
from support import script

import stochopt as so

TABLE = "print('t,head'); print('0,{{a}}'); print('1,{{a}}')"


def fit(code, output, **options):
    simulator = so.Simulator(script(code), output=output)
    observed = so.Series([0.8, 0.8], keys=[0, 1])
    return so.calibrate(simulator, {"a": (0, 1)}, observed, **{"budget": 40, "seed": 1} | options)


@pytest.fixture(autouse=True)
def no_wait_for_a_signal(monkeypatch):
    monkeypatch.setattr("stochopt.running.runner._GRACE", 0)


@pytest.mark.parametrize(
    "code, output",
    [
        (TABLE, {"column": "haed", "key_column": "t"}),
        (TABLE, {"column": "head", "key_column": "time"}),
        (TABLE, {"column": 3}),
        (TABLE, {"formula": "2 * haed"}),
        ("open('out', 'w').write('0 {{a}}')", {"file": "out", "column": 3}),
        ("import json; print(json.dumps(dict(head=[{{a}}, 1])))", {"key": "haed"}),
    ],
)
def test_a_mistyped_output_costs_three_runs(code, output, caplog):
    found = fit(code, output)
    assert found.nfev == found.nfailed == 3
    assert "Its stdout ends" not in found.message and "Mend `output`" in caplog.text


def test_workers_finish_what_they_have_begun():
    found = fit(TABLE, {"column": "haed"}, workers=2)
    assert 3 <= found.nfailed == len(found.trials) <= 4


def test_the_study_goes_on_when_the_output_is_mended():
    fit(TABLE, {"column": "haed", "key_column": "t"}, path="study.db")
    found = fit(TABLE, {"column": "head", "key_column": "t"}, path="study.db", budget=12)
    assert found.x["a"] == pytest.approx(0.8, abs=0.01)


def test_running_it_again_unchanged_tries_more_points():
    assert fit(TABLE, {"column": "haed"}, path="study.db").nfailed == 3
    assert fit(TABLE, {"column": "haed"}, path="study.db").nfailed == 3 + 10


@pytest.mark.parametrize(
    "code, output",
    [
        ("print('diverged at step 12')  # {{a}}", {"column": "head"}),
        ("import json; print(json.dumps(dict(error=1)))  # {{a}}", {"key": "head"}),
    ],
)
def test_a_programs_complaint_is_not_taken_for_a_mistyped_output(code, output):
    assert fit(code, output).nfailed == 10


def test_a_column_that_only_some_runs_lack_ends_nothing(caplog):
    code = TABLE.replace("'t,head'", "'t,head' if {{a}} < 0.6 else 't,residual'")
    found = fit(code, {"column": "head", "key_column": "t"}, budget=20, method="random", x0={"a": 0.5})
    assert found.nfailed > 3 and "Stopping early" not in caplog.text
