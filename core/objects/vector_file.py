"""Reading a layer of a vector file without QGIS."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from osgeo import gdal, ogr

from ..runtime.errors import RxError
from ..runtime.gdal_calls import close_now, guarded, try_open
from ..runtime.paths import PathLike


@contextmanager
def only_layer(path: PathLike) -> Iterator[Any]:
    """Of a file of one layer, or one that is named as in a.gpkg|layername=b."""
    file, _, table = os.fspath(path).partition("|layername=")
    store = try_open(file, gdal.OF_VECTOR)
    try:
        layers = [store.GetLayer(i) for i in range(store.GetLayerCount())] if store else []
        layers = [
            own
            for own in layers
            if own.GetGeomType() != ogr.wkbNone and table in ("", own.GetName())
        ]
        if len(layers) != 1:
            raise RxError(
                f"{path} is not one layer of points or polygons. Check the path, or name the layer "
                "as in a.gpkg|layername=b."
            )
        with guarded(f"{path} cannot be read"):
            yield layers[0]
    finally:
        if store:
            close_now(store)


def values_in(features: Any, names: Sequence[str]) -> Iterator[list[Any]]:
    """These fields of each of GDAL's features. None for a field that it lacks."""
    indices = None
    for feature in features:
        indices = indices or list(map(feature.GetFieldIndex, names))
        yield [feature.GetField(index) if index >= 0 else None for index in indices]
