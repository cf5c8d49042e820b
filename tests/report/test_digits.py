import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import stochopt as so
from stochopt.core.formatting import error_text, figure, interval, rounded
from stochopt.engine.result import summary_of

NASTY = "<b>&"


@pytest.mark.parametrize(
    ("value", "spread", "texts"),
    [
        (43.940088, 1.18, "43.9 1.2"),
        (43.940088, 0.0996, "43.94 0.10"),
        (-2.0, 0.013, "-2.000 0.013"),
        (205_312.7, 1234.0, "205300 1200"),
        (7.85321e-9, 2.1e-11, "7.853e-09 2.1e-11"),
        (2.05312e11, 1.2e9, "2.053e+11 1.2e+09"),
        (1e9 + 0.123, 0.5, "1000000000.12 0.50"),
        (3.2e-5, 0.4, "3e-05 0.40"),
        (2.5, 3e-17, "2.5 3.0e-17"),
        (1.23456789123, 0.0, "1.2345679 0"),
        (1.23456789123, math.inf, "1.2345679 inf"),
        (1.23456789123, math.nan, "1.2345679 nan"),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_error(value, spread, texts):
    assert f"{rounded(value, spread)} {error_text(spread)}" == texts


def test_rounding_moves_no_value_by_more_than_a_twentieth_of_its_error():
    rng = np.random.default_rng(1)
    for _ in range(3000):
        spread = 10 ** rng.uniform(-30, 30)
        value = spread * rng.normal() * 10 ** rng.uniform(-3, 9)
        assert abs(float(rounded(value, spread)) - value) <= 0.051 * spread


def test_figures_and_lopsided_intervals():
    assert [figure(value) for value in (10.88535, 7.730063e-4, 9.99996, 2e-7)] == [
        "10.89",
        "0.0007730",
        "10.00",
        "2.000e-07",
    ]
    assert interval(3.0, 12.0, 0.00118, 7621.3) == "0.001 to 7620"


def test_a_fit_shows_digits_that_mean_something_and_its_json_has_them_all():
    errors = 10.88535 * (-1.0) ** np.arange(86)
    space = {"level": (0, 100), "held": 1.2345678}
    fit = so.calibrate(lambda x: np.full(86, x["level"]), space, 43.940088 + errors, seed=1)
    so.write_report(fit, "report.html")
    for text in (repr(fit), fit._repr_html_(), Path("report.html").read_text(encoding="utf-8")):
        words = re.sub("<[^>]+>", " ", text).split()
        assert words[words.index("level") :][:6] == ["level", "43.9", "1.2", "41.6", "to", "46.3"]
        assert "10.89" in words and "1.2345678" in words
    assert summary_of(fit).json["x"] == fit.x and summary_of(fit).json["rmse"] == fit.rmse


@pytest.mark.long
def test_every_result_is_a_table_in_a_notebook():
    t = np.arange(1.0, 9)

    def model(x):
        return x[NASTY] * t

    fit = so.calibrate(model, {NASTY: (0, 5)}, 2 * t + 0.1 * (-1) ** t, seed=1)
    ends = fit.profile(model).run()
    results = [
        fit,
        ends,
        fit.sample(model),
        fit.sensitivity(model, 20),
        fit.predict(lambda x: {NASTY: x[NASTY], "twice": 2 * x[NASTY]}),
        so.minimize(lambda x: x[NASTY], {NASTY: (0, 1)}, budget=5),
        so.pareto(lambda x: [x[NASTY]] * 2, {NASTY: (0, 1)}, {"a": "minimize", "b": "maximize"}, budget=5),
    ]
    for result in results:
        assert "<td>&lt;b&gt;&amp;</td>" in result._repr_html_() and "<b>" not in result._repr_html_()
    low, high = ends[NASTY]
    assert f"<td>{low:.4f}</td><td>{high:.4f}</td>" in ends._repr_html_()
    assert repr(ends) == repr({NASTY: (low, high)}) and json.loads(json.dumps(ends)) == {NASTY: [low, high]}
    assert pickle.loads(pickle.dumps(ends)) == ends  # it is still a dict


def test_validation_has_its_own_table_and_stands_beside_calibration():
    t = np.arange(40.0)
    observed = 2 * t + np.random.default_rng(1).normal(0, 1, 40)

    def fitted(**held_out):
        series = {"q": so.Series(observed, keys=t, **held_out)}
        if held_out:
            series["other"] = so.Series(observed + 5, keys=t, validation=True)
        return so.calibrate(lambda x: dict.fromkeys(series, x[0] * t), [(0, 5)], series, seed=1)

    assert "validation" not in repr(fitted()) and "NSE" not in repr(fitted())
    fit = fitted(validation=[30, 39])
    errors = fit.x[0] * t - observed
    early, late = (figure(np.sqrt(np.mean(part**2))) for part in (errors[:30], errors[30:]))
    nse = f"{1 - np.mean(errors[30:] ** 2) / observed[30:].var():.3f}"
    assert ["q", "10", late, f"{errors[30:].mean():.2f}", nse] in [line.split()[:5] for line in repr(fit).splitlines()]
    so.write_report(fit, "report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    rows = [re.findall("<td>(.*?)</td>", row) for row in re.findall("<tr>.*?</tr>", page)]
    own, other = (next(row for row in rows if row[:1] == [name]) for name in ("q", "other"))
    assert own[1:3] + own[6:8] == ["30", early, "10", late]
    assert other[1:7] == ["", "", "", "", "", "40"] and "The fit of other" in page
