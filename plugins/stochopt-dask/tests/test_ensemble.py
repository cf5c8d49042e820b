"""An ensemble on real workers."""

import os
import signal
import sys

import numpy as np
import pytest

import stochopt as so


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_an_ensemble_goes_on_when_a_worker_is_killed(tmp_path):
    design = np.random.default_rng(0).normal(size=(5, 40))
    observed, calls = design @ np.sin(np.arange(40) / 6), tmp_path / "calls"

    def model(x):
        with calls.open("a") as file:
            file.write(f"{os.getpid()}\n")
        if len(calls.read_text().split()) >= 50 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return design @ x["K"]

    space = {"K": so.Field(np.arange(40), mean=0, std=1, length=10)}
    settings = {"executor": "dask", "workers": 2, "path": tmp_path / "s.db", "progress": False}
    fit = so.calibrate(model, space, observed, sigma=0.3, budget=160, seed=1, **settings)
    assert fit.nfev == 160 and fit.nfailed <= 1 and fit.converged
    assert len(set(calls.read_text().split()) - {str(os.getpid())}) >= 2 and (tmp_path / "killed").exists()

    prior = np.exp(-np.abs(np.subtract.outer(np.arange(40), np.arange(40))) / 10)
    exact = np.linalg.inv(np.linalg.inv(prior) + design.T @ design / 0.3**2)
    assert np.mean(fit.stderr["K"] / np.sqrt(np.diag(exact))) == pytest.approx(1, abs=0.2)
