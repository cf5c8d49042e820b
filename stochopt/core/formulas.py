"""Formulas of the parameters. They are parsed here, and never passed to `eval`."""

import math
import operator
import re
from collections.abc import Callable, Collection, Container, Mapping
from typing import Any, NamedTuple

from . import limits
from .errors import InvalidValue, brief, counted, unknown

_CONSTANTS = {"pi": math.pi, "e": math.e}
_ONE_ARGUMENT = "sqrt exp log10 log2 sin cos tan asin acos atan sinh cosh tanh erf floor ceil radians degrees"
_FUNCTIONS: dict[str, tuple[Callable[..., float], int | None]] = {  # and how many arguments; None for 2 or more
    **{name: (getattr(math, name), 1) for name in _ONE_ARGUMENT.split()},
    "log": (math.log, 1),
    "ln": (math.log, 1),
    "abs": (abs, 1),
    "round": (round, 1),
    "pow": (math.pow, 2),
    "atan2": (math.atan2, 2),
    "hypot": (math.hypot, None),
    "min": (min, None),
    "max": (max, None),
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|`(?P<quoted>[^`]+)`"
    r"|(?P<name>[^\W0-9]\w*(?:\[[0-9]+\])?)|(?P<sign>\*\*|[<>=!]=|\S))"
)
_SPELLINGS = {"**": "^", "\u2264": "<=", "\u2265": ">=", "\u2212": "-", "\u00d7": "*"}
_HINTS = {
    "<": "Write <=, since a search cannot keep to a strict inequality.",
    ">": "Write >=, since a search cannot keep to a strict inequality.",
    "=": "Write == for an equality.",
    ".": "Put a name that holds other signs in backticks.",
    ",": "Write a decimal point, not a comma.",
}


class Chain(NamedTuple):
    """first, then each operator with its operand, from left to right. A long sum is one chain, and not deep."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


class FunctionCall(NamedTuple):
    function: str
    arguments: tuple["Node", ...]


Node = float | str | Chain | FunctionCall  # a text is a parameter's name


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def _tokens_of(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text.rstrip()):
        kind = match.lastgroup or ""
        tokens.append(_Token(kind, _SPELLINGS.get(match[kind], match[kind]), match.start(kind)))
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    """Recursive descent, with a method for each line of this grammar:

    sum     = product {("+" | "-") product}
    product = factor {("*" | "/") factor}
    factor  = ("+" | "-") factor | atom ["^" factor]
    atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
    """

    def __init__(self, text: str, names: Container[str], what: str) -> None:
        if len(text) > limits.FORMULA_LENGTH:
            raise InvalidValue(f"{what} has {len(text)} characters; the limit is {limits.FORMULA_LENGTH}.")
        self._text = text
        self._names = names
        self._what = what
        self._depth = 0
        self._tokens = _tokens_of(text)[::-1]  # a stack, with the next token last

    def error(self, words: str, token: _Token | None = None) -> InvalidValue:
        place = (token or self._tokens[-1]).place + 1
        return InvalidValue(f"{self._what} {brief(self._text)}, at character {place}: {words}")

    def take(self, *signs: str) -> str | None:
        """Consume the next token if it is one of these signs."""
        token = self._tokens[-1]
        if token.kind != "sign" or token.text not in signs:
            return None
        return self._tokens.pop().text

    def _unexpected(self, wanted: str) -> InvalidValue:
        kind, text, _ = self._tokens[-1]
        found = "it ends" if kind == "end" else f"it has {text!r}"
        return self.error(f"{found} where {wanted} belongs. {_HINTS.get(text, '')}".rstrip())

    def finish(self) -> None:
        if self._tokens[-1].kind != "end":
            raise self._unexpected("an operator")

    def sum(self) -> Node:
        return self._chain(self._product, "+", "-")

    def _product(self) -> Node:
        return self._chain(self._factor, "*", "/")

    def _chain(self, operand: Callable[[], Node], *signs: str) -> Node:
        first, rest = operand(), []
        while sign := self.take(*signs):
            rest.append((sign, operand()))
        return Chain(first, tuple(rest)) if rest else first

    def _factor(self) -> Node:
        self._depth += 1
        if self._depth > limits.FORMULA_DEPTH:
            raise self.error(f"it nests deeper than the limit of {limits.FORMULA_DEPTH}.")
        token = self._tokens[-1]
        if sign := self.take("+", "-"):
            node: Node = Chain(-1.0 if sign == "-" else 1.0, (("*", self._factor()),))
        else:
            node = self._atom()
            if self.take("^"):
                node = Chain(node, (("^", self._factor()),))
        if not names_in(node) and not math.isfinite(value_of(node, {})):
            raise self.error("this part has no finite value.", token)
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        """A formula in brackets, a call, a number or a name."""
        token = self._tokens[-1]  # the next one, since they are kept in reverse
        kind, text = token.kind, token.text
        if self.take("("):
            return self._closed(self.sum())
        if kind in ("sign", "end"):
            raise self._unexpected("a number or a name")
        self._tokens.pop()
        if kind == "name" and self.take("("):
            return self._call(token)
        if kind == "number":
            return float(text)
        if text in self._names:  # a parameter named "e" or "pi" hides the constant
            return text
        if kind == "name" and text in _CONSTANTS:
            return _CONSTANTS[text]
        known = self._names if isinstance(self._names, Collection) else ()  # to suggest one, if they can be listed
        raise self.error(str(unknown("name", text, known)), token)

    def _closed(self, node: Node) -> Node:
        if not self.take(")"):
            raise self._unexpected("a closing bracket")
        return node

    def _call(self, token: _Token) -> Node:
        if token.text not in _FUNCTIONS:
            raise self.error(str(unknown("function", token.text, _FUNCTIONS)), token)
        _, count = _FUNCTIONS[token.text]
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        has_right_count = len(arguments) >= 2 if count is None else len(arguments) == count
        if not has_right_count:
            wanted = counted(count, "argument") if count else "two or more arguments"
            raise self.error(f"{token.text} takes {wanted}, not {len(arguments)}.", token)
        return self._closed(FunctionCall(token.text, tuple(arguments)))


def parse(text: str, names: Container[str], what: str) -> Node:
    """`names` are the parameters that it may use, and `what` names it in a message."""
    parser = _Parser(text, names, what)
    node = parser.sum()
    parser.finish()
    return node


class ParsedConstraint(NamedTuple):
    excess: Node  # at most 0 where it is met; exactly 0 for an equality
    is_equality: bool


def parse_comparisons(text: str, names: Collection[str]) -> list[ParsedConstraint]:
    """Of "a <= b", or of a chain such as "0 <= a - b <= 1"."""
    parser, found = _Parser(text, names, "The constraint"), []
    left = parser.sum()
    while sign := parser.take("<=", ">=", "=="):
        right = parser.sum()
        small, large = (right, left) if sign == ">=" else (left, right)
        found.append(ParsedConstraint(Chain(small, (("-", large),)), sign == "=="))
        left = right
    parser.finish()
    if not found:
        raise parser.error("a constraint needs <=, >= or ==.")
    return found


def children(node: Node) -> list[Node]:
    if isinstance(node, Chain):
        return [node.first, *(operand for _, operand in node.rest)]
    return list(node.arguments) if isinstance(node, FunctionCall) else []


def names_in(node: Node) -> set[str]:
    return {node} if isinstance(node, str) else set().union(*map(names_in, children(node)))


def value_of(node: Node, values: Mapping[str, Any]) -> float:
    """NaN where it has none, as for the root of a negative number."""
    try:
        return _value(node, values)
    except (ArithmeticError, ValueError):
        return math.nan


def _value(node: Node, values: Mapping[str, Any]) -> float:
    if isinstance(node, Chain):
        total = _value(node.first, values)
        for sign, operand in node.rest:
            total = _OPERATORS[sign](total, _value(operand, values))
        return total
    if isinstance(node, FunctionCall):
        function, _ = _FUNCTIONS[node.function]
        return float(function(*(_value(argument, values) for argument in node.arguments)))
    return float(values[node]) if isinstance(node, str) else node
