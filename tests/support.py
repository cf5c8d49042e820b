"""What several test modules share."""

import ctypes
import itertools
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import stochopt as so
from stochopt.core.registry import registry

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
STOCHOPT = [sys.executable, "-m", "stochopt"]

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data in ../shared are absent")
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
needs_modflow = pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not installed")
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
UNDER_WINE = os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version")
needs_windows = pytest.mark.skipif(os.name != "nt", reason="it is about Windows")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="it uses POSIX signals")


def built_in(kind):
    return sorted(name for name, entry in registry().entries(kind).items() if entry.package == "stochopt")


METHODS = [name for name in built_in("method") if name != "ensemble"]  # which takes no plain objective
# One of each family, for the quick suite.
TYPICAL_METHODS = ["auto", "cma-es", "igs", "local-surrogate", "quasi-newton", "s2dyn", "solis-wets", "zigzag"]
GRIDS = ["dichotomous", "golden-section", "grid", "igs", "iterated-grid", "piecewise-igs", "three-point"]


def long_but(values, quick):
    """The values of one parameter of a test. All but those in `quick` are marked as long."""
    values, quick = list(values), list(quick)
    assert all(value in values for value in quick)
    return [value if value in quick else pytest.param(value, marks=pytest.mark.long) for value in values]


def for_each_method(methods=METHODS):
    """Parametrises a test by `method`. All but the typical ones are marked as long."""
    return pytest.mark.parametrize("method", long_but(methods, quick=set(methods) & set(TYPICAL_METHODS)))


def crossed(**values):
    """Parametrises a test by every combination. The quick suite has just enough of them to try each value once."""
    lists = [list(each) for each in values.values()]
    quick = {tuple(turn % len(each) for each in lists) for turn in range(max(map(len, lists)))}
    cases = []
    for places in itertools.product(*(range(len(each)) for each in lists)):
        case = [each[place] for each, place in zip(lists, places)]
        cases.append(pytest.param(*case, marks=() if places in quick else pytest.mark.long))
    return pytest.mark.parametrize(list(values), cases)


def affordable(method, budget):
    """A method that is made for few runs gets few."""
    return min(budget, 25) if method == "gaussian-process" else budget


def solve(method, residuals, space, **settings):
    """Minimises a sum of squares with any method."""
    if "budget" in settings:
        settings["budget"] = affordable(method, settings["budget"])
    study = so.Study(space, method=method, **{"seed": 1} | settings)
    while not study.done:
        trial = study.ask()
        tell(study, trial, residuals(trial.x), method)
    return study.result()


def tell(study, trial, residuals, method):
    if method == "gauss-newton":
        study.tell(trial, residuals=residuals)
    else:
        study.tell(trial, np.sum(np.square(residuals)))


def bowl(x):
    return np.asarray(x) - [0.7, -0.3]


def sphere(x):
    return float(np.sum((np.asarray(x) - 0.3) ** 2))


def points(result):
    return np.array([trial.x for trial in result.trials])


def python(code, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
        **options,
    ).stdout


def wait_until(condition, patience=60):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_running(pid):
    if os.name == "nt":
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, int(pid))
        except OSError:
            return False
        is_alive = _winapi.WaitForSingleObject(handle, 0) == _winapi.WAIT_TIMEOUT
        _winapi.CloseHandle(handle)
        return is_alive
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


def script(code, *arguments):
    """A command that runs this Python code, and starts quickly."""
    return [sys.executable, "-I", "-S", "-c", code, *arguments]
