"""Text with {{name}} or {{name:format}} in it. Everything else is kept byte for byte."""

import codecs
import functools
import logging
import math
import re
from collections.abc import Mapping

import numpy as np

from ..core.errors import InvalidValue, RunFailed, brief
from ..core.parameters import Real
from ..core.space import Space
from ..tables.text import marked_encoding
from .numerals import numeral

_PLACEHOLDER = re.compile(r"\{\{([^{}:\r\n]+)(?::([^{}\r\n]*))?\}\}")  # its name, and its format
_FORMAT = re.compile(  # as Python's `format` takes it
    r"""(?: .? [<>=^] )? [+\ -]? z? \#? 0?
        (?P<width> [0-9]{0,4} ) [,_]?
        (?: \. (?P<precision> [0-9]{1,4} ) )?
        [a-zA-Z%]?""",
    re.VERBOSE,
)
_CELL = re.compile(r"(?P<field>.+)\[(?P<number>[0-9]+)\]")
_FIELDS_TRIED = 2000  # for their rounding. A template that has more repeats itself.
_WIDEST = 1000  # characters. A larger width or precision is a slip, which could fill the memory.
_VALUES_TRIED = 300  # a format that cannot tell this many values of a range apart limits the answer


def _decoded(data: bytes) -> tuple[str, str]:
    """The text, and an encoding that gives these bytes back, with any byte-order mark."""
    encoding = marked_encoding(data) or "utf-8"
    if encoding in ("utf-16", "utf-32"):  # these codecs would write the mark in this machine's byte order
        is_little_endian = data.startswith(codecs.BOM_UTF16_LE)
        encoding += "-le" if is_little_endian else "-be"
    try:
        return data.decode(encoding), encoding
    except UnicodeDecodeError:
        return data.decode("latin-1"), "latin-1"  # in which every byte is a character


@functools.lru_cache
def _width_of(spec: str) -> int | None:
    """The width that a format states, if any. A `ValueError` if it is no format that we take."""
    sizes = _FORMAT.fullmatch(spec)
    if sizes is None or max(int(sizes["width"] or 0), int(sizes["precision"] or 0)) > _WIDEST:
        raise ValueError(spec)
    if sizes["width"]:
        return int(sizes["width"])
    return None


def _formatted(value: object, spec: str) -> str:
    if isinstance(value, float):
        return numeral(value, spec)
    if spec:
        return format(value, spec)
    if isinstance(value, bool):
        return str(value).lower()
    return str(value)


class Template:
    """`source` names it in messages."""

    def __init__(self, data: bytes, source: str) -> None:
        self.data = data
        self.source = source
        text, self._encoding = _decoded(data)
        self.fields: list[tuple[str, str]] = _PLACEHOLDER.findall(text)  # each one's name and format
        self.names = [name for name, _ in self.fields]

    def render(self, values: Mapping[str, object]) -> bytes:
        def fill(placeholder: re.Match[str]) -> str:
            name, spec = placeholder.groups(default="")
            if name not in values:  # blanks around a name are padding, unless the parameter's own name has them
                name = name.strip()
            value = values[name] if name in values else self._cell(name, values)
            if isinstance(value, np.ndarray) and value.size > 1:  # a field
                return line_end.join(self._text_of(name, cell, spec) for cell in value.ravel().tolist())
            return self._text_of(name, value, spec)

        text = self.data.decode(self._encoding)
        line_end = "\r\n" if "\r\n" in text else "\n"
        filled = _PLACEHOLDER.sub(fill, text)
        return filled.encode(self._encoding, errors="replace")

    def _cell(self, name: str, values: Mapping[str, object]) -> object:
        """The value of one such as K[3], from its field."""
        cell = _CELL.fullmatch(name)
        field = values.get(cell["field"]) if cell else None
        if cell is None or not isinstance(field, np.ndarray) or int(cell["number"]) >= field.size:
            raise InvalidValue(f"{self.source} needs a value for {name!r}.")
        return field.flat[int(cell["number"])]

    def warn_of_rounding(self, space: Space) -> None:
        for name, spec in self.fields[:_FIELDS_TRIED]:
            parameter = space.parameters.get(name.strip())
            if not spec or not isinstance(parameter, Real) or not 0 < parameter.high - parameter.low < np.inf:
                continue
            values = np.linspace(parameter.low, parameter.high, _VALUES_TRIED).tolist()
            distinct = len({numeral(value, spec) for value in values})
            if distinct < _VALUES_TRIED:
                warning = "In %s, the format %s leaves %r about %d values. For a finer answer, give it more digits."
                logging.getLogger("stochopt").warning(warning, self.source, spec, name, distinct)

    def _text_of(self, name: str, value: object, spec: str) -> str:
        if hasattr(value, "item"):  # a number of NumPy's, or of another library of arrays
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            raise RunFailed(f"{name} is {value} here")
        try:
            width = _width_of(spec)
            text = _formatted(value, spec)
        except (ValueError, TypeError, OverflowError):
            raise InvalidValue(
                f"In {self.source}, {brief(spec)} is no format for {name!r} = {value!r}. Write one like 10.3e."
            ) from None
        if width is not None and len(text) > width:
            raise InvalidValue(
                f"In {self.source}, {name!r} = {text.strip()} is too wide for its field of {width} "
                "characters. Widen the field, print fewer digits, or narrow the bounds."
            )
        return text
