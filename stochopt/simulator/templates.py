"""Text with {{name}} or {{name:format}} in it. Everything else is kept byte for byte."""

import logging
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import InvalidValue, RunFailed, brief
from ..core.parameters import Real
from ..core.space import Space
from ..tables.text import marked_encoding
from .numerals import numeral

_PLACEHOLDER = re.compile(r"\{\{([^{}:\r\n]+)(?::([^{}\r\n]*))?\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[+ -]?z?#?0?([0-9]*)[,_]?(?:\.([0-9]+))?[a-zA-Z%]?")
_WIDEST = 1000


def _decoded(data: bytes) -> tuple[str, str]:
    """The text, and an encoding that gives these bytes back, with any byte-order mark."""
    marked = marked_encoding(data) if data else None
    if marked in ("utf-16", "utf-32"):
        marked += "-le" if data.startswith(b"\xff\xfe") else "-be"
    try:
        return data.decode(marked or "utf-8"), marked or "utf-8"
    except UnicodeDecodeError:
        return data.decode("latin-1"), "latin-1"


class Template:
    def __init__(self, data: bytes, source: str) -> None:
        self.data, self.source = data, source
        text, self._encoding = _decoded(data)
        self.fields: list[tuple[str, str]] = _PLACEHOLDER.findall(text)  # each one's name and format
        self.names = [name for name, _ in self.fields]

    def render(self, values: Mapping[str, Any]) -> bytes:
        def fill(match: re.Match[str]) -> str:
            name = match[1] if match[1] in values else match[1].strip()
            if name not in values:
                raise InvalidValue(f"{self.source} needs a value for {name!r}.")
            return self._numeral(name, values[name], match[2] or "")

        return _PLACEHOLDER.sub(fill, self.data.decode(self._encoding)).encode(self._encoding, errors="replace")

    def warn_of_rounding(self, space: Space) -> None:
        for name, spec in self.fields:
            about = space.parameters.get(name.strip())
            if spec and isinstance(about, Real) and 0 < about.high - about.low < np.inf:
                values = np.linspace(about.low, about.high, 300).tolist()
                count = len({numeral(value, spec) for value in values})
                if count < len(values):
                    words = "In %s, the format %s leaves %r about %d values. For a finer answer, give it more digits."
                    logging.getLogger("stochopt").warning(words, self.source, spec, name, count)

    def _numeral(self, name: str, value: Any, spec: str) -> str:
        value = value.item() if hasattr(value, "item") else value
        if isinstance(value, float) and not math.isfinite(value):
            raise RunFailed(f"{name} is {value} here")
        if not spec and not isinstance(value, float):
            return str(value).lower() if isinstance(value, bool) else str(value)
        sizes = _WIDTH.fullmatch(spec)
        try:
            if sizes is None or any(len(size) > 4 or int(size) > _WIDEST for size in sizes.groups("0") if size):
                raise ValueError(spec)
            text = numeral(value, spec) if isinstance(value, float) else format(value, spec)
        except (ValueError, TypeError, OverflowError):
            raise InvalidValue(
                f"In {self.source}, {brief(spec)} is no format for {name!r} = {value!r}. Write one like 10.3e."
            ) from None
        if sizes[1] and len(text) > int(sizes[1]):
            raise InvalidValue(
                f"In {self.source}, {name!r} = {text.strip()} is too wide for its field of {sizes[1]} "
                "characters. Widen the field, print fewer digits, or narrow the bounds."
            )
        return text
