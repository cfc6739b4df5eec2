"""Where a photo was taken from, and which way the camera looked, by its EXIF and XMP tags."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .makers import Maker, maker_of
from .tags import Tags

_FILM_WIDTH, _FILM_HEIGHT = 36, 24
_MILLIMETRES_IN_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
# Pix4D's Camera:Pitch is 0 straight down, but some cameras put a gimbal's pitch there.
_STEEPEST_DIVE = -20
# In metres. No drone flies higher, so more is a fault of its barometer.
_HIGHEST = 6000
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
    upright photo, and its rows are east, north and up. They `are_assumed` if the gimbal wrote none.
    The photos of one sensor have the same `name`.
    """

    position: tuple[float, float] | None = None
    height: float | None = None
    focus: float | None = None
    axes: np.ndarray | None = None
    orientation: int = 1
    are_assumed: bool = False
    name: str = ""

    @classmethod
    def of(cls, tags: Tags, width: int, height: int, detectors: int = 0) -> Camera:
        """A thermal sensor has so many `detectors` along its long side."""
        maker, orientation = maker_of(tags), tags.size("EXIF_Orientation")
        short_side, long_side = sorted((width, height))
        sensor = (tags.model, tags.text("EXIF_BodySerialNumber"), tags.text("ImageSource"))
        return cls(
            _position(tags),
            _height(tags, maker),
            _focus(tags, long_side, short_side, detectors * maker.thermal_pixel),
            _axes(tags, maker),
            int(orientation) if orientation in ORIENTATIONS else 1,
            _has_no_angles(tags),
            ascii((*sensor, long_side, short_side, detectors)),
        )

    def rays(self, width: int, height: int) -> np.ndarray | None:
        """The matrix from (column, row, 1) to the direction in which that pixel looks."""
        if self.focus is None or self.axes is None:
            return None
        to_ray = np.diag([1, 1, self.focus])
        to_ray[:2, :2] = ORIENTATIONS[self.orientation]
        to_ray[:2, 2] = -to_ray[:2, :2] @ (width / 2, height / 2)
        return self.axes @ to_ray / self.focus


def _position(tags: Tags) -> tuple[float, float] | None:
    def degrees(name: str, negative: str) -> float | None:
        parts, side = tags.numbers(f"EXIF_GPS{name}")[:3], tags.text(f"EXIF_GPS{name}Ref").upper()
        angle = sum(part / 60**place for place, part in enumerate(parts))
        return None if not (parts and side) else -angle if side[0] == negative else angle

    # Some of DJI's cameras misspell the longitude.
    in_xmp = (
        tags.number("GpsLongitude", "GpsLongtitude", "Longitude"),
        tags.number("GpsLatitude", "Latitude"),
    )
    for lon, lat in ((degrees("Longitude", "W"), degrees("Latitude", "S")), in_xmp):
        if lon is None or lat is None:
            continue
        # Without a fix, a camera writes zeros.
        if abs(lon) <= 180 and abs(lat) < 90 and (lon or lat):
            return lon, lat
    return None


def _height(tags: Tags, maker: Maker) -> float | None:
    heights = (tags.size("AboveGroundAltitude"), tags.size("RelativeAltitude"))
    return next((height for height in heights if maker.lowest <= height <= _HIGHEST), None)


def _focus(tags: Tags, long_side: int, short_side: int, thermal_width: float) -> float | None:
    # The equivalent length goes by the diagonal. A wide picture is a 4:3 one with its edges cut.
    short_side = short_side if long_side < 1.6 * short_side else round(0.75 * long_side)
    by_film = tags.size("EXIF_FocalLengthIn35mmFilm") / math.hypot(_FILM_WIDTH, _FILM_HEIGHT)
    by_film *= math.hypot(long_side, short_side)
    unit = _MILLIMETRES_IN_UNIT.get(int(tags.size("EXIF_FocalPlaneResolutionUnit") or 2), 0)
    # The photo may have been scaled down since.
    taken = max(tags.size(f"EXIF_Pixel{axis}Dimension") for axis in "XY") or long_side
    width = thermal_width or taken * unit / (tags.size("EXIF_FocalPlaneXResolution") or math.inf)
    by_sensor = tags.size("EXIF_FocalLength") * long_side / (width or math.inf)
    zoom = max(tags.size("EXIF_DigitalZoomRatio", "DigitalZoomRatio"), 1)
    # The equivalent length is rounded, but is seldom wholly wrong. It may include the zoom.
    agrees = not by_film or any(0.9 < by_sensor * part / by_film < 1.1 for part in (1, zoom))
    focus = zoom * (by_sensor if agrees else by_film)
    # A thermal photo does not say whether its counts were zoomed with its picture.
    return focus if 0.1 < focus / long_side < 1000 and not (thermal_width and zoom > 1) else None


def _has_no_angles(tags: Tags) -> bool:
    return all(tags.number(f"Gimbal{angle}Degree") == 0 for angle in ("Yaw", "Pitch", "Roll"))


def _axes(tags: Tags, maker: Maker) -> np.ndarray | None:
    heading, pitch, roll = (tags.number(*names.split()) for names in maker.angles)
    if _has_no_angles(tags) or (maker.cannot_pan and heading == 0):
        heading, pitch = tags.number("FlightYawDegree"), -90 if _has_no_angles(tags) else pitch
    is_fixed, roll = pitch is None, maker.roll_sign * (roll or 0)
    pitch = tags.number("Camera:Pitch") if pitch is None else pitch
    if heading is None or pitch is None or max(abs(heading), abs(pitch), abs(roll)) > 360:
        return None
    is_fixed &= pitch > _STEEPEST_DIVE
    heading, pitch, roll = np.radians([heading, pitch, roll])
    ahead = np.r_[np.cos(pitch) * np.array([np.sin(heading), np.cos(heading)]), np.sin(pitch)]
    level = np.array([np.cos(heading), -np.sin(heading), 0])
    right = np.cos(roll) * level + np.sin(roll) * np.cross(ahead, level)
    down = np.cross(ahead, right)
    # A fixed camera looks out of the aircraft's belly, with the nose at the top of the photo.
    return np.column_stack([right, -ahead, down] if is_fixed else [right, down, ahead])
