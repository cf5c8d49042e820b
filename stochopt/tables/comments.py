"""Tells a row that somebody has commented out from one whose label begins with a number sign, such as #1."""

import re

from ..core.errors import InvalidValue, brief
from .shape import Shape

_BEGINS_WITH_A_DIGIT = re.compile(r"#\s*[0-9]")
_WHOLE_NUMBER = re.compile(r"#[0-9]+")


def may_be_a_label(first: str, shape: Shape) -> bool:
    """Of the `first` cell of a row that begins with #, and is otherwise like the rows of data."""
    if shape.all_begin_with_number_sign:
        return True
    if 0 in shape.numeric:
        return bool(_WHOLE_NUMBER.fullmatch(first))
    return bool(_BEGINS_WITH_A_DIGIT.match(first))


def refuse_if_ambiguous(place: str, first: str, shape: Shape) -> None:
    """Of a cell that `may_be_a_label`. Only #1 among other labels is sure to be one."""
    if shape.all_begin_with_number_sign:
        return
    number = first.removeprefix("#").strip()
    if 0 in shape.numeric:
        remedy = f"If it is a comment, put a blank after the #; if it is data, write {brief(number)}."
    elif first != f"#{number}":
        remedy = f"If it is a comment, begin it with ##; if it is data, write {brief('#' + number)}."
    else:
        return
    raise InvalidValue(f"{place} begins with {brief(first)}, which may be a label or a comment. {remedy}")
