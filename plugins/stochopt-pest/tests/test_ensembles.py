"""Cases that run as ensembles, and the files that they leave."""

import shutil

import numpy as np
import pytest
from cases import edit, result_of, shell
from linear_case import FREE, NAMES, write_large_case, write_linear_case

import stochopt as so


@pytest.fixture
def pst(tmp_path):
    return write_linear_case(tmp_path / "a café")


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.long
def test_the_members_follow_the_closed_form_with_sigma_as_one_over_the_weight(pst):
    edit(pst, "", "++par_sigma_range(20)\n")  # so b has the prior 2 ± 4, and d has 5 ± 2
    members = so.Case.read(pst).run(method="ensemble", budget=300, path=None).ensemble
    for name, start, spread, observed, weight in (("b", 2, 4, 3, 2), ("d", 5, 2, 4, 0.5)):
        variance = 1 / (spread**-2 + weight**2)
        mean = variance * (start / spread**2 + observed * weight**2)
        values = members.samples[:, members.names.index(name)]
        assert values.mean() == pytest.approx(mean, abs=0.5 * variance**0.5)
        assert values.std() == pytest.approx(variance**0.5, rel=0.3)


def test_pyemu_reads_the_ensembles_back(pyemu, pst):
    fit = so.Case.read(pst).run(method="ensemble", budget=30)
    assert sorted(path.name for path in pst.parent.glob("*.csv")) == [
        f"case.{iteration}.{kind}.csv" for iteration in (0, 2) for kind in ("obs", "par")
    ]
    case = pyemu.Pst.from_par_obs_names(NAMES, [f"o_{name}" for name in NAMES])
    for iteration in (0, 2):
        file = str(pst.with_name(f"case.{iteration}"))
        parameters = pyemu.ParameterEnsemble.from_csv(case, f"{file}.par.csv")._df
        observations = pyemu.ObservationEnsemble.from_csv(case, f"{file}.obs.csv")._df
        assert (parameters.index.name, list(parameters.columns)) == ("real_name", NAMES)
        assert list(observations.columns) == [f"o_{name}" for name in NAMES]
        assert list(observations.index) == list(parameters.index)
        assert observations.to_numpy() == pytest.approx(parameters.to_numpy(), rel=1e-12)
        assert parameters.twin.to_numpy() == pytest.approx(parameters.b.to_numpy() / 2)
        assert set(parameters.still) == {0.25}
    assert parameters[FREE].to_numpy() == pytest.approx(fit.ensemble.samples)
    for id, row in observations.iterrows():
        assert fit.trials[int(id)].value == pytest.approx((2 * (row.o_b - 3)) ** 2 + (0.5 * (row.o_d - 4)) ** 2)


def test_the_users_draws_are_run_and_never_overwritten(pst):
    draws = np.random.default_rng(1).uniform(1, 5, (12, 4))
    given = "real_name,a,b,c,d\n" + "".join(f"{i},{','.join(map(str, row))}\n" for i, row in enumerate(draws))
    pst.with_name("case.0.par.csv").write_text(given)
    edit(pst, "", "++ies_par_en(.\\CASE.0.par.csv)\n")
    for budget in (30, 33):
        assert so.Case.read(pst).run(method="ensemble", budget=budget).nfev == budget
    assert pst.with_name("case.0.par.csv").read_text() == given
    written = table(pst.with_name("case.stochopt.0.par.csv"))
    assert len(written) >= 9
    assert all(np.isclose(draws, [row[name] for name in FREE]).all(axis=1).any() for row in written)


def test_tables_of_an_earlier_run_are_kept_and_named(pst, caplog):
    pst.with_name("case.99.par.csv").write_text("earlier")
    so.Case.read(pst).run(method="ensemble", budget=30)
    assert "from earlier runs, whatever their numbers: case.99.par.csv." in caplog.text
    assert pst.with_name("case.99.par.csv").read_text() == "earlier"


