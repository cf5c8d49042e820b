"""Work that is written as a generator: it yields a batch of rows, and is sent a reply for each."""

from collections.abc import Generator, Iterable
from typing import TypeVar

import numpy as np

Reply = TypeVar("Reply")
Found = TypeVar("Found")
Batches = Generator[np.ndarray, list[Reply], Found]


def side_by_side(tasks: Iterable[Batches[Reply, Found]]) -> Batches[Reply, list[Found]]:
    """Joins the batches of several, so that workers can serve them all at once."""
    running, found = dict(enumerate(tasks)), {}
    replies: dict[int, list[Reply]] = {}
    while True:
        batches = {}
        for number, steps in list(running.items()):
            try:
                batches[number] = steps.send(replies[number]) if number in replies else next(steps)
            except StopIteration as end:
                found[number] = end.value
                del running[number]
        if not running:
            return [found[number] for number in sorted(found)]
        joined = iter((yield np.concatenate(list(batches.values()))))
        replies = {number: [next(joined) for _ in batch] for number, batch in batches.items()}


def replay(task: Batches[Reply, Found], replies: list[Reply]) -> np.ndarray | Found:
    """Answer a task from the replies so far. Gives the batch that it asks for next, or else what it has found."""
    try:
        batch, used = next(task), 0
        while used < len(replies):
            answered = replies[used : used + len(batch)]
            used += len(batch)
            batch = task.send(answered)
    except StopIteration as end:
        return end.value
    return batch
