"""Reads a run's output from a text that is no table: by a regular expression, or by a key in JSON."""

import difflib
import io
import json
import math
import re

import numpy as np

from ..core import checks
from ..core.errors import InvalidValue, NotInOutput, brief, unknown
from ..tables import binary, numbers
from ..tables.cells import is_like_a_value
from ..tables.format import Format
from ..tables.reading import Reading, reading_of
from ..tables.text import Source, decode, read_bytes


def read_by_pattern(source: Source, name: str, form: Format, pattern: str) -> Reading:
    """The number in each match."""
    data = read_bytes(source, name=name)
    all_lines = enumerate(decode(data, name, form.encoding).split("\n"), 1)
    lines = list(form.block.select(all_lines, name))
    text = "\n".join(line for _, line in lines)

    values = []
    for match in checks.as_pattern(pattern, "The pattern").finditer(text):
        numeral = _numeral_in(match)
        value = _parse(numeral, form.decimal)
        if value is None:
            line, _ = lines[text.count("\n", 0, match.start())]
            message = f"{name}, line {line}: {brief(numeral)} is not a number"
            if "," in numeral:
                message += '. Set decimal = ","'
            raise InvalidValue(message)
        values.append(value)
    if not values:
        binary.refuse_known_kinds(io.BytesIO(data), name)
        raise InvalidValue(f"nothing in {name} matches {pattern!r}")
    return Reading(np.array(values))


def _numeral_in(match: re.Match[str]) -> str:
    """The pattern's group, or else its whole match, without the punctuation that may follow a number in a sentence."""
    numeral = numbers.tidy(match[match.re.groups] or "").rstrip(",;")
    without_full_stop = numeral.removesuffix(".")
    if "." in without_full_stop and is_like_a_value(without_full_stop):
        return without_full_stop
    return numeral


def _parse(numeral: str, decimal: str | None) -> float | None:
    if numeral.lower() in ("nan", "-nan"):
        return math.nan
    if "," in numeral and decimal is None:  # one number cannot show whether that marks a fraction or thousands
        return None
    return numbers.parse(numeral, decimal or ".")


def read_by_json_key(source: Source, name: str, form: Format, key: str) -> Reading:
    """`key` is a path such as results.0.drag, or a name at the top that itself has full stops."""
    data = read_bytes(source, name=name)
    text = decode(data, name, form.encoding)
    try:
        found = json.loads(text)
    except (ValueError, RecursionError) as error:
        binary.refuse_known_kinds(io.BytesIO(data), name)
        raise InvalidValue(f"{name} is not JSON: {error}") from None

    path = [key] if key in _members_of(found) else key.split(".")
    for part in path:
        members = _members_of(found)
        if part not in members:
            refusal = unknown(f"key in {name}:", part, members)
            # Without a key that is like it, the text may be a report such as {"error": "diverged"}.
            is_mistyped = bool(difflib.get_close_matches(part.lower(), [member.lower() for member in members]))
            if is_mistyped and not part.isdecimal():
                raise NotInOutput(str(refusal))
            raise refusal
        found = members[part]
    if isinstance(found, bool):
        raise InvalidValue(f"{key} in {name} is {found}, not a number")
    return reading_of(found, f"{key} in {name}")._replace(shape=None)


def _members_of(found: object) -> dict[str, object]:
    """A list's members go by their places, from 0."""
    if isinstance(found, dict):
        return found
    if isinstance(found, list):
        return {str(place): member for place, member in enumerate(found)}
    return {}