def test_a_resumed_study_repeats_no_run_and_ends_as_an_unbroken_one(pst):
    unbroken = so.Case.read(shutil.copytree(pst.parent, pst.parent.with_name("copy")) / pst.name)
    expected = unbroken.run(method="ensemble", budget=30)

    def interrupt(trial):
        if trial.id == 16:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        so.Case.read(pst).run(method="ensemble", budget=30, callback=interrupt)
    assert pst.with_name("case.0.obs.csv").exists()
    later = []
    fit = so.Case.read(pst).run(callback=lambda trial: later.append(trial.id))
    assert later == list(range(17, 30))
    assert (fit.ensemble.samples == expected.ensemble.samples).all()
    assert pst.with_name("case.2.obs.csv").read_text() == unbroken.path.with_name("case.2.obs.csv").read_text()


def test_a_new_prior_keeps_the_runs_and_draws_the_members_anew(pst):
    so.Case.read(pst).run(method="ensemble", budget=15)
    edit(pst, "", "++par_sigma_range(400)\n")  # so b has the prior 2 ± 0.2
    assert so.Case.read(pst).run(budget=45).nfev == 45
    draws = table(pst.with_name("case.0.par.csv"))
    assert draws["real_name"].min() >= 15
    assert draws["b"] == pytest.approx(2, abs=1)


def test_other_methods_write_no_ensemble(pst):
    assert so.Case.read(pst).run(budget=6).member_runs() == []
    assert list(pst.parent.glob("*.csv")) == []


def add_penalty(pst, mode, name):
    edit(pst, "pestmode estimation", f"pestmode {mode}\nphimlim 1.0")
    edit(pst, "", f"* prior information\npull 1.0 * {name} = -1.0 1000.0 regul\n")


@pytest.mark.parametrize("mode", ["estimation", "regularisation"])
def test_an_ensemble_leaves_out_prior_information_and_regularisation(pst, mode):
    expected = so.Case.read(pst).run(method="ensemble", budget=24, path=None)
    add_penalty(pst, mode, "b")
    if mode == "regularisation":
        edit(pst, "o_twin 0.0 0.0 unseen", "o_twin 0.0 1000.0 regul_twin")
    fit = so.Case.read(pst).run(method=so.method("ensemble"), budget=24)
    assert fit.ensemble.samples == pytest.approx(expected.ensemble.samples)
    assert "leaves out the prior information" in fit.message
    assert so.Case.read(pst).run(budget=26).nobserved == 2  # the stored study keeps to it
    assert so.Case.read(pst).stored_study().result().ensemble is not None
    with pytest.raises(so.InvalidValue, match="--revise"):
        so.Case.read(pst).run(method="local-surrogate", budget=27)
    assert so.Case.read(pst).run(method="local-surrogate", budget=27, revise=True).nobserved > 2


def test_an_ensemble_within_a_recipe_does_not_take_prior_information_for_data(pst):
    add_penalty(pst, "estimation", "b")
    with pytest.raises(so.InvalidValue, match="must be the whole method"):
        so.Case.read(pst).run(method=so.combinators.Sequence(["ensemble"]), budget=20)


@pytest.mark.long
def test_a_large_regularised_case_is_an_ensemble_from_the_command_line(tmp_path):
    pst = write_large_case(tmp_path)
    add_penalty(pst, "regularisation", "p0")
    with pytest.raises(so.InvalidValue, match="limit is 1000 parameters.*'ensemble'"):
        so.Case.read(pst).run(method="spsa", budget=20)
    assert "leaves out the prior information" in shell(tmp_path, "stochopt check case.pst").stderr
    result = result_of(tmp_path, "stochopt run case.pst --budget 20 --workers 2")
    assert (result["nfev"], result["nfailed"], result["nobserved"]) == (20, 0, 2)
    assert len(table(tmp_path / "case.0.par.csv").dtype.names) == 1 + 1001
