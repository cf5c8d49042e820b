"""What formulas say about the parameters: derived values, equalities and inequalities."""

import graphlib
import logging
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..numerics.arrays import TINY
from . import formulas, linear
from .errors import InvalidValue, brief, listing
from .formulas import Node
from .linear import Affine
from .parameters import Bounded, Choice, Derived, Integer, Parameter, Real

log = logging.getLogger("stochopt")

# These only rank the parameters that an equality could be solved for.
_MOST_ROOM = 1e150  # it stands for an infinite range, and leaves a product finite
_LOG_PENALTY = 1e-100  # a log parameter spans decades, which only a search of its own can cover. So it comes last.


class Relations:
    """`free` are the parameters that a search moves. The `dependent` ones follow from them by the equalities.

    The linear forms are in terms of the free parameters.
    """

    def __init__(self, parameters: Mapping[str, Parameter], constraints: Sequence[str]) -> None:
        self._parameters = parameters
        self.numeric = [name for name, about in parameters.items() if _is_numeric(about)]
        self.derived = self._derived_in_order()
        self.bounded = {name: about for name, about in parameters.items() if not isinstance(about, Derived)}
        self.free = [name for name, about in self.bounded.items() if about.low < about.high]
        self.dependent: dict[str, Affine] = {}
        self.curved: list[Node] = []  # inequalities, each met where it is at most 0
        self.straight: list[Affine] = []  # the same for the linear ones
        self.constrained: set[str] = set()  # the parameters that the constraints name, or reach through derived ones
        if constraints:
            self._take_in(constraints)
        self._warn_of_formulas_given_as_text()

    @property
    def names_in_formulas(self) -> set[str]:
        """The derived parameters, and those that they follow from. A model need not use these itself."""
        return set(self.derived).union(*map(formulas.names_in, self.derived.values()))

    def parse(self, text: str, what: str) -> Node:
        node = formulas.parse(text, self._parameters, what)
        self._require_numbers(node, text)
        return node

    def _require_numbers(self, node: Node, text: str) -> None:
        if texts := formulas.names_in(node) - set(self.numeric):
            raise InvalidValue(f"The formula {brief(text)} uses {listing(sorted(texts))}, which is not a number.")

    def _derived_in_order(self) -> dict[str, Node]:
        nodes = {
            name: self.parse(about.formula, f"The formula of {name!r},")
            for name, about in self._parameters.items()
            if isinstance(about, Derived)
        }
        needs = {name: sorted(formulas.names_in(node) & nodes.keys()) for name, node in nodes.items()}
        try:
            return {name: nodes[name] for name in graphlib.TopologicalSorter(needs).static_order()}
        except graphlib.CycleError as error:
            raise InvalidValue(f"These formulas go round in a circle: {' -> '.join(error.args[1])}.") from None

    def _warn_of_formulas_given_as_text(self) -> None:
        for name, about in self._parameters.items():
            if not (isinstance(about, Choice) and len(about.choices) == 1):
                continue
            text = about.choices[0]
            if isinstance(text, str) and self._reads_as_formula(text):
                remedy = f"write Derived({text!r}), or {{ formula = {text!r} }} in a study file"
                log.warning("%s is fixed as the text %r. For a formula %s.", name, text, remedy)

    def _reads_as_formula(self, text: str) -> bool:
        if not re.search(r"[-+*/^(]", text):
            return False
        try:
            return bool(formulas.names_in(self.parse(text, "")))
        except InvalidValue:
            return False

    def _forms(self) -> dict[str, Affine | None]:
        """Each numeric parameter as a linear form of the free ones. None where it is not one."""
        size = len(self.free)
        forms: dict[str, Affine | None] = {}
        for name in self.numeric:
            about = self._parameters[name]
            if name in self.free:
                forms[name] = None if isinstance(about, Choice) else np.eye(1, size + 1, self.free.index(name))[0]
            elif not isinstance(about, Derived):
                forms[name] = linear.constant(about._decode(about.low), size)
        for name, node in self.derived.items():
            forms[name] = linear.affine(node, forms, size)
        return forms

    def _take_in(self, constraints: Sequence[str]) -> None:
        """Sort the constraints into equalities, linear inequalities and curved ones."""
        forms = self._forms()
        equalities: list[tuple[str, Affine]] = []
        inequalities: list[Affine] = []
        for text in constraints:
            for excess, is_equality in formulas.parse_comparisons(text, self._parameters):
                self._require_numbers(excess, text)
                self.constrained |= self._names_behind(excess)
                form = linear.affine(excess, forms, len(self.free))
                if form is None and is_equality:
                    raise InvalidValue(
                        f"The equality {brief(text)} is not linear. Solve it for one parameter, and make that a "
                        "Derived one: { formula = ... } in a study file."
                    )
                if form is None or not np.isfinite(form).all():
                    self.curved.append(excess)
                elif is_equality or any(linear.are_opposite(form, other) for other in inequalities):
                    equalities.append((text, form))
                else:
                    inequalities.append(form)
        self._eliminate(equalities, inequalities)

    def _names_behind(self, node: Node) -> set[str]:
        """Those in a formula, and all that its derived parameters follow from."""
        names = formulas.names_in(node)
        for name in reversed(self.derived):  # each comes before those that it follows from
            if name in names:
                names |= formulas.names_in(self.derived[name])
        return names

    def _eliminate(self, equalities: list[tuple[str, Affine]], inequalities: list[Affine]) -> None:
        """Make one parameter dependent for each equality. Its bounds become inequalities of those that stay free."""
        moving = [self.bounded[name] for name in self.free]
        solutions = _solve(equalities, moving)
        for place, solution in solutions.items():
            inequalities += _bounds_as_inequalities(moving[place], solution)
        kept = [place for place in range(len(moving) + 1) if place not in solutions]  # the last is the constant
        reduced = [linear.substituted(form, solutions)[kept] for form in inequalities]
        self.straight = [form for form in reduced if _can_be_broken(form)]
        self.dependent = {self.free[place]: solution[kept] for place, solution in solutions.items()}
        self.free = [name for name in self.free if name not in self.dependent]


def _solve(equalities: list[tuple[str, Affine]], moving: list[Bounded]) -> dict[int, Affine]:
    """Each equality comes with its text, for the message if it cannot be solved."""
    room = np.array([_room(about) for about in moving])
    whole = np.array([type(about) is Integer for about in moving])
    try:
        return linear.solved([form for _, form in equalities], room, whole)
    except linear.Unsolvable as error:
        text, _ = equalities[error.number]
        raise InvalidValue(f"The constraint {brief(text)} {error.cause}.") from None


def _room(about: Bounded) -> float:
    width = min(about.high - about.low, _MOST_ROOM)
    return width * _LOG_PENALTY if isinstance(about, Real) and about.log else width


def _bounds_as_inequalities(about: Bounded, solution: Affine) -> list[Affine]:
    """The forms that are at most 0 while a dependent parameter, which equals `solution`, is within its bounds."""
    one = linear.constant(1.0, len(solution) - 1)
    low = max(about.low, TINY) if isinstance(about, Real) and about.log else about.low
    forms = []
    if low > -math.inf:
        forms.append(low * one - solution)
    if about.high < math.inf:
        forms.append(solution - about.high * one)
    return forms


def _can_be_broken(inequality: Affine) -> bool:
    moves = np.abs(inequality[:-1]).max(initial=0) > linear.ROUNDING
    return bool(moves or inequality[-1] > linear.ROUNDING)


def _is_numeric(about: Parameter) -> bool:
    return not isinstance(about, Choice) or all(type(choice) in (int, float) for choice in about.choices)
