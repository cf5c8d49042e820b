"""The watched page through a study's life."""

import itertools
import json
import re
import shutil
import sqlite3
import subprocess
import sys
import types
from contextlib import closing
from pathlib import Path

import pytest
from gated_study import Gated
from support import ROOT
from watched_pages import panel_of

import stochopt as so
from stochopt.storage import copies
from stochopt.watch import watcher as module
from stochopt.watch.watcher import Watcher

BY_HAND = 'budget = 10\nmethod = "random"\nseed = 1\n[parameters]\na = [0, 1]\n'


def files():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def by_hand(cli):
    Path("study.toml").write_text(BY_HAND)
    cli("ask", "study.toml", "-n", 3)
    cli("tell", "study.toml", 0, 4.25)
    return Watcher("study.toml")


@pytest.fixture
def builds(monkeypatch):
    made, html_of = [], module.html_of
    monkeypatch.setattr(module, "html_of", lambda *given, **more: made.append(1) or html_of(*given, **more))
    return made


@pytest.mark.long
def test_from_before_the_first_run_to_a_follow_up_analysis():
    with Gated(budget=14) as study:
        watcher = Watcher("study.toml")
        assert "has not begun" in panel_of(watcher) and not Path("study.db").exists()
        study.start()
        panel = panel_of(watcher)
        assert "A loop is running" in panel and re.search(r"Under way .* 0 (under 1|\d+) s search a = ", panel)
        assert "time left" not in panel
        study.let_finish(2)
        study.let_finish(1, "the solver diverged")
        panel = panel_of(watcher)
        assert "3, of which 1 failed" in panel and "time left about" in panel and "best so far RMSE" in panel
        assert re.search("Recent failures Trial 2 , .* ago.*the solver diverged", panel)

        study.kill()
        before = files()
        panel = panel_of(watcher)
        assert "was killed" in panel and "time left" not in panel and "Under way" not in panel and files() == before

        study.start()
        study.run_to_the_end()
        assert "The study has ended" in panel_of(watcher) and "time left" not in panel_of(watcher)
        study.start("sensitivity", "study.toml", "--budget", "30")
        study.let_finish(1, "no licence")
        panel = panel_of(watcher)
        assert "A loop is running" in panel and "s sensitivity a = " in panel and "time left" not in panel
        assert "14, of which 1 failed; and 1 follow-up run, of which 1 failed" in panel


@pytest.mark.long
def test_a_calibration_without_a_budget_has_only_an_upper_limit():
    with Gated(budget=None) as study:
        study.start()
        study.let_finish(1)
        panel = panel_of(Watcher("study.toml"))
    assert "budget none" in panel and "time left at most" in panel


def test_ask_and_tell_with_a_known_clock(cli, monkeypatch):
    clock = types.SimpleNamespace(now=1e9)
    monkeypatch.setattr("time.time", lambda: clock.now)
    Path("study.toml").write_text(BY_HAND)
    watcher = Watcher("study.toml")
    for id in range(4):
        cli("ask", "study.toml")
        clock.now += 600
        cli("tell", "study.toml", id, 7 - id)
    cli("ask", "study.toml")
    clock.now += 120
    panel = panel_of(watcher)
    assert "best so far 4, in trial 3 a run takes 10 min 0 s time left at most 58 minutes" in panel
    assert "4 2 min 0 s search" in panel
    clock.now += 60
    assert "4 3 min 0 s search" in panel_of(watcher)
    cli("tell", "study.toml", 4, 9)
    clock.now += 86400
    assert "time left" not in panel_of(watcher)


def test_without_a_budget_ask_and_tell_has_no_time_left(by_hand, cli):
    Path("other.toml").write_text(BY_HAND.replace("budget = 10", ""))
    cli("ask", "other.toml", "-n", 2)
    cli("tell", "other.toml", 0, 1)
    assert "time left" in panel_of(by_hand) and "time left" not in panel_of(Watcher("other.toml"))


def test_a_half_edited_file_a_revision_and_a_fresh_start(by_hand, cli):
    assert "4.25" in panel_of(by_hand)
    Path("study.toml").write_text(BY_HAND[:-4])
    cli("tell", "study.toml", 1, 3)
    assert "of the stored problem" in panel_of(by_hand) and "4.25" in panel_of(by_hand)
    Path("study.toml").unlink()
    assert "There is no study file" in panel_of(by_hand) and "4.25" in by_hand.page()
    Path("study.toml").write_text(BY_HAND.replace("[0, 1]", "[0, 2]"))
    assert "of the stored problem" in panel_of(by_hand)
    cli("run", "study.toml", "--revise")
    panel = panel_of(by_hand)
    assert "stored problem" not in panel and "unknown" not in panel.split("Under way")[1] and "a run takes" in panel
    assert "revision 1" in by_hand.page()


def test_a_file_that_does_not_read_yet_is_tried_again_when_its_folder_changes():
    with Gated(budget=5):
        Path("measured.csv").rename("later.csv")
        watcher = Watcher("study.toml")
        assert "cannot be read just now" in panel_of(watcher) and "measured.csv" in panel_of(watcher)
        Path("later.csv").rename("measured.csv")
        assert panel_of(watcher).startswith("The study has not begun")


@pytest.mark.long
def test_a_file_that_is_no_study_is_named(by_hand):
    Path("other.toml").write_text(BY_HAND)
    Path("other.db").write_text("not a database, " * 100)
    assert "not a stochopt study" in panel_of(Watcher("other.toml"))


