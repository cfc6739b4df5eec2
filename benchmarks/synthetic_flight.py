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
_FOCUS = FILM_FOCUS * np.hypot(WIDTH, HEIGHT) / np.hypot(36, 24)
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
        rows, columns = np.mgrid[:HEIGHT, :WIDTH] + 0.5
        rays = np.dstack([np.full(rows.shape, _FOCUS), columns - WIDTH / 2, rows - HEIGHT / 2])
        turn = Rotation.from_euler("ZYX", pose[3:], degrees=True)
        north, east, down = turn.apply(rays.reshape(-1, 3)).T
        places = pose[:2] + np.column_stack([east, north]) * pose.height / down.clip(1e-3)[:, None]
        noise = np.random.default_rng(abs(hash(pose))).normal(0, 2, (len(places), 3))
        cells = tuple((places.T * 4).astype(np.int64) % len(_GRASS))
        picture = (70, 110, 50) + _GRASS[cells][:, None] + noise
        distances, nearest = self._tree.query(places, distance_upper_bound=radius)
        picture[distances < radius] = self.colours[nearest[distances < radius]]
        picture[down <= 0] = (150, 170, 200)
        return picture.reshape(HEIGHT, WIDTH, 3).clip(0, 255).astype(np.uint8)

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
        tags["Orientation"] = str(orientation)
        angles = self._to_degrees.TransformPoint(*tagged[:2])
        for name, sides, angle in zip(("Longitude", "Latitude"), ("EW", "NS"), angles):
            minutes, seconds = divmod(abs(angle) * 3600, 60)
            tags[f"GPS{name}"] = f"({minutes // 60:.0f}) ({minutes % 60:.0f}) ({seconds:.4f})"
            tags[f"GPS{name}Ref"] = sides[angle < 0]
        dataset = gdal.GetDriverByName("MEM").Create("", *picture.shape[1::-1], 3)
        dataset.WriteArray(picture.transpose(2, 0, 1).copy())
        dataset.SetMetadata({f"EXIF_{name}": text for name, text in tags.items() if maker in _XMP})
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        gdal.GetDriverByName("JPEG").CreateCopy(str(path), dataset, options=["QUALITY=95"])
        if text := _XMP.get(maker):
            text = text.format(*tagged[2:], round(tagged.height * 1024), tagged.pitch + 90)
            packet = f"http://ns.adobe.com/xap/1.0/\0<x:xmpmeta>{text}</x:xmpmeta>".encode()
            content = Path(path).read_bytes()
            segment = b"\xff\xe1" + struct.pack(">H", len(packet) + 2) + packet
            Path(path).write_bytes(content[:2] + segment + content[2:])
        return str(path)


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
