"""The attributes of a ranked polygon, which are the same in QGIS and in the library."""

from __future__ import annotations

from .outlines import Placed

# No name is longer than a shapefile's ten characters. The types are named as in Qt.
FIELDS = {
    "rank": "Int",
    "peak_score": "Double",
    "mean_score": "Double",
    "pixels": "LongLong",
    "area": "Double",
    "peak_x": "Double",
    "peak_y": "Double",
    "peak_row": "Int",
    "peak_col": "Int",
}


def attributes(placed: Placed) -> list[float]:
    """In the order of `FIELDS`."""
    anomaly = placed.anomaly
    tally = [anomaly.rank, anomaly.peak_score, anomaly.mean_score, anomaly.pixels, placed.area]
    return [*tally, placed.x, placed.y, anomaly.row, anomaly.column]
