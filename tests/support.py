"""Small synthetic rasters, and algorithms run as Processing runs them."""

import itertools
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from arrays import (  # noqa: F401 (tests take these from here)
    DETECTORS,
    GLOBAL_DETECTORS,
    KERNEL_DETECTORS,
    assert_same,
    budget,
    cube,
    harbour,
    memory,
    one_core,
)
from osgeo import gdal, gdal_array, osr
from qgis.core import QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsVectorLayer

from rx_anomaly.core.catalog.catalog import Catalog

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
EXAMPLE_MODEL = ROOT / "examples/nrx-enhance-threshold.model3"
SHARED = ROOT.parent / "shared"
SCENES = sorted((SHARED / "scenes").glob("*.mat"))
needs_shared = pytest.mark.skipif(not SCENES, reason="the ABU scenes are not in ../shared/scenes")

UTM = (500_000.0, 10.0, 0.0, 4_000_000.0, 0.0, -10.0)
_numbers = itertools.count()


def lies_on(feature, centres):
    return any(
        abs(feature["peak_row"] - row) <= 2 and abs(feature["peak_col"] - column) <= 4
        for row, column in centres
    )


def points(*centres, transform=UTM):
    """At the middle of pixels, given as (row, column)."""
    places = [gdal.ApplyGeoTransform(transform, x + 0.5, y + 0.5) for y, x in centres]
    return [{"type": "Point", "coordinates": place} for place in places]


def set_fields(path, where, **texts):
    store = gdal.OpenEx(str(path), gdal.OF_VECTOR | gdal.OF_UPDATE)
    layer = store.GetLayer(0)
    for feature in [feature for feature in layer if where(feature)]:
        for name, text in texts.items():
            feature[name] = text
        layer.SetFeature(feature)


def catalog(*records):
    """As a layer with these objects would be read."""
    return Catalog.of(records, dict.fromkeys(records[0].values, "String"), records[0].crs)


def load_scene(path):
    content = scipy.io.loadmat(path)
    return np.ascontiguousarray(content["data"]), content["map"] > 0


def fresh(suffix=".tif"):
    return str(Path(f"file{next(_numbers)}{suffix}").resolve())


def write(values, path=None, *, driver="GTiff", options=(), transform=UTM, epsg=32633, **each):
    """`each` maps band setters, such as NoDataValue, to one value or a list of one a band."""
    values, path = np.atleast_3d(values), str(path or fresh())
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
    rows, columns, bands = values.shape
    dataset = gdal.GetDriverByName("MEM").Create("", columns, rows, bands, kind)
    dataset.WriteRaster(0, 0, columns, rows, values.transpose(2, 0, 1).tobytes())
    if transform:
        dataset.SetGeoTransform(transform)
        dataset.SetProjection(wkt(epsg) if epsg else "")
    for name, given in each.items():
        for index, value in enumerate(given if isinstance(given, list) else [given] * bands):
            if value is not None:
                getattr(dataset.GetRasterBand(index + 1), f"Set{name}")(value)
    if driver == "GTiff" and bands in (3, 4):
        options = ["PHOTOMETRIC=MINISBLACK", *options]
    assert gdal.GetDriverByName(driver).CreateCopy(path, dataset, options=list(options))
    return path


def wkt(epsg):
    return osr.GetUserInputAsWKT(f"EPSG:{epsg}")


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


def box(left, top, right, bottom, transform=UTM):
    """A polygon round whole pixels."""
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    ring = [gdal.ApplyGeoTransform(transform, *corner) for corner in corners]
    return {"type": "Polygon", "coordinates": [ring]}


def vector(*geometries, epsg=32633, to_epsg=None):
    """A GeoPackage of GeoJSON geometries, optionally reprojected."""
    features = [{"type": "Feature", "properties": {}, "geometry": g} for g in geometries]
    source, path = fresh(".geojson"), fresh(".gpkg")
    Path(source).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    crs = {"srcSRS": f"EPSG:{epsg}", "dstSRS": f"EPSG:{to_epsg or epsg}"}
    assert gdal.VectorTranslate(path, source, format="GPKG", **crs)
    return path


def extent(left, top, right, bottom, transform=UTM, crs=" [EPSG:32633]"):
    xs, ys = zip(*box(left, top, right, bottom, transform)["coordinates"][0])
    return f"{min(xs)},{max(xs)},{min(ys)},{max(ys)}{crs}"


class Log(QgsProcessingFeedback):
    """Records what a user would see, and presses Cancel once progress reaches `cancel_at`."""

    def __init__(self, cancel_at=None):
        super().__init__()
        self.infos, self.warnings, self.steps, self.stages = [], [], [], []
        self.cancel_at = cancel_at
        self.progressChanged.connect(self._step)

    def _step(self, percent):
        self.steps.append(percent)
        if self.cancel_at is not None and percent >= self.cancel_at:
            self.cancel()

    def setProgressText(self, text):
        self.stages.append(text)

    def pushInfo(self, text):
        self.infos.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


class Run(dict):
    """An algorithm's results. INPUT may be an array, and OUTPUT has a default."""

    def __init__(self, algorithm, image, log=None, **parameters):
        import processing

        self.log = log or Log()
        if image is not None:
            parameters["INPUT"] = write(image) if isinstance(image, np.ndarray) else image
        if algorithm not in ("evaluate", "compare", "rerank", "detectmany", "audit", "count"):
            parameters.setdefault("OUTPUT", fresh())
        super().__init__(processing.run(f"rxanomaly:{algorithm}", parameters, feedback=self.log))
        self.info, self.warnings = "\n".join(self.log.infos), "\n".join(self.log.warnings)

    @property
    def values(self):
        return read(self["OUTPUT"])

    @property
    def features(self):
        layer = self["OUTPUT_POLYGONS"]
        return list((QgsVectorLayer(layer) if isinstance(layer, str) else layer).getFeatures())


def scores(algorithm, image, **parameters):
    return Run(algorithm, image, **parameters).values


def refusal(algorithm, image, **parameters):
    """The message that a run fails with. It must be no traceback, and leave nothing behind."""
    image = write(image) if isinstance(image, np.ndarray) else image
    before = set(Path().rglob("*"))
    with pytest.raises(QgsProcessingException) as caught:
        Run(algorithm, image, **parameters)
    assert "Traceback" not in str(caught.value)
    assert {
        path for path in Path().rglob("*") if not path.name.endswith(("-wal", "-shm"))
    } <= before
    return str(caught.value)


def algorithms():
    provider = QgsApplication.processingRegistry().providerById("rxanomaly")
    return {algorithm.name(): algorithm for algorithm in provider.algorithms()}


def qgis_process(*arguments, **options):
    command = [ROOT / "scripts/qgis-process", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)
