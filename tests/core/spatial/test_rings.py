"""The polygons and rectangles round pixels, against GEOS."""

import numpy as np
import pytest
from osgeo import ogr
from qgis.core import QgsGeometry

from rx_anomaly.core.catalog.catalog import Catalog
from rx_anomaly.core.catalog.placing import Placement
from rx_anomaly.core.raster.grid import Grid
from rx_anomaly.core.spatial.rings import Rings, lengths_and_widths
from rx_anomaly.core.spatial.runs import Outlines

MASKS = np.random.default_rng(0).random((120, 8, 9)) < np.linspace(0.08, 0.95, 120)[:, None, None]
OUTLINES = Outlines.of_masks(MASKS)


def test_polygons_are_valid_and_hold_exactly_their_pixels():
    catalog = Catalog(np.arange(len(MASKS)), outlines=OUTLINES).updated(peak_row=0, peak_col=0)
    polygons = Placement(catalog, Grid(9, 8, (0, 1, 0, 0, 0, 1)), print).polygons()
    for mask, shape in zip(MASKS, map(ogr.CreateGeometryFromWkb, polygons)):
        assert shape.IsValid()
        assert shape.GetArea() == mask.sum()
        centres = ",".join(f"{x + 0.5} {y + 0.5}" for y, x in np.argwhere(mask))
        assert shape.Contains(ogr.CreateGeometryFromWkt(f"MULTIPOINT({centres})"))


@pytest.mark.parametrize("sides", [np.eye(2), np.array([(3, 0.5), (-1, 7)])])
def test_the_rectangle_is_the_smallest_that_holds_the_pixels(sides):
    rings = Rings.of(OUTLINES)
    metrics = np.tile(sides @ sides.T, (len(MASKS), 1, 1))
    for number, (length, width) in enumerate(
        lengths_and_widths(rings.corners, rings.owners, metrics)
    ):
        points = rings.corners[rings.owners == number] @ sides
        hull = QgsGeometry.fromWkt(
            f"MULTIPOINT({','.join(f'{x} {y}' for x, y in points)})"
        ).convexHull()
        edges = np.diff([complex(p.x(), p.y()) for p in hull.vertices()])
        turned = np.outer(edges.conj() / np.abs(edges), points @ (1, 1j))
        assert length >= width
        assert length * width == pytest.approx(
            (np.ptp(turned.real, 1) * np.ptp(turned.imag, 1)).min(), 2e-4
        )
