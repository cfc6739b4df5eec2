"""Photos, and what their cameras say of them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...runtime.monitor import RxError
from ..bands import Band
from ..containers.numpy_arrays import NumpyReader
from ..source import Source
from .camera import Camera
from .captures import whole_capture
from .dji_thermal import dji_counts
from .flir import ZERO_CELSIUS, flir_counts
from .jpeg import DAMAGED, segments_of
from .tags import Tags

_MOST_PIXELS = 2**24
# Older DJI cameras tell it only by the file's name.
_THERMAL_NAME = re.compile(r".*_(T|R|THRM)\.jpe?g", re.IGNORECASE)


def as_photo(source: Source, dataset: Any, *, alone: bool) -> Source:
    """Unless it is wanted `alone`, a band gives its capture, and a thermal photo its counts."""
    driver, placed = dataset.GetDriver().ShortName, source.georeferencing
    if driver not in ("JPEG", "GTiff", "PNG") or (placed.is_placed and driver != "JPEG"):
        return source
    tags, detectors = Tags.of(dataset), 0
    is_dji = tags.model.startswith("DJI") or "DJI_" in source.path
    is_thermal = tags.text("ImageSource").startswith("Infrared")
    is_thermal |= is_dji and bool(_THERMAL_NAME.fullmatch(source.path))
    if driver == "JPEG" and not alone:
        detectors = _use_counts(source, is_dji or is_thermal, is_thermal)
    if driver == "JPEG" and is_thermal and not detectors:
        source.warnings.append(
            "This is a thermal photo. Its picture is searched, not its temperatures, so the "
            "camera's palette and contrast shape the result. "
            + ("To search its counts, leave BANDS empty." if alone else "It holds no counts.")
        )
    # FLIR's TIFFs hold kelvins, in steps of this size.
    step = tags.size("TlinearGain")
    if step and len(source.bands) == 1 and source.reader.dtype == "u2":
        source.celsius = lambda counts: step * counts - ZERO_CELSIUS
        detectors = max(placed.width, placed.height)
    if placed.is_placed:
        return source
    source.metadata |= tags.exif
    source.camera = Camera.of(tags, placed.width, placed.height, detectors)
    return whole_capture(source) if tags.text("BandName") and not alone else source


def _use_counts(source: Source, is_dji: bool, is_thermal: bool) -> int:
    """Put a radiometric JPEG's counts in place of its picture. Returns their long side, or 0."""
    segments, placed = segments_of(source.path), source.georeferencing
    try:
        counts, celsius = flir_counts(segments)
        if counts is None and is_dji:
            counts = dji_counts(segments, placed.width / placed.height, is_thermal)
    except DAMAGED as error:
        raise RxError(
            f"The thermal counts in {source.path} are damaged. Copy it from the card again. To "
            "search its picture instead, set BANDS to 1-3."
        ) from error
    if counts is None:
        return 0
    if placed.window.size > _MOST_PIXELS:
        raise RxError(f"{source.path} is too large for a thermal photo. Set BANDS to 1-3.")
    # The picture may be an enlargement. Results must lie on it, since that is what QGIS shows.
    rows, columns = (
        (2 * np.arange(shown) + 1) * stored // (2 * shown)
        for shown, stored in zip(placed.window.shape, counts.shape)
    )
    enlarged = counts[np.ix_(rows, columns)]
    source.reader.close()
    source.reader, source.bands = NumpyReader(lambda: enlarged), [Band(1, "thermal")]
    source.celsius = celsius or (lambda counts: counts * np.nan)
    source.notes.append("This is a thermal photo. Its counts are searched, and not its palette.")
    return max(counts.shape)
