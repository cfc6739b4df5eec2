"""The segments of a JPEG in which makers keep their own data."""

from __future__ import annotations

import struct

from ...runtime.gdal_calls import read_file

# What a parser of these raises if they are damaged.
DAMAGED = (ValueError, KeyError, struct.error)
# By the n of APPn, in the order of the file.
Segments = dict[int, list[bytes]]
_APP0, _START_OF_SCAN = 0xE0, 0xDA
# Each has at most 64 kB. The largest thermal sensors fill 40.
_MOST_SEGMENTS = 256


def segments_of(path: str) -> Segments:
    segments: Segments = {1: [], 3: [], 4: []}
    position = 2
    for _ in range(_MOST_SEGMENTS):
        mark, kind, length = struct.unpack(">BBH", (read_file(path, 4, position) or b"").ljust(4))
        if mark != 0xFF or kind == _START_OF_SCAN or length < 2:
            break
        # Any marker may have padding before it.
        if kind != 0xFF and kind - _APP0 in segments:
            segments[kind - _APP0].append(read_file(path, length - 2, position + 4) or b"")
        position += 1 if kind == 0xFF else 2 + length
    return segments
