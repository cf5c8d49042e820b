"""The terms of the objective: observations, and the equations of prior information."""

import math
import re
import statistics
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import stochopt as so

from .parameters import Parameter
from .scope import check_term
from .sections import Line, Row, Sections
from .text import Place, number, quoted

# As in `- 2.0 * log(a)` or `+ 1.5 * b`.
_PRODUCT = re.compile(
    r"""\s* (?P<sign>[+-]?) \s* (?P<factor>[^\s*]+) \s* \* \s*
    (?: log \s* \( \s* (?P<in_log>\S+?) \s* \) (?![^\s+-]) | (?P<plain>\S+) )""",
    re.VERBOSE,
)
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-150, 1e150  # so that a weight's square is a float too


class Product(NamedTuple):
    factor: float
    parameter: Parameter
    is_log: bool

    def value(self, x: Mapping[str, float]) -> float:
        value = self.parameter.value(x)
        return self.factor * (math.log10(value) if self.is_log else value)


class Term(NamedTuple):
    """It adds (weight * (target - prediction))² to the objective."""

    place: Place
    name: str
    target: float
    weight: float
    group: str
    equation: tuple[Product, ...] = ()  # empty for an observation

    def prediction(self, simulated: Mapping[str, float], x: Mapping[str, float]) -> float:
        """The left side of its equation, or else what the model gave for this observation."""
        if self.equation:
            return sum(product.value(x) for product in self.equation)
        return simulated[self.name]

    @property
    def is_regularisation(self) -> bool:
        """This matters only in regularisation mode."""
        return self.group.startswith("regul")


def read_terms(sections: Sections, parameters: Mapping[str, Parameter]) -> list[Term]:
    """The observations, and then the equations. One of each may have the same name."""
    observation_rows = sections.rows("observation data", ("obsnme", "obsval", "weight", "obgnme"))
    prior_rows = [*_prior_rows(sections.lines("prior information")), *sections.external("prior information")]
    observations = [_term(row, "obsnme", row.number("obsval")) for row in observation_rows]
    equations = [_prior(row, parameters) for row in prior_rows]
    _refuse_repeated_names(observations)
    _refuse_repeated_names(equations)
    return observations + equations


def _refuse_repeated_names(terms: list[Term]) -> None:
    seen = set()
    for term in terms:
        if term.name in seen:
            raise term.place.error(f"{quoted(term.name)} is listed twice.")
        seen.add(term.name)


def series_of(groups: Mapping[str, list[Term]], factor: float = 1.0) -> dict[str, so.Series]:
    """`factor` multiplies the weights of the regularisation groups."""
    series = {}
    for group, terms in groups.items():
        own_factor = factor if terms[0].is_regularisation else 1.0
        series[group] = _series(group, terms, own_factor)
    return series


def held_out_series(held_out: Mapping[str, list[Term]], fitted: Mapping[str, list[Term]]) -> dict[str, so.Series]:
    """A series for each held-out group. Its weight is the median of the group's fitted observations, or else 1."""
    series = {}
    for group, terms in held_out.items():
        weights = [term.weight for term in fitted.get(group, []) if term.weight]
        typical = statistics.median(weights) if weights else 1.0
        series[group] = _series(group, [term._replace(weight=typical) for term in terms], 1.0)
    return series


def _series(group: str, terms: list[Term], factor: float) -> so.Series:
    targets = [term.target for term in terms]
    # PEST's weight multiplies the residual, and stochopt's its square.
    weights = [(factor * term.weight) ** 2 for term in terms]
    try:
        return so.Series(targets, weight=weights, keys=[term.name for term in terms], name=group)
    except so.InvalidValue:  # some names look like dates and others do not, so they cannot label the rows
        return so.Series(targets, weight=weights, name=group)


def _term(row: Row, name_column: str, target: float, equation: tuple[Product, ...] = ()) -> Term:
    weight, group = row.number("weight"), row.name("obgnme")
    if not (weight == 0 or _LEAST_WEIGHT <= weight <= _MOST_WEIGHT):
        raise row.place.error(f"a weight must be 0, or from 1e-150 to 1e150, not {weight}.")
    if weight:
        check_term(row, group)
    return Term(row.place, row.name(name_column), target, weight, group, equation)


def _prior_rows(lines: list[Line]) -> Iterator[Row]:
    for place, words in _with_continuations(lines):
        try:
            label, first_word, *other_words, weight, group = words
        except ValueError:
            cause = f"expected a label, an equation, a weight and a group, not {quoted(words[0])}."
            raise place.error(cause) from None
        equation = " ".join([first_word, *other_words])
        yield Row(place, {"pilbl": label, "equation": equation, "weight": weight, "obgnme": group})


def _with_continuations(lines: list[Line]) -> list[tuple[Place, list[str]]]:
    """The words of each line, with those of the lines after it that open with &."""
    joined: list[tuple[Place, list[str]]] = []
    for place, text in lines:
        if not text.startswith("&"):
            joined.append((place, text.split()))
        elif joined:
            _, words = joined[-1]
            words += text.removeprefix("&").split()
        else:
            raise place.error("there is no equation for & to continue.")
    return joined


def _prior(row: Row, parameters: Mapping[str, Parameter]) -> Term:
    text = " ".join(row.text("equation").lower().split())
    left, _, right = text.rpartition("=")
    products = _products(left.strip(), row.place, parameters)
    target = number(right)
    if target is None or not products:
        raise row.place.error(
            "expected an equation like '1.0 * log(a) - 2.0 * b = 3.0' before the weight and the group, "
            f"not {quoted(text)}."
        )
    return _term(row, "pilbl", target, products)


def _products(text: str, place: Place, parameters: Mapping[str, Parameter]) -> tuple[Product, ...]:
    """The products on an equation's left side. There are none if it is malformed."""
    products: list[Product] = []
    position = 0
    while position < len(text):
        match = _PRODUCT.match(text, position)
        if not match:
            return ()
        factor = number(match["factor"])
        lacks_its_sign = bool(products) and not match["sign"]  # only the first may
        if factor is None or lacks_its_sign:
            return ()
        if match["sign"] == "-":
            factor = -factor
        is_log = match["in_log"] is not None
        parameter = _parameter_in_equation(match["in_log"] or match["plain"], is_log, place, parameters)
        products.append(Product(factor, parameter, is_log))
        position = match.end()
    return tuple(products)


def _parameter_in_equation(name: str, is_log: bool, place: Place, parameters: Mapping[str, Parameter]) -> Parameter:
    if name not in parameters:
        raise place.error(f"the equation names {quoted(name)}, which is not a parameter.")
    if is_log and parameters[name].least_value <= 0:
        raise place.error(f"the equation takes the log of {quoted(name)}, which can be zero or less.")
    return parameters[name]