@pytest.mark.parametrize("name", ["format-1/fit-pending", "format-1/auto", "format-2/killed", "format-2/predicted"])
def test_an_older_format_is_shown_as_status_shows_it_and_left_as_it_was(name, cli):
    fixture = ROOT / "tests/storage/fixtures" / name
    shutil.copytree(fixture.parent, ".", dirs_exist_ok=True)
    before = files()
    panel = panel_of(Watcher(f"{fixture.name}.toml"))
    assert files() == before
    status = json.loads(cli("status", f"{fixture.name}.toml", "--json")[1])
    assert f"runs done {status['nfev']}, of which {status['nfailed']} failed" in panel and "time left" not in panel


def test_it_is_built_only_when_asked_for_and_changed(by_hand, builds, cli):
    assert not builds
    name = re.search(r'data-name="(\w+)"', by_hand.page())[1]
    assert by_hand.page(name).startswith("<section") and "<main" in by_hand.page() and len(builds) == 1
    cli("tell", "study.toml", 1, 3)
    cli("tell", "study.toml", 2, 2)
    assert len(builds) == 1 and "<main" in by_hand.page(name) and len(builds) == 2


def test_a_slow_build_is_followed_by_a_long_rest_and_the_page_says_so(by_hand, builds, cli, monkeypatch):
    clock, spent = types.SimpleNamespace(now=1e9), itertools.count(0, 3)
    fake = types.SimpleNamespace(time=lambda: clock.now, monotonic=lambda: clock.now, process_time=spent.__next__)
    monkeypatch.setattr(module, "time", fake)
    monkeypatch.setattr(module, "_SHARE_OF_A_CORE", 0.1)
    by_hand.page()
    cli("tell", "study.toml", 1, 3)
    clock.now += 29
    assert "as it was 29 s ago" in panel_of(by_hand) and len(builds) == 1
    clock.now += 2
    assert "as it was" not in panel_of(by_hand) and len(builds) == 2


def test_a_writer_never_meets_a_lock(by_hand, monkeypatch):
    """It tries for the whole file at every few steps of every statement that the watcher runs."""
    connect, tries = sqlite3.connect, []

    def write():
        try:
            writer.execute("BEGIN EXCLUSIVE").execute("ROLLBACK")
            tries.append("free")
        except sqlite3.OperationalError:
            tries.append("locked")

    class Spied(sqlite3.Connection):
        def backup(self, target):
            self.execute("BEGIN").execute("PRAGMA user_version")  # which takes whatever lock the copying would
            write()
            super().backup(target)

    def spied(*given, **more):
        connection = connect(*given, **more, factory=Spied)
        connection.set_progress_handler(write, 5)
        return connection

    with closing(connect("study.db", timeout=0, isolation_level=None)) as writer:
        monkeypatch.setattr(sqlite3, "connect", spied)
        assert "4.25" in panel_of(by_hand) and set(tries) == {"free"}
        monkeypatch.setattr(copies, "LARGEST_COPY", 0)
        assert "4.25" in panel_of(Watcher("study.toml")) and "locked" in tries


def test_a_copy_that_a_commit_overlapped_is_not_used(by_hand, monkeypatch):
    in_memory, values = copies._in_memory, [1.125]

    def overlapped(source):
        copy = in_memory(source)
        if values:
            so.Study.open("study.db").tell(1, values.pop())
        return copy

    monkeypatch.setattr(copies, "_in_memory", overlapped)
    assert "best so far 1.125" in panel_of(by_hand)


def test_runs_that_end_while_it_waits_for_a_copy_still_give_the_pace(by_hand, cli, monkeypatch):
    def later(path):
        for id in (1, 2):
            cli("tell", "study.toml", id, 5)
        for id in range(3, 9):
            cli("ask", "study.toml")
            cli("tell", "study.toml", id, 5)
        return copies.copy_of(path)

    monkeypatch.setattr(module, "copy_of", later)
    monkeypatch.setattr("stochopt.watch.pace._RECENT", 3)
    monkeypatch.setattr("stochopt.watch.pace._RECENT_FOR_EACH_WORKER", 1)
    assert "time left" in panel_of(by_hand)


def test_a_writer_that_never_pauses_is_read_between_its_commits(by_hand, monkeypatch):
    monkeypatch.setattr(copies, "_PATIENCE", 0.05)
    with closing(sqlite3.connect("study.db", isolation_level=None)) as writer:
        writer.execute("BEGIN IMMEDIATE").execute("UPDATE results SET value = -1 WHERE id = 0")
        assert "best so far 4.25" in panel_of(by_hand)


def test_a_commit_that_was_killed_is_undone_only_in_the_copy(by_hand, monkeypatch):
    monkeypatch.setattr(copies, "_PATIENCE", 0.05)
    dying = """import os, sqlite3
db = sqlite3.connect("study.db", isolation_level=None)
db.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE results SET value = -1 WHERE id = 0;"
                 "INSERT INTO scores VALUES (99, zeroblob(1000000), NULL)")
os._exit(0)"""
    whole = Path("study.db").read_bytes()
    subprocess.run([sys.executable, "-c", dying], check=True)
    before = files()
    assert before[Path("study.db")] != whole and Path("study.db-journal") in before
    assert "best so far 4.25" in panel_of(by_hand) and files() == before


def test_several_objectives_have_no_best_run(cli):
    Path("study.toml").write_text('direction = ["minimize", "maximize"]\n' + BY_HAND)
    cli("ask", "study.toml")
    cli("tell", "study.toml", 0, 1, 2)
    watcher = Watcher("study.toml")
    assert "1, of which 0" in panel_of(watcher) and "best" not in panel_of(watcher) and "The front" in watcher.page()
