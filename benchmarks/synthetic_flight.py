"""Synthetic drone photos of flat ground with things on it, tagged as real cameras tag them.

The view is worked out with scipy's rotations and GDAL's projections, apart from the plugin's own.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from osgeo import gdal, osr
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from rx_anomaly.core.raster.geometries import point_at

WIDTH, HEIGHT, FILM_FOCUS = 240, 180, 26
_GRASS = 40 * gaussian_filter(np.random.default_rng(0).normal(size=(509, 509)), 3, mode="wrap")
_XMP = {
    "DJI": '<rdf:Description drone-dji:RelativeAltitude="{0:+.2f}" '
    'drone-dji:GimbalYawDegree="{1:+.2f}" drone-dji:GimbalPitchDegree="{2:+.2f}" '
    'drone-dji:GimbalRollDegree="{3:+.2f}" drone-dji:FlightYawDegree="+7.00"/>',
    "Parrot": "<rdf:Description><Camera:AboveGroundAltitude>{4}/1024</Camera:AboveGroundAltitude>"
    "<Camera:Pitch>3.0</Camera:Pitch><drone-parrot:CameraYawDegree>{1}"
    "</drone-parrot:CameraYawDegree><drone-parrot:CameraPitchDegree>{2}"
    "</drone-parrot:CameraPitchDegree><drone-parrot:CameraRollDegree>{3}"
    "</drone-parrot:CameraRollDegree></rdf:Description>",
    "Autel": '<rdf:Description Camera:AboveGroundAltitude="{0}" Camera:Yaw="{1}" '
    'Camera:Pitch="{5}" Camera:Roll="0"/>',
    "phone": "",
}


class Pose(NamedTuple):
    """In metres from the ground's origin, and in degrees."""

    east: float = 0
    north: float = 0
    height: float = 30
    heading: float = 0
    pitch: float = -90
    roll: float = 0


def places_seen(pose: Pose, width: int, height: int, film: float) -> tuple[np.ndarray, np.ndarray]:
    """The metres east and north (n, 2) of each pixel, and the sine of how far down it looks."""
    rows, columns = np.mgrid[:height, :width] + 0.5
    focus = film * np.hypot(width, height) / np.hypot(36, 24)
    rays = np.dstack([np.full(rows.shape, focus), columns - width / 2, rows - height / 2])
    rays = rays.reshape(-1, 3) / np.linalg.norm(rays, axis=2).reshape(-1, 1)
    north, east, down = Rotation.from_euler("ZYX", pose[3:], degrees=True).apply(rays).T
    return pose[:2] + np.column_stack([east, north]) * pose.height / down.clip(1e-5)[:, None], down


def segment(number: int, content: bytes) -> bytes:
    """As many of a JPEG's APPn segments as it takes."""
    pieces = (content[start : start + 65532] for start in range(0, len(content), 65532))
    return b"".join(struct.pack(">BBH", 255, 224 + number, len(own) + 2) + own for own in pieces)


def write_photo(
    path: Path | str, picture: np.ndarray, exif: dict[str, str], xmp: str = "", more: bytes = b""
) -> str:
    """A JPEG of (rows, columns, 3) with `more` segments, or a TIFF of (rows, columns)."""
    is_tiff, planes = picture.ndim == 2, np.atleast_3d(picture).transpose(2, 0, 1)
    kind = gdal.GDT_UInt16 if is_tiff else gdal.GDT_Byte
    dataset = gdal.GetDriverByName("MEM").Create("", *picture.shape[1::-1], len(planes), kind)
    dataset.WriteArray(planes.clip(0, 65535 if is_tiff else 255).astype("u2", order="C"))
    dataset.SetMetadata({f"EXIF_{name}": text for name, text in exif.items()})
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    packet = f"<x:xmpmeta>{xmp}</x:xmpmeta>"
    if is_tiff:
        dataset.SetMetadata([packet], "xml:XMP")
        gdal.GetDriverByName("GTiff").CreateCopy(str(path), dataset)
        return str(path)
    gdal.GetDriverByName("JPEG").CreateCopy(str(path), dataset, options=["QUALITY=95"])
    tags = segment(1, f"http://ns.adobe.com/xap/1.0/\0{packet}".encode()) if xmp else b""
    content = Path(path).read_bytes()
    Path(path).write_bytes(content[:2] + tags + more + content[2:])
    return str(path)


