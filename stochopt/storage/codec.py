"""A method's state as JSON text and one buffer of array data, bit for bit and without pickle."""

import json
from typing import Any

import attrs
import numpy as np

from ..core.errors import ComponentError, brief
from ..core.protocols import Point, Round, Sample

_RECORDS: dict[str, Any] = {record.__name__: record for record in (Point, Round, Sample)}


def encode(state: Any) -> tuple[str, bytes]:
    buffer = bytearray()

    def plain(value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (float, int, str, bool):
            return value
        if kind is list:
            return [plain(item) for item in value]
        if kind is dict and all(type(key) is str for key in value):
            return {"dict": {key: plain(item) for key, item in value.items()}}
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub":
            # The layout is kept, because BLAS rounds differently for each.
            order: Any = "F" if value.ndim > 1 and abs(value.strides[0]) < abs(value.strides[-1]) else "C"
            shape = list(value.shape) if kind is np.ndarray else None
            entry = {"array": [value.dtype.str, shape, order, len(buffer)]}
            buffer.extend(value.tobytes(order))
            return entry
        if kind is bytes:
            buffer.extend(value)
            return {"bytes": [len(buffer) - len(value), len(buffer)]}
        if kind is tuple:
            return {"tuple": [plain(item) for item in value]}
        if kind in _RECORDS.values():
            fields = attrs.asdict(value, recurse=False) if kind is Round else value._asdict()
            return {kind.__name__: {name: plain(item) for name, item in fields.items()}}
        raise ComponentError(
            f"A component remembers {brief(value)}, which cannot be saved. Keep only numeric arrays, "
            "numbers, texts, lists, and dicts with text keys."
        )

    return json.dumps(plain(state), separators=(",", ":")), bytes(buffer)


def decode(text: str, buffer: bytes) -> Any:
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
        fields = {name: restore(item) for name, item in content.items()}
        return fields if tag == "dict" else _RECORDS[tag](**fields)

    return restore(json.loads(text))
