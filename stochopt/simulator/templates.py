"""Text with {{name}} or {{name:format}} in it. Everything else is kept byte for byte."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.errors import InvalidValue, brief
from ..core.space import Real, Space

_PLACEHOLDER = re.compile(rb"\{\{([^{}:\r\n]+)(?::([^{}\r\n]*))?\}\}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[+ -]?z?#?0?([0-9]*)[,_]?(?:\.([0-9]+))?[a-zA-Z%]?")
_WIDEST = 1000


class Template:
    def __init__(self, data: bytes, source: str) -> None:
        self.data, self.source = data, source
        try:
            data.decode()
            self._encoding = "utf-8"
        except UnicodeDecodeError:
            self._encoding = "latin-1"
        self.names = [match[1].decode(self._encoding) for match in _PLACEHOLDER.finditer(data)]

    def render(self, values: Mapping[str, Any]) -> bytes:
        def fill(match: re.Match[bytes]) -> bytes:
            name, spec = (part.decode(self._encoding) for part in match.groups(b""))
            name = name if name in values else name.strip()
            if name not in values:
                raise InvalidValue(f"{self.source} needs a value for {name!r}.")
            return self._numeral(name, values[name], spec).encode(self._encoding, errors="replace")

        return _PLACEHOLDER.sub(fill, self.data)

    def warn_of_rounding(self, space: Space) -> None:
        """A result reports the value that was asked for, which a coarse format never passed on."""
        for match in _PLACEHOLDER.finditer(self.data):
            name, spec = (part.decode(self._encoding) for part in match.groups(b""))
            about = space.parameters.get(name.strip())
            if spec and isinstance(about, Real) and 0 < about.high - about.low < np.inf:
                values = np.linspace(about.low, about.high, 300).tolist()
                count = len({format(value, spec) for value in values})
                if count < len(values):
                    words = "In %s, the format %s leaves %r about %d values, and the answer is not rounded to them."
                    logging.getLogger("stochopt").warning(words, self.source, spec, name, count)

    def _numeral(self, name: str, value: Any, spec: str) -> str:
        value = value.item() if hasattr(value, "item") else value
        if not spec:
            return str(value).lower() if isinstance(value, bool) else str(value)
        sizes = _WIDTH.fullmatch(spec)
        try:
            if sizes is None or any(
                len(size) > 4 or int(size) > _WIDEST for size in sizes.groups("0") if size
            ):
                raise ValueError(spec)
            text = format(value, spec)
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