class Ground:
    """`things` (n, 2) are discs of a radius in metres. Each has a colour of its own."""

    def __init__(
        self, things: Sequence[Sequence[float]], origin: tuple[float, float] = (11.0, 47.0)
    ) -> None:
        self.things, self._tree = np.array(things, float), cKDTree(things)
        self.colours = np.random.default_rng(1).choice([10, 170, 255], (len(things), 3))
        self.colours[:, 2] = 255 - self.colours[:, 0] // 3
        here, earth = osr.SpatialReference(), osr.SpatialReference()
        here.ImportFromProj4("+proj=aeqd +lon_0={} +lat_0={} +datum=WGS84".format(*origin))
        earth.ImportFromProj4("+proj=longlat +datum=WGS84")
        self._here = here
        self._to_degrees = osr.CoordinateTransformation(here, earth)
        self._to_metres = osr.CoordinateTransformation(earth, here)

    def metres(self, lon: float, lat: float) -> np.ndarray:
        return np.array(self._to_metres.TransformPoint(lon, lat)[:2])

    def on_map(self, crs: str) -> list[Any]:
        """The things, as points in a CRS."""
        move = osr.CoordinateTransformation(self._here, osr.SpatialReference(crs))
        return [point_at(x, y) for x, y, _ in move.TransformPoints(self.things.tolist())]

    def view(self, pose: Pose, radius: float = 0.5) -> np.ndarray:
        places, down = places_seen(pose, WIDTH, HEIGHT, FILM_FOCUS)
        noise = np.random.default_rng(abs(hash(pose))).normal(0, 2, (len(places), 3))
        cells = tuple((places.T * 4).astype(np.int64) % len(_GRASS))
        picture = (70, 110, 50) + _GRASS[cells][:, None] + noise
        distances, nearest = self._tree.query(places, distance_upper_bound=radius)
        picture[distances < radius] = self.colours[nearest[distances < radius]]
        picture[down <= 0] = (150, 170, 200)
        return picture.reshape(HEIGHT, WIDTH, 3).clip(0, 255).astype(np.uint8)

    def position_tags(self, pose: Pose) -> dict[str, str]:
        tags, angles = {}, self._to_degrees.TransformPoint(*pose[:2])
        for name, sides, angle in zip(("Longitude", "Latitude"), ("EW", "NS"), angles):
            minutes, seconds = divmod(abs(angle) * 3600, 60)
            tags[f"GPS{name}"] = f"({minutes // 60:.0f}) ({minutes % 60:.0f}) ({seconds:.4f})"
            tags[f"GPS{name}Ref"] = sides[angle < 0]
        return tags

    def photograph(
        self,
        path: Path | str,
        pose: Pose,
        *,
        tagged: Pose | None = None,
        maker: str = "DJI",
        orientation: int = 1,
        time: str = "2025:05:17 10:00:00",
    ) -> str:
        """With the `tagged` pose in its tags. Any other `maker` than the known writes none."""
        picture, tagged = self.view(pose), tagged or pose
        # As a camera stores what a viewer then turns upright.
        picture = np.rot90(picture, {1: 0, 2: 0, 3: 2, 6: 1, 8: 3}[orientation])
        picture = picture[:, :: -1 if orientation == 2 else 1]
        tags = {"DateTimeOriginal": time, "FocalLengthIn35mmFilm": str(FILM_FOCUS)}
        tags |= {"Orientation": str(orientation), **self.position_tags(tagged)}
        angles = (*tagged[2:], round(tagged.height * 1024), tagged.pitch + 90)
        xmp = _XMP.get(maker, "").format(*angles)
        return write_photo(path, picture, tags if maker in _XMP else {}, xmp)


def survey(folder: Path, count: int, seed: int = 0) -> Ground:
    """Strips of photos that overlap by 70 %. Every second strip's heading is tagged 180° off."""
    random, across = np.random.default_rng(seed), int(np.ceil(count**0.5))
    span = np.array([12 * across, 9 * across]) + 40
    ground = Ground(random.uniform(-20, span - 20, (span.prod() // 60, 2)).tolist())
    for index in range(count):
        strip, place = divmod(index, across)
        pose = Pose(12 * strip, 9 * place, heading=180 * (strip % 2))
        errors = random.normal(0, (1, 1, 0.5, 2, 0.5, 0))
        tagged = Pose(*(pose._replace(heading=0) + errors))
        ground.photograph(folder / f"{index:05}.jpg", pose, tagged=tagged)
    return ground
