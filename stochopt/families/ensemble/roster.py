"""Who an ensemble's members are, and which runs are theirs."""

import hashlib
from typing import Self

import attrs
import numpy as np

from ...core.protocols import Search
from ...numerics.smoother_runs import NO_MEMBER

# The key in `search.cache` under which the compass leaves the seeds a function from a `Batch` to its members' points.
MOVE = "the move of an ensemble's members"

# Each draw has two independent streams of random numbers.
_PARAMETER_STREAM = 0
_PERTURBATION_STREAM = 1


@attrs.define
class Member:
    """One of the points that the ensemble moves from the prior to the posterior."""

    draw: int  # the number of its draw from the prior
    is_at_its_draw: bool  # False once it has been moved, or if it starts from what the others have learnt
    started: int = 0  # how many runs it has begun
    has_result: bool = False
    has_settled: bool = False  # its step led back to a run of its own, so it needs no more
    under_way: str = ""  # the `digest_of` the point at which it is running; empty while it is idle


@attrs.frozen
class NoiseLevel:
    """What the runs have shown of the noise."""

    factors: list[float]  # one for each of `Noise.estimated`
    typical_ids: list[int]  # the trials at whose median relative errors are taken

    @classmethod
    def of(cls, search: Search) -> Self:
        """The search's present estimate. The typical fit is that of the members that have left their draws."""
        typical_ids = []
        if search.noise.is_relative:
            typical_ids = sorted(set(search.members) - set(search.prior_runs))
        return cls(list(search.noise_factors), typical_ids)


@attrs.frozen
class Batch:
    """Members that move together."""

    members: list[int]
    draws: list[int]  # the numbers of their draws
    runs: int  # how many runs had ended when the batch was formed. Its points are worked out from those alone.
    noise: NoiseLevel


@attrs.define
class Roster:
    """The ensemble's checkpoint: its members and their runs, by number. The points are worked out from these."""

    key: int = 0  # the seed of all the members' draws
    prior: str = ""  # the digest of the prior that the draws are from
    members: list[Member] = attrs.Factory(list)
    draws: int = 0  # how many draws have been given to members
    run_ids: list[int] = attrs.Factory(list)  # the ids of the trials that have ended, in the order of their ending
    owners: list[int] = attrs.Factory(list)  # the member that each of those trials belongs to, or NO_MEMBER
    batch: Batch | None = None  # the latest batch; None until some member has moved
    sent: int = 0  # how many of the batch's members have begun their runs
    noise_runs: int = 0  # how many runs had ended when the noise was last estimated

    def new_member(self, at_its_draw: bool = False) -> Member:
        """A member with the next unused draw. The caller gives it a place in `members`."""
        draw = self.draws
        self.draws += 1
        is_nothing_learnt = self.batch is None  # so there is only its draw to start from
        return Member(draw, is_at_its_draw=at_its_draw or is_nothing_learnt)

    def draw_of(self, member: int, search: Search) -> np.ndarray:
        """The member's draw from the prior, (k,), in standard coordinates."""
        draw = self.members[member].draw
        return search.prior.draw(draw, self._generator(draw, _PARAMETER_STREAM))

    def perturbation_of(self, member: int, size: int) -> np.ndarray:
        """The standard normal noise that the member adds to its `size` whitened residuals."""
        draw = self.members[member].draw
        return self._generator(draw, _PERTURBATION_STREAM).standard_normal(size)

    def _generator(self, draw: int, stream: int) -> np.random.Generator:
        """A generator that gives the same numbers whenever it is made, so that no draw need be saved."""
        return np.random.default_rng([self.key, draw, stream])

    def member_at(self, point: np.ndarray) -> int | None:
        """The number of the member that is running at this point, if one is."""
        digest = digest_of(point)
        for number, member in enumerate(self.members):
            if member.under_way == digest:
                return number
        return None


class _Shared:
    """Stands in for a component, as the owner of what the seeds and the compass both need."""


_SHARED = _Shared()


def roster_of(search: Search) -> Roster:
    """The search's roster. A new one takes in the study's earlier trials, as runs to learn from like any others."""
    roster = search.state(_SHARED, Roster)
    is_new = not roster.prior
    if is_new:
        roster.key = int(search.rng.integers(2**62))
        roster.prior = search.prior.digest
        roster.run_ids = search.history.ids.tolist()
        roster.owners = [NO_MEMBER] * len(roster.run_ids)
    return roster


def digest_of(point: np.ndarray) -> str:
    """A short hash by which a point is known again, so that the checkpoint need not hold its k numbers."""
    return hashlib.blake2b(point.tobytes(), digest_size=8).hexdigest()
