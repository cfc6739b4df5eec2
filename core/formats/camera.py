"""Where a photo was taken from, and which way the camera looked, by its EXIF and XMP tags."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..runtime.gdal_calls import as_text

# DJI and Autel write attributes, and Parrot elements, with heights as fractions.
_XMP_NUMBER = re.compile(
    r"""([\w-]{1,40}):(\w{1,40})\s{0,9}(?:=\s{0,9}["']|>)\s{0,99}"""
    r"([-+]?[\d.]{1,30}(?:[eE][-+]?\d{1,2})?)(?:/(\d{1,30}))?\s{0,99}[\"'<]"
)
_FILM_WIDTH, _FILM_HEIGHT = 36, 24
_MILLIMETRES_IN_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
# Pix4D's Camera:Pitch is 0 straight down, but some cameras put a gimbal's pitch there.
_STEEPEST_DIVE = -20
# By EXIF orientation: how a step in column and in row moves right and down in the upright photo.
ORIENTATIONS = {
    1: ((1, 0), (0, 1)),
    2: ((-1, 0), (0, 1)),
    3: ((-1, 0), (0, -1)),
    4: ((1, 0), (0, -1)),
    5: ((0, 1), (1, 0)),
    6: ((0, -1), (1, 0)),
    7: ((0, -1), (-1, 0)),
    8: ((0, 1), (-1, 0)),
}


class Camera(NamedTuple):
    """What the tags do not say, or say without sense, is None.

    `position` is a longitude and latitude, `height` is in metres above the ground, and `focus` is
    the focal length in pixels. The columns of `axes` (3, 3) point right, down and ahead in the
    upright photo, and its rows are east, north and up.
    """

    position: tuple[float, float] | None = None
    height: float | None = None
    focus: float | None = None
    axes: np.ndarray | None = None
    orientation: int = 1

    @classmethod
    def of(cls, exif: Mapping[str, str], xmp: str, width: int, height: int) -> Camera:
        tags = _xmp_numbers(xmp)
        orientation = _exif_number(exif, "Orientation")
        return cls(
            _position(exif, tags),
            _first(tags, "AboveGroundAltitude", "RelativeAltitude"),
            _focus(exif, max(width, height), min(width, height)),
            _axes(tags),
            int(orientation) if orientation in ORIENTATIONS else 1,
        )


def _xmp_numbers(xmp: str) -> dict[str, float]:
    """Each by its name, and by its prefix and name."""
    tags = {}
    for prefix, name, above, below in _XMP_NUMBER.findall(xmp):
        try:
            tags[name] = tags[f"{prefix}:{name}"] = float(above) / float(below or 1)
        except (ValueError, ZeroDivisionError):
            continue
    return tags


def _first(tags: Mapping[str, float], *names: str) -> float | None:
    return next((tags[name] for name in names if name in tags), None)


def _exif_numbers(exif: Mapping[str, str], name: str) -> list[float]:
    """GDAL writes fractions as decimals in brackets."""
    try:
        numbers = list(map(float, re.findall(r"[^\s()]+", as_text(exif.get(f"EXIF_{name}", "")))))
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _exif_number(exif: Mapping[str, str], name: str) -> float:
    return max([*_exif_numbers(exif, name)[:1], 0.0])


def _position(exif: Mapping[str, str], tags: Mapping[str, float]) -> tuple[float, float] | None:
    def degrees(name: str, negative: str) -> float | None:
        parts = _exif_numbers(exif, f"GPS{name}")[:3]
        side = as_text(exif.get(f"EXIF_GPS{name}Ref", "")).strip().upper()
        angle = sum(part / 60**place for place, part in enumerate(parts))
        return None if not (parts and side) else -angle if side[0] == negative else angle

    # Some of DJI's cameras misspell the longitude.
    in_xmp = _first(tags, "GpsLongitude", "GpsLongtitude"), _first(tags, "GpsLatitude")
    for lon, lat in ((degrees("Longitude", "W"), degrees("Latitude", "S")), in_xmp):
        if lon is None or lat is None:
            continue
        # Without a fix, a camera writes zeros.
        if abs(lon) <= 180 and abs(lat) < 90 and (lon or lat):
            return lon, lat
    return None


def _focus(exif: Mapping[str, str], long_side: int, short_side: int) -> float | None:
    # The equivalent length goes by the diagonal. A wide picture is a 4:3 one with its edges cut.
    short_side = short_side if long_side < 1.6 * short_side else round(0.75 * long_side)
    by_film = _exif_number(exif, "FocalLengthIn35mmFilm") / math.hypot(_FILM_WIDTH, _FILM_HEIGHT)
    by_film *= math.hypot(long_side, short_side)
    unit = _MILLIMETRES_IN_UNIT.get(int(_exif_number(exif, "FocalPlaneResolutionUnit") or 2))
    by_sensor = _exif_number(exif, "FocalLength") * _exif_number(exif, "FocalPlaneXResolution")
    # The photo may have been scaled down since.
    taken = max(_exif_number(exif, f"Pixel{axis}Dimension") for axis in "XY") or long_side
    by_sensor *= long_side / taken / unit if unit else 0
    # The equivalent length is rounded to a millimetre, but is seldom wholly wrong.
    focus = by_sensor if not by_film or 0.9 < by_sensor / by_film < 1.1 else by_film
    focus *= max(_exif_number(exif, "DigitalZoomRatio"), 1)
    return focus if 0.1 < focus / long_side < 1000 else None


def _axes(tags: Mapping[str, float]) -> np.ndarray | None:
    heading = _first(tags, "GimbalYawDegree", "CameraYawDegree", "Camera:Yaw", "FlightYawDegree")
    pitch = _first(tags, "GimbalPitchDegree", "CameraPitchDegree")
    roll = _first(tags, "GimbalRollDegree", "CameraRollDegree", "Camera:Roll") or 0.0
    is_fixed = pitch is None and tags.get("Camera:Pitch", -90) > _STEEPEST_DIVE
    pitch = tags.get("Camera:Pitch") if pitch is None else pitch
    if heading is None or pitch is None or max(abs(heading), abs(pitch), abs(roll)) > 360:
        return None
    heading, pitch, roll = np.radians([heading, pitch, roll])
    ahead = np.r_[np.cos(pitch) * np.array([np.sin(heading), np.cos(heading)]), np.sin(pitch)]
    level = np.array([np.cos(heading), -np.sin(heading), 0])
    right = np.cos(roll) * level + np.sin(roll) * np.cross(ahead, level)
    down = np.cross(ahead, right)
    # A fixed camera looks out of the aircraft's belly, with the nose at the top of the photo.
    return np.column_stack([right, -ahead, down] if is_fixed else [right, down, ahead])
