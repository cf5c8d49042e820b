"""The time left, against schedules whose end is known."""

import heapq

import numpy as np
import pytest

from stochopt.watch.pace import Span, pace_of, seconds_left
from stochopt.watch.panel import duration


def schedule(lengths, workers, start=1000.0, gap=0.0):
    free, spans = [start] * workers, []
    for length in lengths:
        began = heapq.heappop(free)
        spans.append(Span(began, began + length))
        heapq.heappush(free, began + length + gap)
    return spans


def estimate(spans, now, workers, since=0.0):
    finished = sorted((span for span in spans if span.ended <= now), key=lambda span: span.ended)
    under_way = [span.began for span in spans if span.began <= now < span.ended]
    pace = pace_of(finished, under_way, workers, since, now)
    return pace and seconds_left(pace, under_way, len(spans) - len(finished) - len(under_way), now)


@pytest.mark.parametrize("busy, workers, gap", [(1, 1, 0), (1, 1, 8), (8, 8, 0), (2, 16, 0)])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_it_is_near_the_true_end_though_workers_idle_or_the_loop_is_slow(busy, workers, gap, share):
    spans = schedule(np.random.default_rng(1).uniform(20, 40, 400), busy, gap=gap)
    end = max(span.ended for span in spans)
    now = 1000 + share * (end - 1000)
    assert estimate(spans, now, workers) == pytest.approx(end - now, rel=0.15)


def test_it_follows_runs_that_have_become_slower():
    spans = schedule([1] * 200 + [60] * 100, 1)
    assert estimate(spans, 1200 + 60 * 50, 1) == pytest.approx(60 * 50, rel=0.02)


@pytest.mark.parametrize("pause", [1, 50_000])
def test_a_resumed_study_goes_by_its_new_workers(pause):
    resumed = 1000 + 600 + pause
    spans = schedule([60] * 10, 1) + schedule([60] * 40, 4, start=resumed)
    assert estimate(spans, resumed + 30, 4, since=resumed) == pytest.approx(600 - 30, rel=0.02)


def test_there_is_none_before_a_run_has_finished_or_during_a_pause():
    spans = schedule([60] * 3, 1) + schedule([60] * 3, 1, start=90_000)
    assert estimate(spans, 1030, 1) is None and estimate(spans, 50_000, 1) is None


def test_the_last_run_is_not_shared_among_the_workers():
    assert estimate(schedule([60] * 9, 8), 1070, 8) == pytest.approx(50)


def test_runs_that_are_overdue_lengthen_it():
    spans = [Span(1000, 1001)] + schedule([600] * 20, 4, start=1001)
    assert estimate(spans, 1300, 4) > 17 * 300 / 4


def test_durations():
    shown = [duration(seconds) for seconds in (-3, 59.4, 59.6, 3725, 90_000)]
    assert shown == ["under 1 s", "59 s", "1 min 0 s", "1 h 2 min", "1 d 1 h"]
