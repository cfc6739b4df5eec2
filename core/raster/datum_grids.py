"""Tell a datum grid that cannot be downloaded from a point that has no place in another CRS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from osgeo import osr

from ..formats.georeferencing import spatial_reference
from ..runtime.errors import RxError
from ..runtime.gdal_calls import guarded, quiet

_DOWNLOAD_FAILED = re.compile("Cannot open http|Network error")
_PROJ_ERR_OTHER_NETWORK_ERROR = 4099
_UNREACHABLE = (
    "PROJ cannot download the datum grid that this change of coordinates needs. Go online, or "
    "start QGIS with the environment variable PROJ_NETWORK=OFF."
)


class UnreachableGridError(RxError):
    """PROJ may use the network, as conda sets it to, and the computer is offline."""

    def __init__(self, message: str = _UNREACHABLE) -> None:
        super().__init__(message)


def transformed(points: np.ndarray, move: Any) -> np.ndarray:
    """`points` (n, 2) after an osr transformation; NaN for those that have no place."""
    moved: np.ndarray = np.full(points.shape, math.nan)
    with _attempt():
        moved = np.array(move.TransformPoints(points.tolist()))[:, :2]
    # With GDAL's exceptions on, one point without a place fails them all.
    for index in np.flatnonzero(~np.isfinite(moved).all(axis=1)):
        moved[index] = _alone(move, *points[index].tolist())
    return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, math.nan)


def _alone(move: Any, x: float, y: float) -> tuple[float, float]:
    east, north, code = math.nan, math.nan, 0
    with _attempt():
        # After 20 failures GDAL reports no more, even in later runs, and only the code tells.
        if hasattr(move, "TransformPointWithErrorCode"):
            east, north, *_, code = move.TransformPointWithErrorCode(x, y, 0, 0)
        else:
            east, north, *_ = move.TransformPoint(x, y)
    if code == _PROJ_ERR_OTHER_NETWORK_ERROR:
        raise UnreachableGridError
    return east, north


@contextmanager
def _attempt() -> Iterator[None]:
    try:
        with guarded("A point cannot be transformed"):
            yield
    except RxError as error:
        if _DOWNLOAD_FAILED.search(str(error)):
            raise UnreachableGridError from error


def to_wgs84(crs: str) -> Any:
    """A transformation, or None for a CRS that is not on the Earth."""
    reference = spatial_reference(crs) if crs else None
    if reference is not None and (reference.IsGeographic() or reference.IsProjected()):
        with quiet():
            move = osr.CoordinateTransformation(reference, spatial_reference("EPSG:4326"))
            # Without exceptions, a transformation that does not exist comes as an empty object.
            return move if getattr(move, "this", None) else None
    return None


def in_degrees(points: np.ndarray, move: Any) -> np.ndarray:
    """Longitudes and latitudes (n, 2), with `move` from `to_wgs84`; NaN where there are none."""
    if move is None:
        return np.full(points.shape, math.nan)
    degrees = transformed(points, move)
    known = ~np.isnan(degrees[:, 0])
    degrees[known, 0] = (degrees[known, 0] + 180) % 360 - 180
    return degrees.round(7)
