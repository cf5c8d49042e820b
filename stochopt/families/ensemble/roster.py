"""Who an ensemble's members are, and which runs are theirs."""

import hashlib
from typing import Self

import attrs
import numpy as np

from ...core.protocols import Search
from ...numerics.smoother_runs import NO_MEMBER

MOVE = "the move of an ensemble's members"  # in `search.cache`: the compass's function from a `Batch` to its points


@attrs.define
class Member:
    draw: int  # the number of its draw from the prior
    is_at_its_draw: bool  # or else it has been moved, or starts from what the others have learnt
    started: int = 0  # so many runs, but for those of a draw that was given up
    has_result: bool = False
    has_settled: bool = False  # its step led back to a run of its own, so it needs no more
    under_way: str = ""  # the mark of the point that it is running at


@attrs.frozen
class NoiseLevel:
    """What the runs have shown of the noise."""

    factors: list[float]  # one for each of `Noise.estimated`
    typical_ids: list[int]  # the trials at whose median relative errors are taken

    @classmethod
    def of(cls, search: Search) -> Self:
        moved = sorted(set(search.members) - set(search.prior_runs))
        return cls(list(search.noise_factors), moved if search.noise.is_relative else [])


@attrs.frozen
class Batch:
    """Members that move together."""

    members: list[int]
    draws: list[int]  # the numbers of their draws
    runs: int  # so many of the roster's runs had ended, from which their points follow
    noise: NoiseLevel


@attrs.define
class Roster:
    key: int = 0  # seeds the members' draws
    prior: str = ""  # the digest of the prior that they are from
    members: list[Member] = attrs.Factory(list)
    draws: int = 0  # that have been given out
    run_ids: list[int] = attrs.Factory(list)  # of the trials that have ended, in that order
    owners: list[int] = attrs.Factory(list)  # the member of each
    batch: Batch | None = None  # the latest
    sent: int = 0  # so many of the batch's members have begun their runs
    noise_runs: int = 0  # so many runs had ended when the noise was last estimated

    def new_member(self, at_its_draw: bool = False) -> Member:
        """Until some member has moved, there is nothing but its draw to start from."""
        self.draws += 1
        return Member(self.draws - 1, at_its_draw or self.batch is None)

    def generator(self, draw: int, purpose: int) -> np.random.Generator:
        """The same whenever it is asked for, so that no draw need be saved."""
        return np.random.default_rng([self.key, draw, purpose])

    def draw_of(self, member: int, search: Search) -> np.ndarray:
        """In standard coordinates."""
        draw = self.members[member].draw
        return search.prior.draw(draw, self.generator(draw, purpose=0))

    def member_at(self, point: np.ndarray) -> int | None:
        mark = mark_of(point)
        return next((number for number, member in enumerate(self.members) if member.under_way == mark), None)


class _Shared:
    """Stands in for a component, as the owner of what the seeds and the compass both need."""


_SHARED = _Shared()


def roster_of(search: Search) -> Roster:
    """A new one takes in the study's earlier trials, which are runs to learn from like any others."""
    roster = search.state(_SHARED, Roster)
    if not roster.prior:
        roster.key, roster.prior = int(search.rng.integers(2**62)), search.prior.digest
        roster.run_ids = search.history.ids.tolist()
        roster.owners = [NO_MEMBER] * len(roster.run_ids)
    return roster


def mark_of(point: np.ndarray) -> str:
    return hashlib.blake2b(point.tobytes(), digest_size=8).hexdigest()
