"""Multispectral cameras, which write a TIFF for each lens. Those of one capture are one image."""

from __future__ import annotations

import os
import re
from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ...runtime.gdal_calls import file_size, guarded, open_unthreaded, try_open
from ..bands import Band, file_stem, nanometres, number_in
from ..folders import is_tiff, names_in
from ..gdal_bands import gdal_source
from ..joined import Part, join
from ..source import READ_REMEDY, Georeferencing, Source
from .camera import Camera
from .lenses import Lenses
from .makers import maker_of
from .tags import Tags

# The files of a capture lie so near each other in their folder, or have the same digits.
_NEIGHBOURS = 16
_BAND_ENDING = re.compile(r"_(\d\d?|GRE|RED|REG|NIR|MS_[A-Z]+)$", re.IGNORECASE)
_MOST_PIXELS = 2**24


class BandFile(NamedTuple):
    """The files of one `capture` are best lined up with the one that `is_main`."""

    path: str
    capture: str
    band: Band
    focus: float | None
    is_main: bool


def band_file(path: str) -> BandFile | None:
    """None for any other file."""
    if not is_tiff(path):
        return None
    written = os.path.getmtime(path) if os.path.isfile(path) else None
    return _band_file(os.path.abspath(path) if written else path, file_size(path), written)


@lru_cache(256)
def _band_file(path: str, *_stamps: object) -> BandFile | None:
    dataset = try_open(path, drivers=["GTiff"])
    if dataset is None or dataset.RasterCount != 1:
        return None
    tags, placed = Tags.of(dataset), Georeferencing.of(dataset)
    if not (name := tags.text("BandName")) or placed.is_placed or placed.window.size > _MOST_PIXELS:
        return None
    capture = tags.text("CaptureUUID", "CaptureId") or _BAND_ENDING.sub("", file_stem(path))
    # DJI writes 450(+/-16)nm.
    centre = tags.number("CentralWavelength") or number_in(tags.text("BandFreq").split("(")[0])
    # Each lens sets its own exposure. This makes a thing look the same in the next capture.
    gain = tags.size("SensorGain") or tags.size("EXIF_ISOSpeed", "EXIF_ISOSpeedRatings") / 100
    exposure = 1000 * tags.size("EXIF_ExposureTime") * (gain or 1)
    scale = 1 / exposure if 1e-3 < exposure < 1e3 else 1.0
    band = Band(1, name, dataset.GetRasterBand(1).GetNoDataValue(), scale)
    band = replace(band, wavelength=nanometres(centre, ""), width=tags.number("WavelengthFWHM"))
    focus = Camera.of(tags, placed.width, placed.height).focus
    return BandFile(path, capture, band, focus, name.lower() == maker_of(tags).main_band)


def capture_of(path: str) -> list[BandFile]:
    """Its files, this one first. Empty if it is no band of a capture."""
    if not (given := band_file(path)):
        return []
    folder, name = os.path.split(given.path)
    names, digits = list(filter(is_tiff, names_in(folder))), re.findall(r"\d+", name)
    place = bisect_left(names, name)
    near = names[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS]
    near += [other for other in names if digits and re.findall(r"\d+", other) == digits]
    files = {given.band.name: given}
    for file in filter(None, (band_file(os.path.join(folder, other)) for other in near)):
        if file.capture == given.capture:
            files.setdefault(file.band.name, file)
    return list(files.values())


def whole_capture(source: Source) -> Source:
    """On the grid of this file, by wavelength. The file itself if it has no others."""
    if len(files := capture_of(source.path)) < 2:
        return source
    given, *others = files
    lenses = Lenses(source.reader, source.georeferencing.window, given.focus)
    parts = [Part(source.reader, given.band)]
    # A band is most like those of the nearest wavelengths, which are then in line already.
    others.sort(key=lambda file: abs((file.band.wavelength or 0) - (given.band.wavelength or 0)))
    for file in others:
        with guarded(f"{file.path} cannot be opened", READ_REMEDY):
            other = gdal_source(file.path, open_unthreaded(file.path))
        lens = lenses.add(other, file.band, file.focus)
        parts.append(Part(lens, replace(file.band, nodata=None)))
        source.files += other.files
    parts.sort(key=lambda part: (part.band.wavelength or 0, part.band.name))
    whole = join(source.path, source.georeferencing, parts, source.files)
    names = ", ".join(band.name for band in whole.bands)
    whole.notes.append(f"Opened the capture as one image, with its lenses lined up: {names}.")
    whole.metadata, whole.camera, whole.warnings = source.metadata, source.camera, lenses.warnings
    return replace(whole, is_whole_scene=True)
