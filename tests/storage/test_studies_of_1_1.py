"""Studies that release 1.1 left in every state open whole, and go on. `studies_of_1_1.py` tells how each was made."""

import json
import shutil
from pathlib import Path

import pytest
from storage.studies_of_1_1 import (
    SHARED_FILES,
    STORERS,
    edit,
    has_study_file,
    logged_runs,
    opened,
    reading,
    resume,
    run,
    squared_error,
)
from support import long_but

import stochopt as so

FIXTURES = Path(__file__).parent / "fixtures" / "format-2"
UNFINISHED = ["killed", "offered", "probing", "paused"]
FINISHED = [name for name in STORERS if name not in UNFINISHED]


@pytest.fixture(autouse=True)
def run_log(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("RUN_LOG", str(tmp_path_factory.mktemp("log") / "runs.log"))


def copy(name):
    """Brings the study here, and gives what release 1.1 read from it."""
    for file in [*SHARED_FILES, f"{name}.db", f"{name}.toml"]:
        if (FIXTURES / file).exists():
            shutil.copy(FIXTURES / file, ".")
    return json.loads((FIXTURES / f"{name}.json").read_text())


def files_here():
    return {file.name: file.read_bytes() for file in Path().iterdir()}


def about(expected, rel=1e-6):
    """Equal but for another processor's rounding, at any depth."""
    if isinstance(expected, dict):
        return {key: about(each, rel) for key, each in expected.items()}
    if isinstance(expected, list):
        return [about(each, rel) for each in expected]
    if isinstance(expected, float):
        return pytest.approx(expected, rel=rel)
    return expected


def assert_as_stored(name, expected):
    found = reading(opened(name))
    for part in ("trials", "pending", "budget"):
        assert found[part] == expected[part]
    assert found["answer"]["x"] == expected["answer"]["x"]
    assert found["answer"] == about(expected["answer"], rel=1e-12)
    assert found.get("fit") == about(expected.get("fit"))


def assert_no_run_is_lost(name, expected):
    found = reading(opened(name))["trials"]
    for trial in expected["trials"]:
        if trial["status"] == "pending":
            assert (found[trial["id"]]["x"], found[trial["id"]]["status"]) == (trial["x"], "done")
        else:
            assert found[trial["id"]] == trial


def ids_with(status, trials):
    return [trial["id"] for trial in trials if trial["status"] == status]


@pytest.mark.parametrize("name", STORERS)
def test_it_opens_whole_with_no_run_and_no_write(name):
    expected = copy(name)
    before = files_here()
    assert_as_stored(name, expected)
    assert files_here() == before
    assert logged_runs() == []


@pytest.mark.parametrize("name", ["experiments", "killed", "chain", "predicted", "seeded"])
def test_the_commands_that_read_never_write(name, cli, tmp_path_factory):
    expected = copy(name)
    before, elsewhere = files_here(), tmp_path_factory.mktemp("written")
    status, printed, _ = cli("status", f"{name}.toml", "--json")
    assert status == 0
    assert json.loads(printed)["x"] == expected["answer"]["x"]
    assert json.loads(printed)["nfev"] == expected["answer"]["nfev"]
    for verb, *rest in (["pending"], ["export", elsewhere / "trials.csv"], ["report", elsewhere / "report.html"]):
        assert cli(verb, f"{name}.toml", *rest)[0] == 0
    assert files_here() == before
    assert logged_runs() == []


@pytest.mark.parametrize("name", STORERS)
def test_it_is_still_whole_after_a_write(name):
    """So it is after the migration, once there is a later format."""
    expected = copy(name)
    before = Path(f"{name}.db").read_bytes()
    if has_study_file(name):
        so.Case.read(f"{name}.toml").study(workers=3)
    else:
        type(opened(name)).open(f"{name}.db", workers=3)
    assert Path(f"{name}.db").read_bytes() != before
    assert_as_stored(name, expected)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_study_stays_finished(name):
    expected = copy(name)
    run(name)
    assert logged_runs() == []
    assert_as_stored(name, expected)


@pytest.mark.parametrize("name", long_but(FINISHED, quick=FINISHED[::3]))
def test_a_finished_study_goes_on_with_a_larger_budget(name):
    expected = copy(name)
    result = run(name, budget=expected["answer"]["nfev"] + 12, stop=[])
    assert_no_run_is_lost(name, expected)
    new_trials = len(result.trials) - len(expected["trials"])
    runs_for_each = 2 if name == "experiments" else 1
    assert new_trials > 0
    assert len(logged_runs()) == new_trials * runs_for_each
    if isinstance(result, so.Fit):
        assert result.fun <= expected["answer"]["fun"]
        assert result.stderr == about(expected["fit"]["stderr"], rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_study_reaches_the_same_answer(name):
    expected = copy(name)
    result = resume(name)
    assert_no_run_is_lost(name, expected)
    assert opened(name).done and result.nfev <= expected["budget"] + 1  # one result was added, at no cost
    assert result.x == about(expected["resumed"]["x"], rel=1e-3)
    if isinstance(result, so.Fit):
        assert result.stderr == about(expected["resumed"]["stderr"], rel=1e-3)


@pytest.mark.parametrize("name", ["offered", "probing", "paused"])
def test_resuming_repeats_no_run(name):
    expected = copy(name)
    resume(name)
    finished = [trial["x"] for trial in expected["trials"] if trial["status"] != "pending"]
    assert logged_runs()
    assert set(logged_runs()).isdisjoint(f"{x['a']} {x['k']}" for x in finished)


def test_a_trial_that_was_killed_between_its_experiments_needs_only_the_second():
    expected = copy("killed")
    study = opened("killed")
    (trial,) = study.pending
    assert list(study.jobs(trial)) == ["double"]
    result = run("killed", budget=len(expected["trials"]))
    assert logged_runs() == ["2"]  # the dose
    assert result.trials[trial.id].predictions[6:] == pytest.approx(2 * result.trials[trial.id].predictions[:6])


def test_a_point_on_offer_goes_out_first_and_the_others_can_still_be_told():
    copy("offered")
    study = opened("offered")
    assert [trial.id for trial in study.pending if trial.holder is None] == [9]
    assert study.ask().id == 9
    for trial in study.pending:
        study.tell(trial.id, squared_error(trial.x))
    assert study.result().nfev == 10


def test_the_runs_for_error_bars_go_on_where_they_stopped():
    expected = copy("probing")
    new_trials = resume("probing").trials[len(expected["trials"]) :]
    assert {trial.purpose for trial in new_trials} <= {"error bars"}
    assert len(logged_runs()) == len(new_trials) + 1


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("decay.sim", "dose * a", "a * dose"),
        ("decay.tpl", "{{k:10}}", "{{k:12}}"),
        ("decay.csv", "2.517", "2.6"),
        ("experiments.toml", "dose = 2", "dose = 3"),
    ],
)
def test_a_changed_problem_is_still_refused(file, old, new):
    copy("experiments")
    edit(file, old, new)
    with pytest.raises(so.InvalidValue):
        run("experiments", budget=40)
    assert logged_runs() == []


