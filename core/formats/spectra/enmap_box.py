"""EnMAP-Box's libraries: vector layers, in which a field holds each feature's profile."""

from __future__ import annotations

import json
import math
import pickletools  # nosec B403
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...runtime.gdal_calls import as_text, guarded, try_open
from ...runtime.monitor import RxError
from .spectrum import Spectrum, in_nanometres

_SAVE_AGAIN = "Export it from EnMAP-Box as an ENVI spectral library."


def profiles_in(path: str) -> Iterator[Spectrum]:
    store = try_open(path, gdal.OF_VECTOR, drivers=["GPKG", "GeoJSON", "SQLite"])
    with guarded(f"{path} cannot be read", _SAVE_AGAIN):
        layers = map(store.GetLayer, range(store.GetLayerCount())) if store else ()
        for feature in chain.from_iterable(layers):
            texts = {key.lower(): _content(feature, i) for i, key in enumerate(feature.keys())}
            name = as_text(texts.get("name", b"")) or f"spectrum {feature.GetFID()}"
            try:
                profiles = {key: found for key, raw in texts.items() if (found := _profile(raw))}
                for field, profile in profiles.items():
                    yield _spectrum(path, f"{name} {field}" if len(profiles) > 1 else name, profile)
            except (ValueError, TypeError, OverflowError, RecursionError, IndexError) as error:
                raise RxError(f'In {path}, "{name}" cannot be read. {_SAVE_AGAIN}') from error


def _content(feature: Any, index: int) -> bytes:
    is_binary = feature.GetFieldDefnRef(index).GetType() == ogr.OFTBinary
    if is_binary and feature.IsFieldSetAndNotNull(index):
        return bytes(feature.GetFieldAsBinary(index))
    return as_text(feature.GetFieldAsString(index)).encode()


def _profile(raw: bytes) -> dict[str, Any] | None:
    """Newer versions write JSON, and older ones a pickle, which is only scanned and never run."""
    if raw.startswith(b"qbjs"):
        raise ValueError("only Qt 5 reads this")
    if raw.startswith(b"{") and b'"y"' in raw:
        profile = json.loads(raw)
        return profile if profile.get("y") else None
    if not raw.startswith(b"\x80"):
        return None
    profile, key = {}, ""
    for code, argument, _ in pickletools.genops(raw):
        if argument in ("x", "y", "bbl", "xUnit", "yUnit"):
            key, profile[argument] = argument, []
        elif key and code.name.startswith(("BINFLOAT", "BININT", "NONE", "SHORT_BINUNI", "BINUNI")):
            profile[key].append(argument)
        elif code.name.endswith("GLOBAL"):
            raise ValueError("it holds objects")
    return profile | {"xUnit": next(iter(profile.get("xUnit", ())), "")}


def _spectrum(path: str, name: str, profile: dict[str, Any]) -> Spectrum:
    values, centres, good = (np.array(profile.get(key) or [], float) for key in ("y", "x", "bbl"))
    values[np.flatnonzero(good == 0)], units = math.nan, str(profile.get("xUnit") or "")
    if values.ndim != 1 or centres.shape not in (values.shape, (0,)):
        raise ValueError("x and y differ in length")
    if not len(centres) or "index" in units.lower() or "number" in units.lower():
        return Spectrum(name, values, None, None, np.arange(1, len(values) + 1))
    return Spectrum(name, values, in_nanometres(path, centres, units))
