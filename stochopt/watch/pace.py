"""How long a study's remaining runs will take, from the times of its recent ones."""

from collections.abc import Sequence
from typing import NamedTuple

_RECENT = 20  # runs, at least: enough to average over, and few enough to follow a change
_RECENT_FOR_EACH_WORKER = 3  # so that they span a few batches
_SHORTEST_PAUSE = 10.0  # seconds: a shorter gap between runs is a loop's own overhead


class Span(NamedTuple):
    """Of a finished run, in seconds since 1970."""

    began: float
    ended: float


class Pace(NamedTuple):
    seconds: float  # that a run takes
    at_once: float  # runs, on average. Idle workers and the gaps between runs lower it.


def pace_of(
    finished: Sequence[Span], under_way: Sequence[float], workers: int, since: float, now: float
) -> Pace | None:
    """None without a finished run, or if nothing is going on.

    finished: in the order in which they ended. under_way: when each began.
    since: when the present loop began. An earlier one says how long a run takes, but may have had other workers.
    """
    recent = finished[-max(_RECENT, _RECENT_FOR_EACH_WORKER * workers) :]
    if not recent:
        return None
    seconds = sum(max(0.0, span.ended - span.began) for span in recent) / len(recent)
    # Quick runs come back first, so those that are overdue must count too.
    seconds += sum(max(0.0, now - began - seconds) for began in under_way) / len(recent)

    start = max(since, min(span.began for span in recent))
    spans = [span for span in finished if span.ended > start] + [Span(began, now) for began in under_way]
    spell = _latest_spell([Span(max(span.began, start), span.ended) for span in spans], now, seconds)
    if not spell or now <= spell[0].began:
        return None
    busy = sum(max(0.0, span.ended - span.began) for span in spell)
    return Pace(seconds, busy / (now - spell[0].began)) if busy > 0 else None


def _latest_spell(spans: list[Span], now: float, seconds: float) -> list[Span]:
    """The runs since the last pause, the earliest first. There are none during a pause."""
    pause = max(_SHORTEST_PAUSE, seconds)
    spell: list[Span] = []
    busy_until = -float("inf")
    for span in sorted(spans):
        if span.began - busy_until > pause:
            spell = []
        spell.append(span)
        busy_until = max(busy_until, span.ended)
    return spell if now - busy_until <= pause else []


def seconds_left(pace: Pace, under_way: Sequence[float], not_begun: int, now: float) -> float:
    """The work that is left, divided among the workers. However many they are, the longest run takes its time."""
    left_of_each = [max(0.0, pace.seconds - max(0.0, now - began)) for began in under_way]
    work = sum(left_of_each) + not_begun * pace.seconds
    longest = pace.seconds if not_begun else max(left_of_each, default=0.0)
    return max(work / pace.at_once, longest)
