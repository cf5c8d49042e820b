"""Observations meet their predictions by label, wherever both have labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stochopt as so

DAYS = pd.date_range("2020-01-30", periods=4)
RISING = np.array([1.0, 2.0, 3.0, 4.0])


def paired(observed, output, **options):
    study = so.Calibration([(0, 1)], observed, **options)
    study.tell(trial := study.ask(), output)
    return trial.reason or study.result().predictions.tolist()


@pytest.mark.parametrize(
    "observed",
    [
        so.Series(RISING, keys=DAYS[::-1]),
        pd.Series(RISING, DAYS[::-1]),
        so.Series(RISING, keys=[20200202, 20200201, 20200131, 20200130]),
    ],
)
def test_a_pandas_index_is_matched_and_not_dropped(observed):
    assert paired(observed, pd.Series(RISING, DAYS)) == [4, 3, 2, 1]
    assert paired(observed, RISING) == paired(observed, pd.Series(RISING)) == [1, 2, 3, 4]


def test_columns_are_matched_by_name():
    frame = pd.DataFrame({"a": [1.0, 2], "b": [3.0, 4]}, index=[10, 20])
    for output in (frame.iloc[::-1, ::-1], {"b": [3, 4], "a": [1, 2]}, frame.to_numpy()):
        assert paired(frame, output) == [1, 3, 2, 4]
    assert paired({"a": [1, 2], "b": [3, 4]}, frame[["b", "a"]]) == [1, 2, 3, 4]
    assert paired(so.Series([1, 2], keys=["a", "b"]), {"B": 2, "A": 1}) == [1, 2]


def test_sigmas_and_starts_are_matched_by_label():
    series = so.Series(pd.Series(RISING, DAYS), sigma=pd.Series(RISING, DAYS)[::-1])
    assert series.sigma.tolist() == [1, 2, 3, 4]
    assert so.Study({"a": (0, 9), "b": (0, 9)}, x0=pd.Series({"b": 2, "a": 1})).ask().x == {"a": 1, "b": 2}


def test_dates_written_as_digits_are_interpolated_as_dates():
    assert paired(so.Series([0, 0], keys=[20200131, 20200201]), ([20200130, 20200202], [0, 3])) == pytest.approx([1, 2])
    with pytest.raises(so.InvalidValue, match="both as dates"):
        paired(so.Series([0], keys=[43861]), (DAYS, RISING))


def test_a_zone_on_one_side_only_is_refused_and_timezone_settles_it():
    keys, naive = ["2020-01-31T05:00+01:00"], (DAYS, 24 * RISING)
    with pytest.raises(so.InvalidValue, match="timezone"):
        paired(so.Series([0], keys=keys), naive)
    assert paired(so.Series([0], keys=keys, timezone="+01:00"), naive) == [53]
    assert (
        paired(so.Series([0], keys=keys, timezone="UTC"), naive)
        == paired(so.Series([0], keys=keys), pd.Series(24 * RISING, DAYS.tz_localize("UTC")))
        == [52]
    )


def test_predictions_must_cover_the_keys_but_for_their_rounding():
    assert "not 0.1" in paired(so.Series([0, 0], keys=[0.1, 1e6]), (np.linspace(1, 1e6, 9), np.ones(9)))
    assert paired(so.Series([0], keys=[10 / 3]), ([0, 3, 3.333], [0, 1, 2])) == [2]


def test_a_repeated_key_points_to_several_keys_which_then_work():
    pressure, temperature = [1, 2, 3], [300, 300, 300]
    study = so.Calibration([(0, 1)], so.Series([1, 2, 3], keys=temperature))
    study.tell(study.ask(), (temperature, [3, 2, 1]))
    assert "several keys" in " ".join(study.result().warnings)
    output = [3, 3, 2, 2, 1, 1], [200, 400] * 3, [2, 4, 1, 3, 0, 2]
    assert paired(so.Series([1, 2, 3], keys=[pressure, temperature]), output) == [1, 2, 3]


def test_a_long_table_meets_long_and_wide_outputs():
    Path("heads.csv").write_text("well,time,head,quality\nA,1,5,good\nB,1,7,good\nA,2,9,bad\nA,3,6,good\n")
    series = so.Series.read("heads.csv", "head", by="well", key="time", where={"quality": "good"})
    wide = pd.DataFrame({"B": [10, 14], "A": [0, 4]}, index=[0, 4])
    long = pd.DataFrame({"time": [0, 4, 0, 4], "well": list("BBAA"), "head": [10, 14, 0, 4]})
    for output in (
        wide,
        long,
        wide.reset_index(names="time"),
        {"A": ([0, 4], [0, 4]), "B": ([0, 4], [10, 14])},
    ):
        assert paired(series, output) == [1, 11, 3]
    assert "no prediction for B" in paired(series, {"A": ([0, 4], [0, 4])})


def test_complex_observations_are_fitted_in_both_parts():
    omega, rng = np.logspace(-1, 1, 15), np.random.default_rng(1)
    observed = 2 + 3j * omega + rng.normal(0, 0.1, 15) + 1j * rng.normal(0, 0.1, 15)
    fit = so.calibrate(lambda x: x[0] + 1j * x[1] * omega, [(0, 9)] * 2, observed, sigma=0.1, seed=1)
    assert fit.x == pytest.approx([observed.real.mean(), omega @ observed.imag / (omega @ omega)])
    assert fit.stderr == pytest.approx([0.1 / 15**0.5, 0.1 / np.linalg.norm(omega)], rel=1e-5)
    assert fit.predictions == pytest.approx(fit.x[0] + 1j * fit.x[1] * omega)


def test_a_model_that_stops_early_is_told_the_remedies():
    with pytest.raises(so.InvalidValue, match="on_error='skip'.*keys"):
        so.calibrate(lambda x: np.repeat(x, 4 if x[0] == 0.5 else 3), [(0, 1)], RISING)
