"""Images with a longitude and latitude for each pixel land where those say."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr
from support import Run, assert_same, budget, cube, fresh, memory, refusal, scores, write

from rx_anomaly.benchmarks import lookalikes
from rx_anomaly.core.formats.opening import open_source

ROWS, COLUMNS = 70, 90
CLEAR = np.zeros((ROWS, COLUMNS), bool)
VALUES = cube(ROWS, COLUMNS)


def positions(east=15.0, north=36.0, degrees=30.0):
    """A turned, bowed swath with wider pixels at its edges, as a scanner has."""
    row, column = np.indices((ROWS, COLUMNS)) - np.reshape([ROWS / 2, COLUMNS / 2], (2, 1, 1))
    across, along = column * (1 + (column / 90) ** 2), row + (column / 15) ** 2
    metres = 1000 * (across + 1j * along) * np.exp(1j * np.radians(degrees))
    local = reference(f"+proj=aeqd +lon_0={east} +lat_0={north} +datum=WGS84")
    points = moved(np.column_stack([metres.real.ravel(), metres.imag.ravel()]), local, WGS84)
    return points.T.reshape(2, ROWS, COLUMNS)


def reference(text):
    crs = osr.SpatialReference()
    crs.SetFromUserInput(text)
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


WGS84 = reference("EPSG:4326")


def moved(points, source, target):
    move = osr.CoordinateTransformation(source, target)
    return np.array(move.TransformPoints(points.tolist()))[:, :2]


def at(path, places):
    """The values of a raster at longitudes and latitudes (2, ...)."""
    dataset = gdal.Open(path)
    points = moved(places.reshape(2, -1).T, WGS84, reference(dataset.GetProjection()))
    left, width, _, top, _, height = dataset.GetGeoTransform()
    columns, rows = np.floor((points - (left, top)) / (width, height)).astype(int).T
    return dataset.ReadAsArray()[..., rows, columns].reshape(-1, *places.shape[1:])


@pytest.mark.parametrize(
    "place", [(15, 36, 0), (15, 36, 45), (-60, -55, 193), (180, 10, 12), (40, 89.9, 70)]
)
def test_each_pixel_is_found_at_its_own_position_and_there_are_no_holes(place):
    from scipy.ndimage import binary_fill_holes

    numbers = np.arange(ROWS * COLUMNS, dtype="int16").reshape(ROWS, COLUMNS, 1).repeat(2, 2)
    places = positions(*place)
    path = lookalikes.pace(Path(), numbers, CLEAR, places)
    with memory(0.021):
        layer = Run("open", None, PRODUCT=str(path), OUTPUT=fresh())["OUTPUT"]
    assert (at(layer, places)[0] == numbers[:, :, 0]).mean() > 0.99
    shown = gdal.Open(layer).ReadAsArray()[0]
    assert len(np.unique(shown[shown >= 0])) >= 0.998 * numbers[:, :, 0].size
    np.testing.assert_array_equal(binary_fill_holes(shown >= 0), shown >= 0)
    assert shown.size < 8 * ROWS * COLUMNS


def plain_swath(places, axes):
    with lookalikes.h5py.File(path := fresh(".nc"), "w") as file:
        file["signal"], file["lon"], file["lat"] = VALUES.transpose(axes), *places
    return path


def one_array_a_band(places):
    with lookalikes.h5py.File(path := fresh(".nc"), "w") as file:
        for index in range(VALUES.shape[2]):
            file[f"geophysical_data/Rrs_{412 + 50 * index}"] = VALUES[:, :, index]
        file["navigation_data/longitude"], file["navigation_data/latitude"] = places
    return path


def with_gdal_geolocation(places):
    dataset = gdal.Translate(path := fresh(".vrt"), write(VALUES, transform=None))
    planes = {f"{axis}_DATASET": write(plane, transform=None) for axis, plane in zip("XY", places)}
    dataset.SetMetadata(planes, "GEOLOCATION")
    return path


SWATHS = {
    "PACE": lambda places: lookalikes.pace(Path(), VALUES, CLEAR, places),
    "PRISMA L2C": lambda places: lookalikes.prisma(Path(), VALUES.astype("uint16"), places),
    "Tanager": lambda places: lookalikes.tanager(Path(), VALUES.astype("f4"), CLEAR, places),
    "MODIS": one_array_a_band,
    "bands first": lambda places: plain_swath(places, (2, 0, 1)),
    "bands last": lambda places: plain_swath(places, (0, 1, 2)),
    "geolocation arrays": with_gdal_geolocation,
}


@pytest.mark.parametrize("name", SWATHS)
def test_the_anomaly_lands_at_its_longitude_and_latitude(name):
    places = positions()
    path = str(SWATHS[name](places))
    run = Run("detect", path, OUTPUT_POLYGONS=fresh(".gpkg"))
    assert not run.warnings
    first = run.features[0]
    assert (first["peak_x"], first["peak_y"]) == pytest.approx(places[:, 7, 11], abs=0.01)
    layer = Run("open", None, PRODUCT=path, OUTPUT=fresh(".vrt"))["OUTPUT"]
    assert_same(scores("rx", layer), scores("rx", path), 1e-4)


def test_clouds_and_missing_positions_are_left_out():
    places, cloud = positions(), CLEAR.copy()
    cloud[40:50, 40:60], known = True, places.copy()
    known[:, 20:30] = -999
    run = Run("rx", str(lookalikes.pace(Path(), VALUES, cloud, known)))
    found = at(run["OUTPUT"], places[:, 10:60])[0]
    assert np.isnan(found[12:18]).all()
    assert np.isnan(found[31:39, 41:59]).all()
    assert np.isfinite(found[:9]).all()


def test_positions_that_are_no_swath_are_refused():
    for places in (np.zeros((2, ROWS, COLUMNS)), np.full((2, ROWS, COLUMNS), -999.0)):
        assert "Warp it" in refusal("rx", plain_swath(places, (0, 1, 2)))
    with budget("formats.swath.MAX_PIXELS", 1000):
        assert "the limit is 1,000" in refusal("rx", plain_swath(positions(), (0, 1, 2)))


def test_the_pieces_that_are_read_do_not_change_the_values():
    path = plain_swath(positions(), (0, 1, 2))

    def values():
        source = open_source(path)
        return source.reader.read(source.georeferencing.window, [2, 5])

    expected = values()
    with memory(0.001):
        np.testing.assert_array_equal(values(), expected)
