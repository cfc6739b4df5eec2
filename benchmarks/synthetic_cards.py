"""Synthetic cards of drone photos. Each has five things, and one trouble of real cards."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from .synthetic_flight import Ground, Pose, places_seen, segment, write_photo

SIDE = 0.75
_COLOURS = np.array([(210, 70, 70), (70, 90, 210), (80, 210, 90), (210, 90, 190), (110, 210, 200)])
_FLOATS = np.array([(245, 245, 245), (220, 50, 50), (230, 120, 40), (200, 190, 50), (8, 12, 14)])
# A band's name and wavelength, its ground, and how much brighter plants are.
_BANDS = (
    *(("Blue", 475, 6, -1), ("Green", 560, 9, 0.5), ("Red", 668, 8, -2)),
    *(("Red edge", 717, 14, 2), ("NIR", 842, 22, 4)),
)
# The name of a band's file, and its XMP.
RIGS = {
    "DJI": (
        "DJI_00{capture}{number}.TIF",
        '<rdf:Description drone-dji:BandName="{name}" drone-dji:BandFreq="{centre}(+/-16)nm" '
        'drone-dji:CaptureUUID="{capture:032}"/>',
    ),
    "MicaSense": (
        "IMG_000{capture}_{number}.tif",
        "<Camera:BandName>{name}</Camera:BandName><Camera:CentralWavelength>{centre}"
        "</Camera:CentralWavelength><MicaSense:CaptureId>x{capture}</MicaSense:CaptureId>",
    ),
    "Parrot": (
        "IMG_240601_1100{capture}{number}_000{capture}_{name}.TIF",
        "<Camera:BandName>\n <rdf:Seq>\n <rdf:li>{name}</rdf:li></rdf:Seq></Camera:BandName>"
        "<Camera:CentralWavelength><rdf:Seq><rdf:li>{centre}</rdf:li></rdf:Seq>"
        '</Camera:CentralWavelength><rdf:Description Camera:CaptureUUID="C{capture}"/>',
    ),
}
# From emissivity to humidity, then R1, B and F, the air's five constants, and O and R2.
FLIR_CONSTANTS = (
    *(0.95, 30.0, 288.15, 293.15, 291.15, 0.9, 0.5, 17096.453, 1428.0, 1.0),
    *(0.006569, 0.01262, -0.002276, -0.00667, 1.9, -267, 0.046582058),
)


def flir_segments(
    counts: np.ndarray, constants: tuple[float, ...] = FLIR_CONSTANTS, png: bytes = b""
) -> bytes:
    """With the counts as they are, or as this `png`."""
    raw = struct.pack("<3H26x", 2, *counts.shape[::-1]) + (png or counts.astype("<u2").tobytes())
    info = bytearray(struct.pack("<H", 2).ljust(0x400, b"\0"))
    offsets = (*range(0x20, 0x38, 4), 0x3C, 0x58, 0x5C, 0x60, *range(0x70, 0x84, 4), 0x308, 0x30C)
    for offset, value in zip(offsets, constants):
        struct.pack_into("<i" if offset == 0x308 else "<f", info, offset, value)
    content = struct.pack(">20s3I32x", b"FFF", 100, 64, 2)
    content += struct.pack(">H10x2I12x", 32, 128, len(info))
    content += struct.pack(">H10x2I12x", 1, 128 + len(info), len(raw)) + info + raw
    pieces = [content[start : start + 65524] for start in range(0, len(content), 65524)]
    heads = (b"FLIR\0\1" + bytes([index, len(pieces) - 1]) for index in count())
    return b"".join(segment(1, head + piece) for head, piece in zip(heads, pieces))


class Card:
    """One draw, in a `folder`. Each public method writes the photos of one kind."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.seed, self._random = folder, seed, np.random.default_rng(seed)
        turns = np.exp(2j * np.pi * (np.arange(5) / 5 + self._random.uniform(0, 0.1, 5)))
        things = self._random.permutation(turns) * self._random.uniform(4, 10, 5)
        self.ground = Ground(things[:, None].view(float).tolist())
        self._heading = self._random.uniform(-180, 180)
        noise = self._random.normal(size=(3, 512, 512))
        fields = [gaussian_filter(own, blur, mode="wrap") for own, blur in zip(noise, (12, 4, 1.2))]
        self._fields = [field / field.std() for field in fields]

    def plain(self) -> None:
        for pose in self._poses(4, 33):
            self._write(pose, self._colour(pose))

    def zero_gimbal(self) -> None:
        for pose in self._poses(4, 33):
            self._write(pose, self._colour(pose), model="FC7303", has_angles=False)

    def stuck_pixels(self) -> None:
        spots = self._random.integers(8, (232, 312), (self._random.integers(3, 9), 2))
        colours = self._random.integers(0, 3, len(spots))
        for pose in self._poses(int(self._random.integers(4, 10)), 33):
            picture = self._colour(pose)
            for (row, column), colour in zip(spots, colours):
                picture[row : row + 2, column : column + 1 + colour % 2, colour:] = 255
            self._write(pose, picture)

    def sun_glint(self) -> None:
        """The sun is on the side of the white float."""
        sun = self.ground.things[0] * self._random.uniform(9, 14) / np.hypot(*self.ground.things[0])
        for pose in self._poses(6, 33):
            sparkles = self._random.normal(pose[:2] + sun, 3, (self._random.integers(25, 50), 2))
            self._write(pose, self._lake(pose, sparkles, self._random.uniform(0.12, 0.4, 50)))

    def flock(self, spread: float = 3) -> np.ndarray:
        """White birds that swim about between photos, which are no glint. Returns their places."""
        birds = self._random.normal(0, spread, (int(10 * spread), 2))
        for pose in self._poses(6, 33):
            birds = birds + self._random.normal(0, 0.7, birds.shape)
            self._write(pose, self._lake(pose, birds, np.full(len(birds), 0.3)))
        return birds

    def sky(self) -> None:
        pitch, roll = self._random.uniform(-24, -14), self._random.uniform(-3, 3)
        away = -22 / np.tan(np.radians(6 - pitch))
        for pose in self._poses(3, 22, along=0.5):
            east, north = pose[:2] + away * _towards(pose.heading % 180)
            pose = Pose(east, north, 22, pose.heading % 180, pitch, roll)
            picture, down = self._colour(pose, 640), places_seen(pose, 640, 480, 24)[1]
            clouds = gaussian_filter(self._random.normal(size=(480, 640)), (2, 9)).ravel() > 0.11
            sky = np.where(clouds[:, None], 250, (190, 205, 225) + down[:, None] * (500, 350, 50))
            haze = np.exp(-down.clip(0) / 0.03)[:, None]
            picture = picture.reshape(-1, 3) * (1 - haze) + haze * (135, 150, 160)
            self._write(pose, np.where(down[:, None] < 0, sky, picture).reshape(480, 640, 3))

    def radiometric_jpeg(self) -> None:
        """Hot cells on solar panels, which the palette shows as white as the panels."""
        east, north = self.ground.things.T
        east = 6 * np.round(east / 6) + self._random.uniform(-0.8, 0.8, 5)
        self.ground = Ground(
            np.column_stack([east, north + 3 * np.argsort(north.argsort()) - 6]).tolist()
        )
        for pose in self._poses(3, 55):
            places = self._places(pose, 320, 256, 40)
            panels = gaussian_filter((np.abs((places[..., 0] + 3) % 6 - 3) < 1.5) * 1.0, 0.8)
            counts = (
                19000 + 500 * panels + 50 * self._field(0, places) + 25 * self._field(1, places)
            )
            self._write_thermal(pose, counts + 450 * self._cover(places).sum(axis=2))

    def thermal_beside_wide(self) -> None:
        """The fourth thing is only warm, and the fifth only coloured. The lenses differ by 0.5°."""
        for pose in self._poses(3, 55):
            places = self._places(pose._replace(pitch=-89.5), 320, 256, 40)
            counts = 18500 + 60 * self._field(0, places[::, ::, ::-1])
            self._write_thermal(pose, counts + 600 * self._cover(places)[..., :4].sum(axis=2))
            self._write(pose, self._colour(pose, 640, (1, 1, 1, 0, 1)), "_W", model="M30T")

    def band_files(self) -> None:
        """Each lens is shifted, turned and scaled. Each thing shows in only some of the bands."""
        maker = list(RIGS)[self.seed % len(RIGS)]
        lenses = self._random.normal(0, (0.7, 0.7, 0.15, 0.4, 0, 0), (len(_BANDS), 6))
        lenses -= lenses[4 if maker == "DJI" else 1]
        steps = self._random.permuted(np.tile([9, -4, 6, 0, 0], (5, 1)), axis=1)
        for capture, pose in enumerate(self._poses(3, 55), start=1):
            exif, xmp = self._tags(pose, 40, True)
            for number, (name, centre, soil, plants) in enumerate(_BANDS, start=1):
                places = self._places(Pose(*pose + lenses[number - 1]), 320, 240, 40)
                plane = soil + plants * np.tanh(self._field(1, places)) / 2
                plane *= 1 + 0.04 * self._field(2, places) + 0.08 * self._field(0, places)
                plane += self._cover(places) @ steps[:, number - 1] * soil / 10
                file, tags = (
                    text.format(capture=capture, number=number, name=name, centre=centre)
                    for text in RIGS[maker]
                )
                plane = 1000 * plane + self._random.normal(0, 60, plane.shape)
                write_photo(self.folder / file, plane, exif | {"Make": maker}, xmp + tags)

    def _poses(self, count: int, height: float, along: float = 1) -> Iterator[Pose]:
        """Out along one line, and back along another."""
        out = -(-count // 2)
        for index in range(count):
            is_back, place = divmod(index, out)
            metres = along * 10 * (place / max(out - 1, 1) - 0.5) * (1 - 2 * is_back)
            east, north = metres * _towards(self._heading)
            east, north = (east, north) + along * (6 * is_back - 3) * _towards(self._heading + 90)
            self._second = 3 * index
            yield Pose(east, north, height, self._heading + 180 * is_back + self._random.normal())

    def _places(self, pose: Pose, width: int, height: int, film: float) -> np.ndarray:
        return places_seen(pose, width, height, film)[0].reshape(height, width, 2)

    def _field(self, number: int, places: np.ndarray) -> np.ndarray:
        cells = np.moveaxis(places, 2, 0) * 5 % 511
        return map_coordinates(self._fields[number], cells, order=1)

    def _cover(self, places: np.ndarray) -> np.ndarray:
        """The share (rows, columns, 5) of each pixel that each thing covers."""
        pixel = np.abs(np.gradient(places, axis=(0, 1))).sum(axis=0)[:, :, None] + 1e-9
        inside = SIDE / 2 - np.abs(places[:, :, None] - self.ground.things)
        return (0.5 + inside / pixel).clip(0, np.minimum(SIDE / pixel, 1)).prod(axis=3)

    def _colour(
        self, pose: Pose, width: int = 320, shown: tuple[int, ...] = (1,) * 5
    ) -> np.ndarray:
        places = self._places(pose, width, width * 3 // 4, 24)
        picture = (95, 105, 65) + self._field(0, places)[..., None] * (18, 8, 8)
        picture += 4 * self._field(1, places)[..., None]
        return self._with_things(picture, self._cover(places) * shown, _COLOURS)

    def _lake(self, pose: Pose, specks: np.ndarray, radii: np.ndarray) -> np.ndarray:
        places = self._places(pose, 320, 240, 24)
        waves = self._field(1, places + self._random.uniform(0, 99, 2))[..., None]
        picture = self._with_things((45, 85, 95) + 3 * waves, self._cover(places), _FLOATS)
        for speck, radius in zip(specks, radii):
            # A thing that a sparkle hides cannot be found by anyone.
            if np.abs(speck - self.ground.things).max(axis=1).min() > SIDE:
                share = (0.5 + (radius - np.hypot(*(places - speck).T).T) / 0.15).clip(0, 1)
                picture += share[..., None] * (255 - picture)
        return picture

    def _with_things(
        self, ground: np.ndarray, cover: np.ndarray, colours: np.ndarray
    ) -> np.ndarray:
        picture = ground * (1 - cover.sum(axis=2, keepdims=True)) + cover @ colours
        return picture + self._random.normal(0, 1.5, picture.shape)

    def _tags(self, pose: Pose, film: int, has_angles: bool) -> tuple[dict[str, str], str]:
        """Those of one moment are off by the same."""
        errors = np.random.default_rng([self.seed, self._second]).normal(0, (0.3, 0.3, 0.2, 0.5))
        pose = Pose._make(pose + np.r_[errors, 0, 0])
        exif = {"DateTimeOriginal": f"2025:05:17 10:00:{self._second:02}", "Make": "DJI"}
        exif |= {"FocalLengthIn35mmFilm": str(film), **self.ground.position_tags(pose)}
        names = ("GimbalYawDegree", "GimbalPitchDegree", "GimbalRollDegree")
        tags = dict(zip(names, np.multiply(pose[3:], has_angles)))
        tags |= {"RelativeAltitude": pose.height, "FlightYawDegree": pose.heading}
        text = " ".join(f'drone-dji:{name}="{value:+.2f}"' for name, value in tags.items())
        return exif, f"<rdf:Description {text}/>"

    def _write(
        self,
        pose: Pose,
        picture: np.ndarray,
        ending: str = "",
        *,
        model: str = "FC6310",
        has_angles: bool = True,
        counts: bytes = b"",
    ) -> None:
        exif, xmp = self._tags(pose, 40 if counts else 24, has_angles)
        path = self.folder / f"DJI_{self._second:04}{ending}.JPG"
        write_photo(path, picture, exif | {"Model": model}, xmp, counts)

    def _write_thermal(self, pose: Pose, counts: np.ndarray) -> None:
        """As one of four cameras would. One of them enlarges its picture."""
        counts = (counts + self._random.normal(0, 6, counts.shape)).astype("<u2")
        low, high = np.quantile(counts, [0.02, 0.8])
        palette = 255 * (((counts - low) / (high - low))[..., None] * 3 - (0, 1, 2)).clip(0, 1)
        table, stored = bytes(2**15), counts.tobytes()
        model, zoom, segments = (
            ("M3T", 1, segment(3, stored) + segment(4, bytes(256))),
            ("M30T", 2, segment(3, stored)),
            ("XT S", 1, segment(3, table) + segment(4, stored)),
            ("FLIR", 1, flir_segments(counts)),
        )[self.seed % 4]
        palette = palette.repeat(zoom, axis=0).repeat(zoom, axis=1)
        self._write(pose, palette, "_T", model=model, counts=segments)


def _towards(heading: float) -> np.ndarray:
    return np.array([np.sin(np.radians(heading)), np.cos(np.radians(heading))])
