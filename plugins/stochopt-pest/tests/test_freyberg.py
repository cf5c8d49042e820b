"""The Freyberg case of PEST++, unchanged, with 8,175 parameters."""

import runpy
import shutil
from pathlib import Path

import pytest

import stochopt as so

PLUGIN = Path(__file__).resolve().parents[1]
DATA = PLUGIN.parents[2] / "shared" / "data" / "freyberg"
pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not DATA.is_dir(), reason="../shared/data/freyberg is absent"),
    pytest.mark.skipif(not shutil.which("mf6"), reason="mf6 is not on the PATH"),
]


def test_a_short_run_leaves_ensembles_that_pyemu_scores_alike(pyemu, tmp_path):
    scores = runpy.run_path(str(PLUGIN / "benchmarks" / "freyberg.py"))["calibrate"](DATA, tmp_path, 20, 2)
    assert (scores.runs, scores.failed) == (20, 0)
    assert 0.7 < scores.spread < 1.1

    case = pyemu.Pst(str(tmp_path / "freyberg.pst"))
    last = max(tmp_path.glob("freyberg.*.obs.csv"))
    simulated = pyemu.ObservationEnsemble.from_csv(case, str(last))
    parameters = pyemu.ParameterEnsemble.from_csv(case, str(last).replace(".obs.", ".par."))
    assert (simulated.shape, parameters.shape) == ((scores.members, 1025), (scores.members, 8175))
    assert simulated.phi_vector.mean() == pytest.approx(scores.mean_phi)
    trials = so.Case.read(tmp_path / "freyberg.pst").stored_study().trials
    assert [trials[int(id)].value for id in simulated.index] == pytest.approx(list(simulated.phi_vector))
    assert trials[0].value == pytest.approx(382, abs=0.5)
