"""FLIR's radiometric JPEGs, which the XT2 writes too. Offsets are as ExifTool documents them."""

from __future__ import annotations

import secrets
import struct
from typing import Callable, NamedTuple

import numpy as np
from osgeo import gdal

from ...runtime.gdal_calls import quiet, try_open
from .jpeg import Segments

ZERO_CELSIUS = 273.15
_RAW_DATA, _CAMERA_INFO = 1, 32
_MOST_RECORDS, _MOST_DETECTORS = 1000, 2**22
# The logarithm of the water in saturated air, in g/m³, as a polynomial in °C.
_SATURATION = (6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587)


class Calibration(NamedTuple):
    """As the camera was set. Temperatures are in kelvins, and the `distance` is in metres."""

    emissivity: float
    distance: float
    reflected: float
    air: float
    window: float
    window_transmission: float
    humidity: float
    r1: float
    b: float
    f: float
    alpha1: float
    alpha2: float
    beta1: float
    beta2: float
    x: float
    o: float
    r2: float

    @classmethod
    def of(cls, record: bytes) -> Calibration | None:
        layout = struct.Struct(_byte_order(record) + "32x 6f 4x f 24x 3f 12x 5f 644x i f")
        if len(record) < layout.size:
            return None
        found = cls._make(np.array(layout.unpack_from(record)))
        shares = (found.emissivity, found.window_transmission)
        is_sane = all(0 < share <= 1 for share in shares) and min(found.r1, found.r2, found.b) > 0
        return found if is_sane else None

    @np.errstate(all="ignore")
    def celsius(self, counts: np.ndarray) -> np.ndarray:
        """What the window, the air and reflections add is taken away. The rest is Planck's law."""

        def signal(kelvins: float) -> float:
            return self.r1 / (self.r2 * (np.exp(self.b / kelvins) - self.f)) - self.o

        humidity = self.humidity / 100 if self.humidity > 2 else self.humidity
        vapour = np.sqrt(humidity * np.exp(np.polyval(_SATURATION, self.air - ZERO_CELSIUS)))
        depths = np.array([self.alpha1 + self.beta1 * vapour, self.alpha2 + self.beta2 * vapour])
        through_air = np.exp(-np.sqrt(self.distance) * depths) @ (self.x, 1 - self.x)
        for share, kelvins in (
            (self.window_transmission, self.window),
            (through_air if through_air > 0 else np.nan, self.air),
            (self.emissivity, self.reflected),
        ):
            counts = (counts - (1 - share) * signal(kelvins)) / share
        kelvin = self.b / np.log(self.r1 / (self.r2 * (counts + self.o)) + self.f)
        return np.where((kelvin > 0) & (kelvin < np.inf), kelvin - ZERO_CELSIUS, np.nan)


def flir_counts(
    segments: Segments,
) -> tuple[np.ndarray | None, Callable[[np.ndarray], np.ndarray] | None]:
    """And what turns them into °C. Either is None if the file has none."""
    pieces = [piece for piece in segments[1] if piece.startswith(b"FLIR\0")]
    if not pieces:
        return None, None
    if [piece[6:7] for piece in pieces] != [bytes([index]) for index in range(len(pieces))]:
        raise ValueError("a piece is missing")
    records = _records(b"".join(piece[8:] for piece in pieces))
    if _RAW_DATA not in records:
        return None, None
    calibration = Calibration.of(records.get(_CAMERA_INFO, b""))
    return _counts(records[_RAW_DATA]), calibration.celsius if calibration else None


def _records(content: bytes) -> dict[int, bytes]:
    order = "<" if content[20:22] != b"\0\0" else ">"
    start, count = struct.unpack_from(order + "24x II", content)
    entries = [
        struct.unpack_from(order + "H 10x II", content, start + 32 * index)
        for index in range(min(count, _MOST_RECORDS))
    ]
    places = {kind: slice(offset, offset + length) for kind, offset, length in reversed(entries)}
    return {kind: content[places[kind]] for kind in (_RAW_DATA, _CAMERA_INFO) if kind in places}


def _byte_order(record: bytes) -> str:
    """Each record starts with a small number."""
    return "<" if record[:1] != b"\0" else ">"


def _counts(record: bytes) -> np.ndarray:
    order, content = _byte_order(record), record[32:]
    width, height = struct.unpack_from(order + "2x HH", record)
    if not 0 < width * height <= _MOST_DETECTORS:
        raise ValueError("no sensor has this size")
    if not content.startswith(b"\x89PNG"):
        return np.frombuffer(content, order + "u2", width * height).reshape(height, width)
    counts = np.frombuffer(_decoded(content, width, height), np.uint16).reshape(height, width)
    # Most cameras write their PNG with the bytes swapped, which looks like noise.
    return min(counts, counts.byteswap(), key=lambda way: np.abs(np.diff(way / 1)).sum())


def _decoded(png: bytes, width: int, height: int) -> bytes:
    """Empty unless it has this size."""
    gdal.FileFromMemBuffer(path := f"/vsimem/{secrets.token_hex(8)}.png", png)
    dataset = try_open(path, drivers=["PNG"])
    gdal.Unlink(path)
    with quiet():
        if dataset and (dataset.RasterXSize, dataset.RasterYSize) == (width, height):
            return dataset.ReadRaster() or b""
    return b""