def test_undoing_the_last_revision_brings_back_the_runs_of_all_before_it():
    """Most of them came from another template, and were kept on the user's word."""
    expected = copy("chain")
    edit("chain.toml", "{{dose:.1f}}", "{{dose}}")
    found = reading(so.Case.read("chain.toml").study(revise=True))["trials"]
    assert ids_with("done", found) == ids_with("superseded", expected["trials"])
    assert ids_with("superseded", found) == ids_with("done", expected["trials"])
    assert logged_runs() == []


def test_a_revision_scores_the_stored_outputs_again():
    expected = copy("experiments")
    edit("experiments.toml", "sigma = 0.05", "sigma = 0.1")
    fit = so.Case.read("experiments.toml").study(revise=True).result()
    assert [4 * trial.value for trial in fit.trials] == about([trial["value"] for trial in expected["trials"]])
    assert logged_runs() == []


def test_the_predictions_cost_no_run(cli):
    expected = copy("predicted")["predictions"]
    found = json.loads(cli("predict", "predicted.toml", "--json")[1])["predictions"]
    assert found.keys() == expected.keys()
    for name, prediction in expected.items():
        for field in ("keys", "value", "stderr", "low", "high"):
            assert found[name][field] == about(prediction[field])
    assert logged_runs() == []


def test_the_profile_costs_no_run(cli):
    expected = copy("predicted")["profile"]
    assert json.loads(cli("profile", "predicted.toml", "--run", "--json")[1])["intervals"] == about(expected)
    assert logged_runs() == []


def test_new_runs_of_a_noisy_simulator_get_seeds_of_their_own():
    expected = copy("seeded")
    trials = run("seeded", budget=40).trials
    given = [int(line.split()[1]) for line in logged_runs()]
    assert given == [trial.seed for trial in trials[len(expected["trials"]) :]]
    assert len({trial.seed for trial in trials}) == len(trials) > len(expected["trials"])
