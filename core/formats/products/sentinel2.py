"""Sentinel-2 levels 1C and 2A, in the SAFE format."""

from __future__ import annotations

import re

import numpy as np
from osgeo import gdal, ogr

from ..bands import SENTINEL_2, SENTINEL_2_GROUND, Band, nanometres, number_in
from ..containers.numpy_arrays import NumpyReader
from ..joined import Part, parts_of
from ..source import Georeferencing, Source, add_shape, memory_layer
from ..xml_tree import Node
from .delivery import Delivery

ENTRY = r"MTD_MSIL(1C|2A)\.xml|manifest\.safe"
# As GDAL names the bands of 10 m, which is the first layer that QGIS offers.
SUB_LAYER = re.compile(r'SENTINEL2_L(?:1C|2A):"?(.*MTD_MSIL..\.xml)"?:10m:EPSG_\d+')
_MASK_ZOOM = 6


def key_file(path: str) -> str | None:
    if re.search(r"(^|[/\\])MTD_MSIL(1C|2A)\.xml$", path, re.IGNORECASE):
        return path
    inside = re.match(r"(.*S2[A-Z]_MSIL(1C|2A)_[^/\\]*)[/\\](GRANULE[/\\]|manifest\.safe$)", path)
    return f"{inside[1]}/MTD_MSIL{inside[2]}.xml" if inside else None


def read(delivery: Delivery) -> Source:
    metadata = delivery.xml(delivery.need(delivery.name))
    is_2a = "2A" in delivery.name.upper()
    name = "BOA_QUANTIFICATION_VALUE" if is_2a else "QUANTIFICATION_VALUE"
    given = metadata.text_of(name) or metadata.text_of(f"L2A_{name}")
    divisor = delivery.number(given, name, positive=True)
    # Products have offsets from processing baseline 4 on.
    offsets = {
        node.attributes.get("band_id"): node.text
        for node in metadata.all("BOA_ADD_OFFSET" if is_2a else "RADIO_ADD_OFFSET")
    }
    centres = {
        node.attributes.get("bandId"): nanometres(number_in(node.text_of("CENTRAL")), "nm")
        for node in metadata.all("Spectral_Information")
    }

    parts = []
    for band in SENTINEL_2_GROUND:
        index = str(list(SENTINEL_2).index(band))
        offset = delivery.number(offsets.get(index), f"offset of {band}") if offsets else 0.0
        image = delivery.raster(delivery.need(*_finest(delivery, metadata, band)))
        facts = {"scale": 1 / divisor, "offset": offset / divisor, "nodata": 0}
        wavelength = centres.get(index) or SENTINEL_2[band]
        parts.append(delivery.part(image, name=band, wavelength=wavelength, **facts))
    parts += _masks(delivery, metadata)
    return delivery.product(f"Sentinel-2 level {'2A' if is_2a else '1C'}", parts)


def with_masks(layer: Source, metadata_file: str) -> Source:
    """GDAL's sub-layer as it is, followed by the product's classes or clouds."""
    delivery = Delivery(metadata_file)
    delivery.use_finest_grid([layer])
    parts = parts_of(layer.reader, layer.bands) + _masks(delivery, delivery.xml(metadata_file))
    source = delivery.joined(parts)
    source.path, source.files = layer.path, [*source.files, *layer.files]
    return source


def _finest(delivery: Delivery, metadata: Node, band: str) -> list[str]:
    images = (node.text for node in metadata.walk() if node.name.startswith("IMAGE_FILE"))
    stems = sorted(image for image in images if re.search(rf"_{band}(_\d0m)?$", image))
    if not stems:
        raise delivery.lacks(f"IMAGE_FILE for {band}")
    return [stems[0] + extension for extension in (".jp2", ".tif")]


def _masks(delivery: Delivery, metadata: Node) -> list[Part]:
    if "2A" not in delivery.name.upper():
        return _level_1_clouds(delivery, _finest(delivery, metadata, "B02")[0].split("IMG_DATA")[0])
    classes = delivery.find_mask(*_finest(delivery, metadata, "SCL"))
    return [delivery.part(delivery.raster(classes), name="SCL")] if classes else []


def _level_1_clouds(delivery: Delivery, granule: str) -> list[Part]:
    """An image from processing baseline 4 on, and polygons before."""
    names = ("MSK_CLASSI_B00.jp2", "MSK_CLOUDS_B00.gml")
    path = delivery.find_mask(*(f"{granule}QI_DATA/{name}" for name in names))
    if path is None:
        return []
    if path.lower().endswith(".gml"):
        clouds = _drawn(delivery, delivery.xml(path), delivery.grid)
        return [Part(NumpyReader(lambda: clouds), Band(1, "MSK_CLOUDS"), _MASK_ZOOM)]
    mask = delivery.raster(path)
    kinds = enumerate(("OPAQUE", "CIRRUS"), start=1)
    return [delivery.part(mask, number, name=f"MSK_CLASSI_{kind}") for number, kind in kinds]


def _drawn(delivery: Delivery, gml: Node, grid: Georeferencing) -> np.ndarray:
    """Not through GDAL's GML driver, which fetches schemas and writes a file beside its input."""
    store = memory_layer()
    layer = store.GetLayer()
    cirrus = [mask for mask in gml.all("MaskFeature") if mask.text_of("maskType") == "CIRRUS"]
    thin = {id(shape) for polygon in cirrus for shape in polygon.all("Polygon")}
    for shape in (polygon for polygon in gml.all("Polygon") if id(polygon) not in thin):
        polygon = ogr.Geometry(ogr.wkbPolygon)
        for positions in shape.all("posList"):
            numbers = [delivery.number(word, "cloud outline") for word in positions.text.split()]
            step = 3 if positions.attributes.get("srsDimension") == "3" else 2
            ring = ogr.Geometry(ogr.wkbLinearRing)
            for x, y in zip(numbers[::step], numbers[1::step]):
                ring.AddPoint_2D(x, y)
            polygon.AddGeometry(ring)
        add_shape(layer, polygon)
    width, height = -(-grid.width // _MASK_ZOOM), -(-grid.height // _MASK_ZOOM)
    if not grid.transform or max(width, height) > 2000:
        raise delivery.lacks("grid for its clouds")
    canvas = gdal.GetDriverByName("MEM").Create("", width, height)
    transform = np.multiply(grid.transform, (1, _MASK_ZOOM, 1, 1, 1, _MASK_ZOOM))
    canvas.SetGeoTransform(transform.tolist())
    gdal.RasterizeLayer(canvas, [1], layer, burn_values=[1])
    return np.frombuffer(canvas.ReadRaster(), np.uint8).reshape(height, width)
