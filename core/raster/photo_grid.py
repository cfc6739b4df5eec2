"""Where a photo's pixels lie on the ground, which is taken to be flat and level.

(east, north, 1) ∝ `matrix` · (column, row, 1), in metres from the point below the camera
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..formats.source import Source, spatial_reference
from .grid import Grid

# Further out than so many heights, or 5° below the horizon, a slight tilt moves a place too far.
_REACH = 11.5
HEIGHTS = (1, 20_000)
_EQUATOR, _FLATTENING = 6_378_137, 1 / 298.257223563


@cache
def wgs84() -> str:
    return str(spatial_reference("EPSG:4326").ExportToWkt())


def metres_per_degree(latitude: float) -> np.ndarray:
    """East and north."""
    squared = _FLATTENING * (2 - _FLATTENING)
    bulge = 1 - squared * math.sin(math.radians(latitude)) ** 2
    radii = [math.cos(math.radians(latitude)) / bulge**0.5, (1 - squared) / bulge**1.5]
    return np.radians(radii) * _EQUATOR


def metres_from(origin: ArrayLike, places: ArrayLike) -> np.ndarray:
    """East and north to nearby longitudes and latitudes (..., 2), also across 180°."""
    degrees = (np.subtract(places, origin) + 180) % 360 - 180
    return degrees * metres_per_degree(np.asarray(origin)[1])


@dataclass(frozen=True)
class PhotoGrid(Grid):
    """In WGS 84. Its RPCs say the same to GDAL. `numbers` are all that it is made of."""

    position: tuple[float, float] = (0.0, 0.0)
    altitude: float = 0.0
    matrix: tuple[float, ...] = ()

    @classmethod
    def of_photo(cls, source: Source) -> PhotoGrid | None:
        """None unless the tags are whole, and the middle of the photo shows ground."""
        camera, size = source.camera, source.georeferencing.window[2:]
        if camera.position is None or camera.height is None or (rays := camera.rays(*size)) is None:
            return None
        matrix = np.diag([camera.height, camera.height, -1]) @ rays
        return cls.of_numbers([*size, *camera.position, camera.height, *matrix.ravel()])

    @classmethod
    def of_numbers(cls, numbers: object) -> PhotoGrid | None:
        """None for any that make no sense."""
        try:
            values = np.array(numbers, float).reshape(14)
            width, height, lon, lat, altitude = values[:5].tolist()
            is_sane = (np.abs(values) < 1e9).all() and HEIGHTS[0] <= altitude <= HEIGHTS[1]
            if not (is_sane and min(width, height) >= 1 and abs(lon) <= 180 and abs(lat) < 90):
                return None
            rpc = _rpc(values[5:].reshape(3, 3), lon, lat)
        except (TypeError, ValueError, OverflowError, np.linalg.LinAlgError):
            return None
        place = ((lon, lat), altitude, tuple(values[5:].tolist()))
        grid = cls(int(width), int(height), None, wgs84(), (), rpc, *place)
        return grid if grid.shows_ground(grid.centre)[0] else None

    @property
    def numbers(self) -> list[float]:
        position = (round(degrees, 8) for degrees in self.position)
        rest = (float(f"{number:.7g}") for number in (self.altitude, *self.matrix))
        return [self.width, self.height, *position, *rest]

    @property
    def centre(self) -> np.ndarray:
        return np.array([(self.width / 2, self.height / 2)])

    def moved(self, turn: complex, shift: complex) -> PhotoGrid:
        """With each place z, as in `on_ground`, at `turn` × z + `shift`."""
        turning = [[turn.real, -turn.imag, 0], [turn.imag, turn.real, 0], [0, 0, 1]]
        lon, lat = self.position + (shift.real, shift.imag) / metres_per_degree(self.position[1])
        matrix = np.array(turning) @ np.reshape(self.matrix, (3, 3))
        place = ((lon + 180) % 360 - 180, lat, self.altitude * abs(turn))
        exact = self.of_numbers([self.width, self.height, *place, *matrix.ravel()])
        # Rounded as a list stores it, so that the cells of an audit lie on its footprint.
        return (exact and self.of_numbers(exact.numbers)) or self

    def shows_ground(self, pixels: np.ndarray) -> np.ndarray:
        across, down = self._rays(pixels)
        return np.abs(across) < down * _REACH * self.altitude

    def on_ground(self, pixels: np.ndarray) -> np.ndarray:
        """East + north × i, in metres from below the camera. The sky is put at the reach's end."""
        across, down = self._rays(pixels)
        return across / np.maximum(down, np.abs(across) / (_REACH * self.altitude) + 1e-12)

    def _rays(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        east, north, down = _projected(np.reshape(self.matrix, (3, 3)), pixels)
        return east + 1j * north, down

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        return self.in_degrees(self.on_ground(pixels))

    def in_degrees(self, places: np.ndarray) -> np.ndarray:
        return self.position + places[:, None].view(float) / metres_per_degree(self.position[1])

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """What lies behind the camera is put far outside the photo."""
        inverse = np.linalg.inv(np.reshape(self.matrix, (3, 3)))
        columns, rows, depths = _projected(inverse, metres_from(self.position, points))
        return (np.array([columns, rows]) / np.maximum(depths, 1e-3)).T


def _projected(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return matrix[:, :1] * points[:, 0] + matrix[:, 1:2] * points[:, 1] + matrix[:, 2:]


def _rpc(matrix: np.ndarray, lon: float, lat: float) -> dict[str, str]:
    """A projection is a ratio of first-order polynomials. RPCs count from a pixel's centre."""
    columns, rows, depths = np.linalg.inv(matrix)[:, [2, 0, 1]]
    east, north = metres_per_degree(lat)
    values = {"LONG_OFF": lon, "LAT_OFF": lat, "LONG_SCALE": 1 / east, "LAT_SCALE": 1 / north}
    values |= {"HEIGHT_OFF": 0, "HEIGHT_SCALE": 1}
    rpc = {name: repr(float(value)) for name, value in values.items()}
    for axis, above in (("SAMP", columns), ("LINE", rows)):
        rpc |= {f"{axis}_OFF": "-0.5", f"{axis}_SCALE": "1"}
        for part, terms in (("NUM", above), ("DEN", depths)):
            rpc[f"{axis}_{part}_COEFF"] = " ".join(map(repr, terms.tolist() + [0] * 17))
    return rpc
