"""Cases that pyemu wrote, through the real command."""

import numpy as np
import pytest
from cases import ANSWER, COMMAND, OBSERVED, result_of

import stochopt as so


@pytest.fixture
def written(pyemu, pst, monkeypatch):
    pst.unlink()
    monkeypatch.chdir(pst.parent)
    case = pyemu.Pst.from_io_files(["model.tpl"], ["model.in"], ["model.ins"], ["model.out"], pst_path=".")
    columns = ["partrans", "parval1", "parlbnd", "parubnd", "scale", "offset"]
    case.parameter_data.loc["size", columns] = "none", 1.0, 0.0, 10.0, 2.0, 1.0
    case.parameter_data.loc["rate", columns] = "log", 1.0, 0.01, 10.0, 1.0, 0.0
    case.parameter_data.loc["twin", columns] = "tied", 0.5, 0.01, 10.0, 1.0, 0.0
    case.parameter_data.loc["base", columns] = "fixed", 0.25, 0.01, 10.0, 1.0, 0.0
    case.parameter_data.loc["twin", "partied"] = "rate"
    case.observation_data.loc[[f"y{i}" for i in range(6)], "obsval"] = OBSERVED
    case.model_command = [COMMAND]
    case.pestpp_options = {"lambdas": [0.1, 1], "forecasts": "y5"}
    return case


@pytest.mark.parametrize("version", [1, 2])
def test_a_case_calibrates_and_its_par_file_reads_back(pyemu, written, pst, version):
    written.observation_data.loc["y5", ["obsval", "weight", "obgnme"]] = 1e6, 0.0, "forecast"
    written.observation_data.loc["y1", ["weight", "obgnme"]] = 3.0, "early"
    written.add_pi_equation(["size", "rate"], rhs=2 - 3 * np.log10(0.4), coef_dict={"rate": -3.0})
    written.write("case.pst", version=version)
    result = result_of(pst.parent, "stochopt run case.pst --budget 40")
    assert result["x"] == pytest.approx({"size": 2.0, "rate": 0.4}, rel=1e-6)
    assert (result["nobserved"], result["nfailed"]) == (6, 0)
    par = pyemu.pst_utils.read_parfile("case.par")
    assert par.parval1.to_dict() == pytest.approx(ANSWER, rel=1e-6)
    assert (par.scale["size"], par.offset["size"]) == (2, 1)
    written.parrep("case.par")
    assert written.parameter_data.parval1["rate"] == pytest.approx(result["x"]["rate"], rel=1e-14)


@pytest.mark.parametrize("version", [1, 2])
def test_weights_and_a_prior_give_the_weighted_least_squares_answer(written, pst, version):
    weights = np.array([1.0, 2, 3, 0.5, 0, 4])
    written.parameter_data.loc["rate", ["partrans", "parval1"]] = "fixed", 0.4
    written.parameter_data.loc["twin", ["partrans", "parval1"]] = "fixed", 0.2
    written.observation_data.loc[[f"y{i}" for i in range(6)], "weight"] = weights
    written.add_pi_equation(["size"], rhs=3.0, weight=5.0)
    written.write("case.pst", version=version)
    fit = so.Case.read(pst).run(budget=15)
    # Linear in size: the data pull to 2 with this strength, and the prior to 3 with 25.
    pull = np.sum((weights * 2 * np.exp(-0.4 * np.array([0.5, 1, 2, 3, 5, 8]))) ** 2)
    assert fit.x["size"] == pytest.approx((2 * pull + 3 * 25) / (pull + 25), rel=1e-6)
    assert fit.fun == pytest.approx(pull * 25 / (pull + 25), rel=1e-8)


def test_bounds_for_the_prior_uncertainty_are_not_the_parameters_bounds(written, pst):
    written.parameter_data[["lower_bound", "upper_bound"]] = 0.9, 1.1
    written.write("case.pst", version=2)
    assert so.Case.read(pst).space["size"] == so.Real(0, 10)


def test_an_inequality_column_is_refused(written, pst):
    written.observation_data.loc["y2", "less_than"] = 4.0
    written.write("case.pst", version=2)
    with pytest.raises(so.InvalidValue, match=r"case.obs_data.csv, line 4: the column less_than"):
        so.Case.read(pst)


def test_the_tables_tuning_may_change_under_a_stored_study(written, pst):
    written.write("case.pst", version=2)
    so.Case.read(pst).run(budget=2)
    written.parameter_groups["derinc"] = 0.5
    written.control_data.noptmax = 7
    written.write("case.pst", version=2)
    assert so.Case.read(pst).run(budget=3).nfev == 3
