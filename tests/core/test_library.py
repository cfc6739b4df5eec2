"""The examples in docs/reference/library.md are run as they stand there."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsVectorLayer
from support import ROOT, Run, assert_same, box, cube, extent, fresh, read, scores, vector, write

from rx_anomaly.core import Cancelled, LinearRX, Monitor, NystroemRX, RxError, SubsampledRX, files


def run_example(heading, *, without, more=""):
    """In a new Python, where the modules named in `without` cannot be imported."""
    page = (ROOT / "docs/reference/library.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page.split(f"## {heading}")[1], re.DOTALL)[1] + more
    for name in without:
        Path(f"{name}.py").write_text("raise ImportError")
    Path("rx_anomaly").symlink_to(ROOT)
    Path("example.py").write_text(code, encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, timeout=200)
    assert not done.returncode, done.stderr.decode()
    return done.stdout.decode()


def test_arrays_need_neither_qgis_nor_gdal():
    # `scripts/test-arrays` imports these too.
    more = "from rx_anomaly.core.spatial import masks, patch, runs"
    printed = run_example("Arrays", without=("qgis", "osgeo", "matplotlib"), more=more)
    assert printed.split() == ["40", "60"]


def test_files_need_no_qgis_and_agree_with_the_algorithms():
    march, april = write(cube(), "march.tif"), write(cube()[::-1], "april.tif")
    run_example("Files", without=("qgis", "matplotlib"))
    assert_same(read("april-scores.tif"), scores("nrx", march)[::-1])
    assert_same(read("april-scores.tif"), scores("apply", april, MODEL="march.npz"))
    assert QgsVectorLayer("objects.gpkg").featureCount() == Run("detect", april)["COUNT"]


def test_dask_gives_the_single_process_result():
    Path("archive").mkdir()
    parts = [cube(rows) + np.int16(3 * rows) for rows in (24, 31, 17)]
    for number, part in enumerate(parts):
        write(part, f"archive/{number}.tif")
    run_example("Archives", without=("qgis",))

    detector, whole = NystroemRX(), np.concatenate(parts).reshape(-1, 6)
    features = detector.fit(parts[0]).features
    model = detector.solve(features, features.moments(whole))
    assert files.load("archive.npz").model.provenance.count == len(whole)
    for number, part in enumerate(parts):
        assert_same(read(f"{number}-scores.tif"), model.score(part))


def test_summed_moments_of_linear_rx_are_those_of_the_mosaic():
    parts = [cube(), cube(40) + np.int16(200)]
    images = [write(part) for part in parts]
    pilot = files.learn(images[0], LinearRX())
    total = files.relearn(pilot, files.measure(images[0], pilot) + files.measure(images[1], pilot))
    assert files.score(images[1], "out.tif", total) == 1200
    assert_same(read("out.tif"), scores("rx", np.concatenate(parts))[24:])


def test_misuse_is_named_and_cancelling_writes_nothing():
    image = write(cube())
    with pytest.raises(RxError, match="no moments"):
        files.measure(image, files.learn(image, SubsampledRX()))
    linear = files.learn(image, LinearRX())
    with pytest.raises(RxError, match="not measured with this"):
        files.relearn(files.learn(image, NystroemRX()), files.measure(image, linear))
    with pytest.raises(Cancelled):
        files.score(image, "out.tif", linear, monitor=Monitor(progress=lambda done: done < 0.5))
    assert not Path("out.tif").exists()


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_detect_in_the_library_equals_the_algorithm(suffix):
    image, mask = write(cube(60, 70)), write(np.tri(60, 70, 30, dtype="uint8"))
    run = Run("detect", image, TOP_PERCENT=2, MASK=mask, OUTPUT_POLYGONS=fresh(suffix))
    polygons = fresh(suffix)
    counts = files.detect(image, "a.tif", polygons=polygons, mask=mask, top_percent=2)
    assert counts == (run["COUNT"], run["VALID_PIXELS"])
    np.testing.assert_array_equal(read("a.tif"), run.values)
    layer = QgsVectorLayer(polygons)
    assert layer.crs().authid() == "EPSG:32633"
    assert layer.featureCount() == run["COUNT"] > 0
    for ours, theirs in zip(layer.getFeatures(), run.features):
        assert ours.fields().names() == theirs.fields().names()
        found, expected = ([value or 0 for value in own.attributes()] for own in (ours, theirs))
        assert found == pytest.approx(expected)
        assert ours.geometry().isGeosEqual(theirs.geometry())


def test_detect_in_the_library_writes_all_or_nothing():
    image, monitor = write(cube()), Monitor(progress=lambda done: done < 0.99)
    with pytest.raises(RxError, match=r"\.gpkg"):
        files.detect(image, "a.tif", polygons="a.xyz")
    with pytest.raises(Cancelled):
        files.detect(image, "a.tif", polygons="a.gpkg", report="a.html", monitor=monitor)
    assert list(Path().resolve().iterdir()) == [Path(image)]


@pytest.mark.parametrize("names", [("a.tif", "a.gpkg"), ("a.img", "a.shp"), ("a.nc", "a.geojson")])
def test_outputs_are_whole_while_a_profiler_holds_every_frame(names):
    """As Dask's does for a moment, which keeps GDAL's objects from being freed."""
    image, frames, (raster, polygons) = write(cube()), [], names
    expected = files.detect(image, "plain.tif")
    sys.setprofile(lambda frame, event, _: frames.append(frame) if event == "call" else None)
    try:
        files.detect(image, raster, polygons=polygons)
    finally:
        sys.setprofile(None)
    assert_same(read(raster), read("plain.tif"))
    assert QgsVectorLayer(polygons).featureCount() == expected.objects


def test_a_search_takes_the_algorithms_choices_of_pixels():
    image, area, near = write(cube(40, 50)), vector(box(5, 5, 30, 30)), vector(box(0, 0, 20, 40))
    parameters = {"EXTENT": extent(2, 4, 40, 36), "AREA": area, "BACKGROUND": near}
    expected = Run("detect", image, **parameters)
    given = {name.lower(): value for name, value in parameters.items()}
    assert files.detect(image, "a.tif", standardize=True, **given)[1] == expected["VALID_PIXELS"]
    assert_same(read("a.tif"), expected.values)
    files.detect(image, "b.tif", extent=(500_020, 500_400, 3_999_640, 3_999_960))
    assert read("b.tif").shape == expected.values.shape == (32, 38)
    assert files.detect_many([image], "list.gpkg", **given).objects == expected["COUNT"]
    for wrong, message in (
        ({"extent": "1,2,3"}, "xmin,xmax"),
        ({"extent": "1,2,3,4 [nonsense]"}, "reference system"),
        ({"size": 3}, "no setting size"),
        ({"area": area, "polygons": area}, "overwrite the input"),
    ):
        with pytest.raises(RxError, match=message):
            files.detect(image, "c.tif", **wrong)
