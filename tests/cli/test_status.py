"""`status` says what is running a study, and its counts and its advice are true."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from gated_study import Gated
from support import STOCHOPT

import stochopt as so
from stochopt.storage import holders


def test_a_live_loop_and_a_killed_one_are_told_apart(cli):
    with Gated(budget=None) as study:
        study.start()
        study.let_finish(1)
        text, data = cli("status", "study.toml")[1], json.loads(cli("status", "study.toml", "--json")[1])
        assert "A loop is running, with 1 trial under way." in text and data["running"] is True
        assert "no error bars yet" in text and "budget" not in text
        study.kill()
    files = sorted(Path().glob("study.db*"))
    text, data = cli("status", "study.toml")[1], json.loads(cli("status", "study.toml", "--json")[1])
    assert "the last one was killed, with 1 trial under way" in text and data["running"] is False
    assert "budget" not in text and sorted(Path().glob("study.db*")) == files


def test_ask_is_no_loop_and_an_ended_study_needs_no_word(cli):
    Path("study.toml").write_text("budget = 2\n[parameters]\na = [0, 1]")
    assert cli("status", "study.toml")[1].endswith("No loop is running.\n")
    cli("ask", "study.toml", "-n", 2)
    assert "No loop is running. It waits to be told the result of 2 trials" in cli("status", "study.toml")[1]
    cli("tell", "study.toml", 0, 1)
    cli("tell", "study.toml", 1, 2)
    assert "loop" not in cli("status", "study.toml")[1]
    with holders.turn_to_predict(Path("study.db")):
        assert "Runs for a prediction are under way" in cli("status", "study.toml")[1]
    with holders.holding(Path("study.db")), holders.holding(Path("study.db")):
        status = subprocess.run([*STOCHOPT, "status", "study.toml"], capture_output=True, text=True)
    assert "2 loops are running" in status.stdout


def line(x):
    if x[0] > 2.2:
        raise so.RunFailed("too steep")
    return x[0] * np.arange(4.0) + x[1]


@pytest.mark.parametrize(
    "settings, advice",
    [
        ({"budget": 2}, "Raise the budget and run again."),
        ({"budget": 50, "callback": lambda trial: True}, "Run it again to go on."),
        ({"callback": lambda trial: True}, "Run it again to go on."),
        ({}, "Run it again, with a budget of more than"),
    ],
)
def test_only_a_budget_that_is_in_the_way_is_to_be_raised(settings, advice):
    def only_at_the_start(x):
        return line(x) if x.tolist() == [1, 1] else np.full(4, np.nan)

    fit = so.calibrate(only_at_the_start, [(0, 3), (0, 3)], [1, 2, 3.1, 4], x0=[1, 1], **settings)
    assert advice in " ".join(fit.warnings)


def test_failed_follow_up_runs_are_in_every_count(capsys):
    box = [(0, 3), (0, 3)]
    fit = so.calibrate(line, box, [1, 2, 3.1, 4], budget=40, path="study.db")
    fit.sensitivity(line, budget=40, progress=True)
    last_progress = [each for each in capsys.readouterr().err.splitlines() if " failed" in each][-1]
    fit = so.Calibration.open("study.db").result()
    failed = [trial.origin == "follow-up" for trial in fit.trials if trial.status == "failed"]
    assert 0 < sum(failed) < len(failed)
    assert f"{len(fit.trials)} runs, {len(failed)} failed" in last_progress
    counts = f"40, of which {fit.nfailed} failed; and {len(fit.trials) - 40} follow-up runs, of which {sum(failed)}"
    assert counts in repr(fit) and fit.nfailed + sum(failed) == len(failed)
    so.write_report(fit, "report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert counts in page and sum(map(int, re.findall(r"(\d+) failed like", page))) == len(failed)
