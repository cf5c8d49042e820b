"""Numbers as people, spreadsheets and Fortran write them."""

import re

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "-nan", "null", "none", "nil", "missing", "n.d.", "nd")
    + ("-", "--", "---", ".", "?", "\u2013", "\u2014", "<na>", "\\n")
)
_PLAIN = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eEdDqQ]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:([.,' ])[0-9]{3})(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FIELD = r"(?:[+-]?(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+|[+-][0-9]{3}(?![0-9.]))?|\*+)"
_FIELDS = re.compile(rf"(?:^|(?=[+*-])|(?<=\*)){_FIELD}")
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms


def tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip().lstrip("'")


def parse(cell: str, decimal: str = ".") -> float | None:
    """The number in a tidy cell, or None."""
    grouped = _GROUPED.fullmatch(cell)
    if grouped and grouped[1] != decimal and grouped[2] in (None, decimal):
        cell = cell.replace(grouped[1], "")
    if decimal == "," and "." in cell:
        return None
    match = _PLAIN.fullmatch(cell.replace(",", ".") if decimal == "," else cell)
    if match is None or (match[3] and "." not in match[1]):
        return None
    return float(f"{match[1]}e{match[2] or match[3] or 0}")


def is_number(cell: str) -> bool:
    cell = tidy(cell)
    return parse(cell) is not None or parse(cell, ",") is not None


def reads_either_way(cell: str) -> bool:
    """Is it like 1,234: a fraction in one country and a thousand in another?"""
    return bool(_EITHER_WAY.fullmatch(cell))


def decimal_mark(cell: str) -> str | None:
    """The only decimal mark under which a tidy cell is a number, if there is just one."""
    if reads_either_way(cell):
        return None
    marks = [mark for mark in ".," if parse(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def split_fields(word: str) -> list[str]:
    """Fixed-width fields that have run together, such as -11.50-22.50, as separate cells."""
    fields = _FIELDS.findall(word) if len(word) < 10_000 else []
    return fields if sum(map(len, fields)) == len(word) else [word]
