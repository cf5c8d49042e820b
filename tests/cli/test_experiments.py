"""The commands on a study file with experiments and predictions."""

import json
from pathlib import Path

import pytest

STUDY = """
seed = 1
budget = 10
[parameters]
a = [0, 3]
dose = 1
[simulator]
model = { name = "python", function = "model.py:response" }
[[experiments]]
name = "low"
observations = { file = "seen.csv", column = "y", key = "t", sigma = 0.1 }
[[experiments]]
name = "high"
inputs = { dose = 1.1 }
observations = { file = "seen.csv", column = "y", key = "t", sigma = 0.1 }
[[predictions]]
name = "usual"
output = { column = "y" }
[[predictions]]
name = "doubled"
output = { column = "y" }
inputs = { dose = 2 }
"""


@pytest.fixture(autouse=True)
def study(in_own_folder, cli):
    Path("study.toml").write_text(STUDY)
    Path("model.py").write_text("def response(x):\n    return {'t': [0, 1, 2], 'y': [x['a'] * x['dose']] * 3}\n")
    Path("seen.csv").write_text("t,y\n0,1\n1,1.1\n2,0.9\n")
    assert cli("run", "study.toml")[0] == 0


def test_status_names_only_what_was_edited(cli):
    Path("study.toml").write_text(STUDY.replace("sigma = 0.1", "sigma = 0.2"))
    said = cli("status", "study.toml")[2]
    assert "state of the stored problem" in said and "output" not in said


def test_sensitivity_leaves_out_a_prediction_with_inputs_of_its_own(cli):
    status, out, said = cli("sensitivity", "study.toml", "--of", "predictions", "--method", "morris", "--json")
    assert status == 0 and "left out: doubled" in said
    assert "usual" in out and "doubled" not in json.dumps(json.loads(out))
