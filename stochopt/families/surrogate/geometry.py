"""Runs that are made for the model's sake, in the directions that its runs leave unexplored."""

import attrs
import numpy as np

from ...core.protocols import Point, Round, Search
from ..boundary.walls import Walls
from .landscape import Landscape

ENOUGH_COVER = 1 / 3  # of a run, in a direction
_REACH = 0.3  # of the radius: an exploring run stays where the model is still good
_NEARBY = 3.0  # probe lengths, within which an earlier run can stand in for a probe
_ROOMY = 0.2  # of the way to a bound: a probe that goes so far and changes nothing is not widened
_MOST_PROBES = 6  # on one axis
_RETRIES = (-1.0, -0.1)  # a probe that fails is turned round, and then shortened too, by turns
_VIOLENT = 1e4  # times the value: beyond a linear model's reach
_FAINT = 1e-6  # of the largest response: too little to tell from rounding
_WIDENING = 10.0


def unexplored(moves: np.ndarray, radius: float, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Directions among these axes, the least explored first, and how well the moves cover each: about 1 for a run."""
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    weighted = (moves / np.maximum(lengths, 1e-300) / np.maximum(lengths / radius, 1))[:, axes]
    squares, directions = np.linalg.eigh(weighted.T @ weighted)
    return directions.T @ np.eye(len(axes))[axes], np.sqrt(np.maximum(squares, 0))


@attrs.frozen
class Explorer:
    """Chooses moves for the model's sake: downhill, where there is room."""

    landscape: Landscape
    walls: Walls
    grain: np.ndarray  # the shortest move that changes each axis: half a step for an integer
    penalty: float

    def gaps(self, known: np.ndarray, radius: float, most: int) -> np.ndarray:
        """Moves from the base in directions that are not covered enough, if there are any."""
        arms, cover = self._arms(known, radius)
        arms = arms[cover < ENOUGH_COVER][:most]
        return self._sides(np.zeros(known.shape[1]), arms)[: len(arms)]

    def around(self, move: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
        """Moves that give the slopes where this one ends."""
        arms, _ = self._arms(known - move, float(np.linalg.norm(move)))
        return self._sides(move, arms[:count])[:count]

    def _arms(self, known: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        shape = np.eye(len(self.grain)) if self.grain.any() else self.landscape.exploring_shape()
        directions, cover = unexplored(known @ np.linalg.inv(shape), radius, _REACH * radius > self.grain)
        return _REACH * radius * directions @ shape, cover

    def _sides(self, middle: np.ndarray, arms: np.ndarray) -> np.ndarray:
        """The better end of each arm, and then the other ends."""
        walls, both = self.walls, np.vstack([arms, -arms])
        if not len(arms):
            return arms
        ends = np.clip(middle + both, walls.down, walls.up)
        reach = np.sum((ends - middle) * both, axis=1) * np.where(walls.are_clear(ends * (1 - 1e-9)), 1, 0.5)
        (ahead, back) = reach.reshape(2, -1)
        gains = self.landscape.gains(ends, self.penalty).reshape(2, -1)
        is_cramped = np.minimum(ahead, back) < 0.9 * np.maximum(ahead, back)
        forward = np.where(is_cramped, ahead > back, gains[0] > gains[1])[:, None]
        ahead, back = np.split(ends, 2)
        return np.vstack([np.where(forward, ahead, back), np.where(forward, back, ahead)])


@attrs.define
class Opening:
    """A descent's first runs: one along each axis that the history does not cover, sized by its response."""

    axes: np.ndarray
    lengths: np.ndarray  # for every axis, with their signs
    batches: int = 0
    largest: float = 0.0  # response

    @classmethod
    def planned(cls, search: Search, moves: np.ndarray, walls: Walls, unit: np.ndarray, probe: float) -> "Opening":
        near = moves[np.linalg.norm(moves, axis=1) <= _NEARBY * probe]
        directions, cover = unexplored(near, probe, np.ones(search.k, dtype=bool))
        gaps, axes = directions[cover < ENOUGH_COVER / 2], []
        for _ in gaps:  # pivoting: the axis that lies most within what is still unexplored
            axes.append(axis := int(np.linalg.norm(gaps, axis=0).argmax()))
            column = gaps[:, axis] / np.linalg.norm(gaps[:, axis])
            gaps = gaps - np.outer(column, column @ gaps)
        lengths = np.where(search.discrete, np.ceil(probe * unit) / unit, probe)
        forward = walls.are_clear(np.diag(lengths)) | ~walls.are_clear(-np.diag(lengths))
        return cls(np.sort(np.array(axes, dtype=int)), np.where(forward, lengths, -lengths))

    def next_moves(self, search: Search, round: Round, base: Point, walls: Walls) -> np.ndarray:
        if self.batches:
            self._resize(search, round.results[-len(self.axes) :], base, walls)
        self.batches += 1
        return np.diag(self.lengths)[self.axes]

    def _resize(self, search: Search, results: list[Point], base: Point, walls: Walls) -> None:
        responses = np.array([_response(result, base) for result in results])
        violent = np.array([result.objective == np.inf for result in results])
        if base.residuals is not None:
            violent |= np.array([result.objective > _VIOLENT * base.objective > 0 for result in results])
        self.largest = responses[~violent].max(initial=self.largest)
        lengths, room = self.lengths[self.axes], np.maximum(walls.up, -walls.down)[self.axes]
        faint = (responses <= _FAINT * self.largest) & (np.abs(lengths) < _ROOMY * room) & ~search.discrete[self.axes]
        wider = np.minimum(_WIDENING * np.abs(lengths), room / 2) * np.where(room == walls.up[self.axes], 1, -1)
        self.lengths[self.axes] = np.where(
            violent, lengths * _RETRIES[(self.batches - 1) % 2], np.where(faint, wider, lengths)
        )
        self.axes = self.axes[(violent | faint) & (self.batches < _MOST_PROBES)]


def _response(point: Point, base: Point) -> float:
    if point.residuals is None or base.residuals is None:
        return abs(point.objective - base.objective)
    return float(np.linalg.norm(point.residuals - base.residuals))
