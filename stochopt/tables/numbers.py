"""Numbers as people, spreadsheets and Fortran write them."""

import re

MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "-nan", "null", "none", "nil", "missing", "n.d.", "nd")
    + ("-", "--", "---", ".", "?", "\u2013", "\u2014", "<na>", "\\n")
)

_PLAIN = re.compile(
    r"""(?P<mantissa> [+-]? (?: [0-9]+ (?:\.[0-9]*)? | \.[0-9]+ ) )
        (?: [eEdDqQ] (?P<exponent> [+-]?[0-9]+ )
          | (?P<bare_exponent> [+-][0-9]{3} )  # Fortran drops the E to make room for a third digit: 0.25-101
        )?""",
    re.VERBOSE,
)
_GROUPED = re.compile(  # such as 1,234,567.8 or 1 234,5
    r"""[+-]? [1-9][0-9]{0,2}
        (?P<thousands> [.,'\ ] ) [0-9]{3} (?: (?P=thousands) [0-9]{3} )*
        (?: (?!(?P=thousands)) (?P<decimal> [.,] ) [0-9]* )?""",
    re.VERBOSE,
)
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FIELD = re.compile(
    r"""(?: ^ | (?=[+*-]) | (?<=\*) )  # only a sign or an overflow shows where a field begins
        (?: [+-]? (?: [0-9]+\.[0-9]* | \.[0-9]+ ) (?: [eEdD][+-]?[0-9]+ | [+-][0-9]{3}(?![0-9.]) )?
          | \*+
        )""",
    re.VERBOSE,
)
_LONGEST_FIELDS = 10_000  # characters. The search for fields backtracks, so it is slow in a very long word.

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms


def tidy(cell: str) -> str:
    """With plain signs and blanks, and without the apostrophe by which a spreadsheet marks a text."""
    return cell.translate(_TYPOGRAPHY).strip().lstrip("'")


def parse(cell: str, decimal: str = ".") -> float | None:
    """The number in a tidy cell, or None."""
    cell = _without_thousands(cell, decimal)
    if decimal == ",":
        if "." in cell:
            return None
        cell = cell.replace(",", ".")
    match = _PLAIN.fullmatch(cell)
    if match is None:
        return None
    if match["bare_exponent"] and "." not in match["mantissa"]:  # 12-345 is a code or a range
        return None
    exponent = match["exponent"] or match["bare_exponent"] or 0
    return float(f"{match['mantissa']}e{exponent}")


def parse_alone(cell: str) -> float | None:
    """The number in any cell, with no help from its column. One like 1,234 is read as in English."""
    cell = tidy(cell)
    return parse(cell, decimal_mark(cell) or ".")


def _without_thousands(cell: str, decimal: str) -> str:
    grouped = _GROUPED.fullmatch(cell)
    if grouped and grouped["thousands"] != decimal and grouped["decimal"] in (None, decimal):
        return cell.replace(grouped["thousands"], "")
    return cell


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
    if len(marks) == 1:
        return marks[0]
    return None


def split_fields(word: str) -> list[str]:
    """Fixed-width fields that have run together, such as -11.50-22.50, as separate cells."""
    if len(word) >= _LONGEST_FIELDS:
        return [word]
    fields = _FIELD.findall(word)
    if "".join(fields) == word:
        return fields
    return [word]


def have_equal_decimals(cells: list[str]) -> bool:
    """Do all end in a fraction of the same length? Then none has lost its last digits."""
    lengths = set()
    for cell in cells:
        fraction = re.search(r"[.,][0-9]+$", cell)
        if fraction is None or reads_either_way(cell):  # 1,234 may be what is left of 1,234,567
            return False
        lengths.add(len(fraction[0]))
    return len(lengths) == 1
