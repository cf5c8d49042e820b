"""Records and arrays as JSON text and one buffer of array data, bit for bit and without pickle.

A value that JSON lacks becomes an object with one key, its tag. docs/reference/database.md lists them.
"""

import json
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from ..core.errors import ComponentError, brief
from ..core.protocols import Point, Round
from ..core.records import Records, Saved, field_names, nested_kinds, stored_name

_SHARED: dict[str, Any] = {"Point": Point, "Round": Round}  # anything may hold these
_AS_THEY_ARE = frozenset([type(None), float, int, str, bool])
_ARRAY_KINDS = "fiubcMU"  # numbers, dates and texts, but no Python objects
_LARGE = 8000  # bytes
_as_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def encode(state: Any) -> tuple[str, bytes]:
    writer = _Writer()
    return _as_json(writer.plain(state, {})), bytes(writer.buffer)


class _Writer:
    """It runs at every step of a stored study, so the commonest values are passed over without a call."""

    def __init__(self) -> None:
        self.buffer = bytearray()
        self._offsets: dict[bytes, int] = {}  # of the large pieces in it

    def _offset_of(self, data: bytes) -> int:
        """Put it in the buffer. A large piece is kept once, though a search holds one point in several places."""
        offset = len(self.buffer)
        if len(data) >= _LARGE:
            offset = self._offsets.setdefault(data, offset)
        if offset == len(self.buffer):
            self.buffer.extend(data)
        return offset

    def plain(self, value: Any, expected: Mapping[str, type]) -> Any:
        """`expected` are the records that whatever holds this value can rebuild, by their stored names."""
        kind = type(value)
        if kind in _AS_THEY_ARE:
            return value
        if kind is list:
            return self._items(value, expected)
        if kind is tuple:
            return {"tuple": self._items(value, expected)}
        if kind is dict and all(type(key) is str for key in value):
            return {"dict": dict(zip(value, self._items(value.values(), expected)))}
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _ARRAY_KINDS:
            return {"array": self._array(value)}
        if kind is bytes:
            offset = self._offset_of(value)
            return {"bytes": [offset, offset + len(value)]}
        return self._record(value, expected)

    def _items(self, items: Any, expected: Mapping[str, type]) -> list[Any]:
        return [item if type(item) in _AS_THEY_ARE else self.plain(item, expected) for item in items]

    def _array(self, array: np.ndarray | np.generic) -> list[Any]:
        """Its layout is kept, because BLAS rounds differently for each."""
        is_by_columns = array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1])
        order: Literal["C", "F"] = "F" if is_by_columns else "C"
        shape = list(array.shape) if type(array) is np.ndarray else None
        return [array.dtype.str, shape, order, self._offset_of(array.tobytes(order))]

    def _record(self, value: Any, expected: Mapping[str, type]) -> Any:
        kind = type(value)
        if kind is Point or kind is Round:
            return {kind.__name__: self._fields(value)}
        if kind is Records:
            return {"records": [self._record(item, {stored_name(type(item)): type(item)}) for item in value.values()]}
        if kind is Saved:
            return {"record": [value.name, dict(zip(value.fields, self._items(value.fields.values(), {})))]}
        if expected.get(name := stored_name(kind)) is kind:
            return {"record": [name, self._fields(value)]}
        if isinstance(value, str):  # an enumeration's member
            return str(value)
        raise ComponentError(
            f"A component remembers {brief(value)}, which cannot be saved. Keep only numeric arrays, numbers, "
            "texts, lists, dicts with text keys, and records in fields that are annotated with their type."
        )

    def _fields(self, record: Any) -> dict[str, Any]:
        names = field_names(type(record)) or ()
        return dict(zip(names, self._items([getattr(record, name) for name in names], nested_kinds(type(record)))))


def decode(text: str, buffer: bytes, legacy: Mapping[str, Callable[..., Any]] | None = None) -> Any:
    """`legacy` says what to build from the tags of an older format."""

    def restore(value: Any) -> Any:
        if type(value) is list:
            return [restore(item) for item in value]
        if type(value) is not dict:
            return value
        ((tag, content),) = value.items()
        if tag == "array":
            dtype, shape, order, offset = content
            flat = np.frombuffer(buffer, dtype, int(np.prod(shape or [1])), offset).copy()
            return flat[0] if shape is None else flat.reshape(shape, order=order)
        if tag == "bytes":
            return buffer[content[0] : content[1]]
        if tag == "tuple":
            return tuple(restore(content))
        if tag == "records":
            return Records({saved.name: saved for saved in restore(content)})
        if tag == "record":
            return Saved(content[0], restore({"dict": content[1]}))
        fields = {name: restore(item) for name, item in content.items()}
        if legacy and tag in legacy:
            return legacy[tag](**fields)
        return fields if tag == "dict" else _SHARED[tag](*fields.values())

    return restore(json.loads(text))
