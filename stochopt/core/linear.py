"""Linear constraints. Each equality is solved for one parameter, so that the search moves the others alone."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .formulas import Call, Chain, Node, children, value_of

Affine = np.ndarray  # a coefficient for each parameter that can move, and last a constant
_ROUNDING = 1e-12


def affine(node: Node, known: Mapping[str, Affine | None], size: int) -> Affine | None:
    """None unless the formula is linear. `known` has the same for each name."""
    if isinstance(node, str):
        return known[node]
    parts = [part for child in children(node) if (part := affine(child, known, size)) is not None]
    if len(parts) < len(children(node)):
        return None
    if not any(part[:-1].any() for part in parts):
        constants = [float(part[-1]) for part in parts]
        if isinstance(node, Chain):
            node = Chain(constants[0], tuple(zip((sign for sign, _ in node.rest), constants[1:])))
        elif isinstance(node, Call):
            node = Call(node.function, tuple(constants))
        return np.append(np.zeros(size), value_of(node, {}))
    if not isinstance(node, Chain):
        return None
    total: Affine | None = parts[0]
    for (sign, _), part in zip(node.rest, parts[1:]):
        total = None if total is None else _combined(total, sign, part)
    return total


def _combined(left: Affine, sign: str, right: Affine) -> Affine | None:
    if sign in "+-":
        return left + right if sign == "+" else left - right
    if not right[:-1].any():
        factor = right[-1]
        return left * factor if sign == "*" else left / factor if sign == "/" and factor else None
    return right * left[-1] if sign == "*" and not left[:-1].any() else None


def are_opposite(one: Affine, other: Affine) -> bool:
    """Two such inequalities are an equality."""
    sizes = np.abs(one).max(), np.abs(other).max()
    return bool(one[:-1].any() and np.abs(one / sizes[0] + other / (sizes[1] or 1)).max() <= _ROUNDING)


class Unsolvable(Exception):
    """Its arguments are the equality's place in the list, and the cause."""


def solved(equalities: Sequence[Affine], room: np.ndarray, whole: np.ndarray) -> dict[int, Affine]:
    """Each dependent parameter, by its place, in terms of those that stay free.

    It is the real one with the most `room` to absorb the others' moves, or else a whole one that stays whole.
    """
    found: dict[int, Affine] = {}
    for number, given in enumerate(equalities):
        row = substituted(given, found)
        row[np.abs(row) <= _ROUNDING * np.abs(given).max()] = 0
        if not row[:-1].any():
            if row[-1]:
                raise Unsolvable(number, "can never hold, given the fixed values and the other equalities")
            continue
        merits = np.abs(row[:-1]) * room
        candidates = [int(place) for place in np.argsort(merits, kind="stable")[::-1] if merits[place] > 0]
        reals = [place for place in candidates if not whole[place]]
        place = next(iter(reals or [p for p in candidates if not (row / row[p] % 1).any()]), None)
        if place is None:
            raise Unsolvable(number, "has no parameter that it can be solved for. Use a Derived parameter")
        solution = -row / row[place] + 0.0
        solution[place] = 0
        found = {other: substituted(form, {place: solution}) for other, form in found.items()} | {place: solution}
    return found


def substituted(form: Affine, solutions: Mapping[int, Affine]) -> Affine:
    result = form.copy()
    for place, solution in solutions.items():
        result += result[place] * solution
        result[place] = 0
    return result


def at(form: Affine, point: np.ndarray) -> float:
    """Summed exactly, so that it is the same on every machine."""
    return math.fsum([*(form[:-1] * point).tolist(), form[-1]])
