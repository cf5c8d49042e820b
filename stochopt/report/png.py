"""Pictures of levels as PNG, in the colour scales of the maps."""

import base64
import struct
import zlib

import numpy as np

ColourScale = tuple[str, ...]  # evenly spaced colours, from the lowest value to the highest

# Their lightness changes steadily, so that they also read in grey and with colour blindness.
OF_A_MEAN: ColourScale = ("#3b1259", "#3d4d8a", "#24868c", "#4fb974", "#c2dc3c", "#fdf08a")
OF_A_SPREAD: ColourScale = ("#fdf0d5", "#f8c27a", "#ec8748", "#c44a3d", "#82233f", "#3d1233")

_LEVELS = 255  # of colour. The palette's last entry is transparent.
_WITH_A_PALETTE = 3  # PNG's colour type


def data_url(shares: np.ndarray, scale: ColourScale) -> str:
    """`shares` (rows, columns) run from 0 to 1 along the scale, and are NaN where nothing is drawn."""
    height, width = shares.shape
    levels = np.where(np.isnan(shares), _LEVELS, np.round(shares * (_LEVELS - 1))).astype(np.uint8)
    rows = np.pad(levels, ((0, 0), (1, 0)))  # each begins with its filter, which is none
    chunks = [
        _chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, _WITH_A_PALETTE, 0, 0, 0)),
        _chunk(b"PLTE", _palette(scale) + bytes(3)),
        _chunk(b"tRNS", b"\xff" * _LEVELS + b"\x00"),
        _chunk(b"IDAT", zlib.compress(rows.tobytes())),
        _chunk(b"IEND", b""),
    ]
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(chunks)).decode()


def _palette(scale: ColourScale) -> bytes:
    channels = np.array([list(bytes.fromhex(colour[1:])) for colour in scale]).T
    places = np.linspace(0, len(scale) - 1, _LEVELS)
    colours = np.column_stack([np.interp(places, np.arange(len(scale)), channel) for channel in channels])
    return colours.round().astype(np.uint8).tobytes()


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
