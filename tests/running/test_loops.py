import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from support import UNDER_WINE, points, sphere

import stochopt as so

BOX = [(-2, 3)] * 2


def picky(x):
    if x[0] > 2:
        raise ZeroDivisionError("too far")
    return float(x @ x)


@pytest.mark.parametrize("options", [{}, {"workers": 3, "executor": "threads"}])
def test_an_exception_propagates_with_the_results_kept(options):
    options |= {"method": "random", "budget": 60, "seed": 1, "x0": [0, 0], "path": "study.db"}
    with pytest.raises(ZeroDivisionError) as error:
        so.minimize(picky, BOX, **options)
    kept = so.Study.open("study.db").result()
    assert error.value.result.nfev == kept.nfev > 0
    assert all((trial.status == "pending") == (trial.x[0] > 2) for trial in kept.trials)
    result = so.minimize(picky, BOX, on_error="skip", **options)
    assert result.nfev == 60
    assert {trial.reason for trial in result.trials if trial.x[0] > 2} == {"ZeroDivisionError: too far"}


def test_an_objective_that_forgets_to_return_is_told():
    with pytest.raises(TypeError, match="objective's result must be one real number, not None"):
        so.minimize(lambda x: None, BOX)


def test_a_callback_sees_each_trial_and_can_stop():
    seen = []
    result = so.minimize(sphere, BOX, callback=lambda trial: seen.append(trial.value) or len(seen) == 7)
    assert seen == [trial.value for trial in result.trials] and result.nfev == 7


@pytest.mark.parametrize(("method", "batch"), [("cma-es", 6), ("igs", 4), ("s2dyn", 4), ("random", 40)])
def test_vectorized_passes_whole_batches_and_changes_no_point(method, batch):
    shapes = []

    def f(x):
        shapes.append(x.shape)
        return ((x - 0.3) ** 2).sum(axis=1)

    options = {"method": method, "budget": 40, "seed": 1}
    assert np.array_equal(
        points(so.minimize(f, BOX, vectorized=True, **options)), points(so.minimize(sphere, BOX, **options))
    )
    assert shapes[0] == (batch, 2)


@pytest.mark.parametrize(
    "objective",
    [
        lambda points: [(1 + abs(x[0]), [1 - x[0]]) for x in points],
        lambda points: pd.DataFrame(2 + np.abs(points - 1)),
    ],
)
def test_vectorized_results_are_taken_point_by_point(objective):
    result = so.minimize(objective, [(-2, 4)], x0=[3], vectorized=True, method="random", budget=60, seed=1)
    assert result.nfev == 60 and result.x[0] == pytest.approx(1, abs=0.3)
    assert result.fun == pytest.approx(2 + abs(result.x[0] - 1))


def test_the_columns_of_a_vectorized_table_name_the_objectives():
    def table(points):
        return pd.DataFrame({"far": 5 + points[:, 0], "near": points[:, 0]})

    directions = {"near": "minimize", "far": "maximize"}
    result = so.pareto(table, [(0, 1)], directions, vectorized=True, method="random", budget=8, seed=1)
    assert [list(trial.objectives) for trial in result.trials] == [[t.x[0], 5 + t.x[0]] for t in result.trials]


def test_vectorized_with_names_and_with_predictions():
    fit = so.calibrate(lambda x: np.outer(x["a"], [1, 2]), {"a": (0, 5)}, [2, 4], vectorized=True, budget=20)
    assert fit.x["a"] == pytest.approx(2)
    with pytest.raises(ValueError, match="got 6 points"):
        so.minimize(np.sum, BOX, method="cma-es", vectorized=True)


@pytest.mark.parametrize(("method", "skip"), [("gauss-newton", 1), ("cma-es", 0), ("igs", 0), ("random", 0)])
def test_a_batch_goes_out_at_once(method, skip):
    """The barrier opens only if four runs are under way together."""
    barrier, calls = threading.Barrier(4, timeout=30), []

    def model(x):
        calls.append(x)
        if skip < len(calls) <= skip + 4:
            barrier.wait()
        return x

    with ThreadPoolExecutor(4) as pool:
        fit = so.calibrate(model, [(0, 1)] * 4, [0.1, 0.2, 0.3, 0.4], method=method, budget=16, executor=pool)
    assert fit.nfailed == 0 and not barrier.broken and len(calls) > 4


def test_spare_points_are_a_third_of_the_budget_at_most():
    result = so.minimize(lambda x: (x[0] - x[1] ** 2) ** 2, BOX, workers=16, executor="threads", budget=90, seed=1)
    assert 0 < sum(trial.origin == "spare" for trial in result.trials) <= 30


@pytest.mark.long
def test_a_workers_death_or_hang_fails_only_its_own_trial():
    def f(x):
        if x[0] == 0.2:
            os._exit(1)
        time.sleep(600 if x[0] == 0.4 else 0.05)
        return os.getpid()

    result = so.minimize(f, [(0, 1)], method=so.method("grid", n=9), workers=2, timeout=2)
    reasons = {trial.x[0]: trial.reason for trial in result.trials if trial.reason}
    assert reasons == {0.2: "the worker process died", 0.4: "timed out after 2 s"}
    assert result.nfev == 9 and os.getpid() not in [trial.value for trial in result.trials]


@pytest.mark.skipif(UNDER_WINE, reason="under Wine, Python's own process pool can hang on its wake-up pipe")
def test_any_executor_works_and_is_left_open():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert so.minimize(np.linalg.norm, BOX, executor=pool, budget=12).nfev == 12
        with pytest.raises(TypeError, match="cannot be sent to the workers"):
            so.minimize(lambda x: 0, BOX, executor=pool)
        assert pool.submit(abs, -1).result() == 1


def test_progress_has_the_users_sign(capsys):
    result = so.maximize(
        lambda x: 7 - sphere(x) if x[0] < 2 else np.nan,
        BOX,
        method="random",
        budget=50,
        seed=1,
        progress=True,
    )
    out, err = capsys.readouterr()
    assert out == "" and "left" in err.splitlines()[0]
    assert err.splitlines()[-1] == f"50 of 50 runs, {result.nfailed} failed, best {result.fun:.7g}"


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    so.minimize(sphere, BOX, budget=5, progress=True)
    assert "\r" in (err := capsys.readouterr().err) and "5 of 5 runs" in err


def test_a_callback_stops_the_search_with_numpys_true_too():
    result = so.minimize(lambda x: x[0] ** 2, [(-1, 2)], budget=30, callback=lambda trial: np.int64(trial.id) >= 2)
    assert result.nfev == 3 and "callback" in result.message
