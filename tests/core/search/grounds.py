"""Synthetic ground for the tests of the search, and what its list holds."""

import numpy as np
from qgis.core import QgsGeometry, QgsPointXY
from scipy import ndimage
from support import UTM, Run

POLYGONS = {"OUTPUT_POLYGONS": "TEMPORARY_OUTPUT"}
PAINT = np.array([300, -300, 300, 0])


def ground(side, seed=0):
    """Four bands of textured land with sensor noise."""
    rng = np.random.default_rng(seed)
    texture = ndimage.gaussian_filter(rng.standard_normal((side, side, 2)), (2, 2, 0), mode="wrap")
    return 1500 + texture @ rng.uniform(100, 500, (2, 4)) + rng.normal(0, 15, (side, side, 4))


def sea(side, seed=0):
    """Four bands of dark water with a gentle swell and sensor noise."""
    rng = np.random.default_rng(seed)
    swell = ndimage.gaussian_filter(rng.standard_normal((side, side, 1)), (1, 4, 0), mode="wrap")
    return [700, 500, 300, 150] + 60 * swell + rng.normal(0, 8, (side, side, 4))


def centre(row, column):
    return QgsPointXY(UTM[0] + 10 * column + 5, UTM[3] - 10 * row - 5)


def objects_in(image, **parameters):
    """The first thirty, unless the parameters say otherwise."""
    return Run("detect", image, **POLYGONS, **{"MAX_OBJECTS": 30, **parameters}).features


def object_at(features, row, column):
    point = QgsGeometry.fromPointXY(centre(row, column))
    return next((own for own in features if own.geometry().contains(point)), None)


def ranks_at(features, places):
    """Infinity where there is no object."""
    found = [object_at(features, *place) for place in places]
    return [np.inf if own is None else own["rank"] for own in found]
