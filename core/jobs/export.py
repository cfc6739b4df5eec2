"""Exporting the confirmed objects, in one of the `FORMATS`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalog.catalog import Catalog
from ..catalog.fields import INTERNAL, INTERNAL_TO_MANY
from ..catalog.images import RasterFinder
from ..catalog.placing import up_to_date
from ..reports.exports import write_geojson, write_gpx, write_kml, write_objects_csv, write_spectra
from ..reports.objects import pictured
from ..reports.survey import MAX_PICTURES
from ..runtime.monitor import Monitor, RxError
from ..runtime.staging import Staging

FORMATS = {".csv": "CSV", ".gpx": "GPX", ".kml": "KML", ".geojson": "GeoJSON"}
_WRITERS = {".csv": write_objects_csv, ".gpx": write_gpx, ".geojson": write_geojson}


def export_confirmed(
    path: str,
    title: str,
    objects: Catalog,
    monitor: Monitor,
    *,
    finder: RasterFinder | None = None,
    protected: Sequence[str] = (),
    as_spectra: bool = False,
) -> int:
    """Write the confirmed `objects`, and return how many. No `protected` file is replaced."""
    ending, finder = Path(path).suffix.lower(), finder or RasterFinder()
    if ending not in FORMATS:
        raise RxError(f"{path}: objects are exported as {', '.join(FORMATS)}. Choose one.")
    if not len(objects := objects.take(objects.labels > 0).by_rank()):
        raise RxError("No object is confirmed yet, so there is nothing to export.")
    images = [
        (rasters, up_to_date(in_image, rasters, monitor))
        for rasters, in_image in finder.by_image(objects, monitor)
    ]
    objects, hidden = Catalog.joined([in_image for _, in_image in images]), {*INTERNAL, "same_as"}
    # Lists that were merged count their ranks anew in each image.
    if all(record.file for record in objects):
        objects, hidden = objects.by_rank(), {*hidden, *INTERNAL_TO_MANY}
    with Staging() as staging:
        staging.protect(protected)
        staged = staging.reserve(path)
        if as_spectra:
            write_spectra(staged, images, monitor)
        elif ending in _WRITERS:
            _WRITERS[ending](staged, title, objects.without(*hidden))
        else:
            pictures = pictured(objects.first(MAX_PICTURES), finder, monitor)
            write_kml(staged, title, objects.without(*hidden), pictures)
        monitor.advance(1)
    return len(objects)
