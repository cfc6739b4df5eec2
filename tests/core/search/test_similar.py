"""Find more like these."""

from pathlib import Path

import numpy as np
import pytest
import spectral
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsVectorLayer
from support import (
    Log,
    Run,
    assert_same,
    box,
    cube,
    extent,
    fresh,
    harbour,
    lies_on,
    memory,
    points,
    read,
    refusal,
    scores,
    set_fields,
    vector,
    write,
)

from rx_anomaly.core import RxError, files

VALUES, SHIPS, BUOYS = harbour()


def search(examples, image=VALUES, **parameters):
    return Run("similar", image, EXAMPLES=examples, OUTPUT_POLYGONS=fresh(".gpkg"), **parameters)


def first_four_are(run, centres):
    return [lies_on(feature, centres) for feature in run.features[:4]] == [True] * 4


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("bands", [3, 5, 60])
@pytest.mark.parametrize("seed", range(2))
def test_one_click_finds_its_own_kind_before_a_stronger_one(bands, seed):
    values = harbour(seed, bands)[0]
    for centres in (SHIPS, BUOYS):
        assert first_four_are(search(vector(*points(centres[0])), values, SEED=seed), centres)


@pytest.mark.parametrize(
    "example",
    [
        lambda: vector(*points((22, 20))),
        lambda: vector(box(10, 12, 31, 29), to_epsg=4326),
        lambda: vector(
            {"type": "MultiPoint", "coordinates": [p["coordinates"] for p in points(*SHIPS[:2])]},
            to_epsg=3857,
        ),
    ],
    ids=["a pixel beside", "a loose outline in degrees", "a multipoint"],
)
def test_rough_examples_will_do(example):
    assert first_four_are(search(example()), SHIPS)


def test_an_example_need_not_be_an_anomaly():
    found = search(vector(box(120, 10, 140, 110))).values
    assert np.median(found[:, 120:]) > np.quantile(found[:, :100], 0.98)


def test_the_classical_methods_agree_with_spectral_python():
    values = cube(40, 50, 8)
    x, stats = values.astype(float), spectral.calc_stats(values.astype(float))
    for examples, target in (
        (vector(*points((7, 11))), x[7, 11]),
        (
            vector(box(3, 4, 6, 9), *points((7, 11))),
            np.vstack([*x[4:9, 3:6], x[7, 11]]).mean(axis=0),
        ),
    ):
        expected = (
            spectral.matched_filter(x, target, stats),
            spectral.ace(x, target, stats),
            -spectral.spectral_angles(x, target[None])[:, :, 0],
        )
        for method, own in enumerate(expected, start=1):
            found = scores("similar", values, EXAMPLES=examples, METHOD=method)
            np.testing.assert_allclose(found, own, atol=1e-5)


def test_ace_lists_nothing_that_is_the_examples_opposite():
    values = np.random.default_rng(0).normal(100, 1, (40, 40, 6))
    values[10, 10, 0] += 30
    values[30, 30, 0] -= 30
    run = search(vector(*points((10, 10))), values, METHOD=2)
    assert run.values[30, 30] > 0.9
    assert lies_on(run.features[0], [(10, 10)])
    assert (30, 30) not in [(own["peak_row"], own["peak_col"]) for own in run.features]


def reviewed(values=VALUES):
    path = Run("detect", values, OUTPUT_POLYGONS=fresh(".gpkg"))["OUTPUT_POLYGONS"]
    set_fields(path, lambda own: own["rank"] <= 8 and lies_on(own, SHIPS[:1]), status="confirmed")
    return path


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("method", range(4))
def test_rejected_objects_count_against_and_unreviewed_ones_not_at_all(method):
    values = VALUES.copy()
    for row, column in BUOYS:
        values[row - 1 : row + 2, column - 3 : column + 4] = values[19:22, 17:24] + np.uint16(
            [200, 250, 350, 200, 100]
        )
    path = reviewed(values)
    before = search(path, values, METHOD=method).values
    alone = QgsVectorLayer(path)
    alone.setSubsetString("status = 'confirmed'")
    assert_same(search(alone, values, METHOD=method).values, before)
    del alone
    set_fields(path, lambda own: own["rank"] <= 8 and lies_on(own, BUOYS[:1]), status="rejected")
    run = search(path, values, METHOD=method)

    def lead(found):
        return np.mean([found[ship] - found[buoy] for ship, buoy in zip(SHIPS[1:], BUOYS[1:])])

    assert lead(run.values) > max(lead(before), 0)
    assert "unlike 1 rejected" in run.info


def test_a_selection_needs_no_verdicts_and_a_foreign_status_means_nothing(project):
    path = Run("detect", VALUES, OUTPUT_POLYGONS=fresh(".gpkg"))["OUTPUT_POLYGONS"]
    assert "none of its objects is confirmed" in refusal("similar", VALUES, EXAMPLES=path)
    layer = project.addMapLayer(QgsVectorLayer(path))
    layer.selectByIds([own.id() for own in layer.getFeatures() if lies_on(own, SHIPS[:1])])
    assert first_four_are(search(QgsProcessingFeatureSourceDefinition(layer.id(), True)), SHIPS)
    x, y = points(SHIPS[0])[0]["coordinates"]
    Path("own.csv").write_text(f"WKT,status\nPOINT({x} {y}),afloat\n")
    assert first_four_are(search(str(Path("own.csv").resolve())), SHIPS)


@pytest.mark.parametrize("method", range(4))
def test_examples_that_cannot_be_used_get_a_message(method):
    values = VALUES.copy()
    values[60:70, :10] = 0
    image = write(values, NoDataValue=0)

    def message(examples):
        return refusal("similar", image, EXAMPLES=examples, METHOD=method)

    assert "EXAMPLES is required" in message(None)
    assert "no example" in message(QgsVectorLayer("Point?crs=EPSG:32633", "", "memory"))
    assert "No example lies on the image" in message(vector(*points((-1, 5), (5, 9000))))
    assert "No example lies on a valid pixel" in message(
        vector(*points((65, 5)), box(0, 61, 4, 66))
    )
    run = search(vector(*points((65, 5), SHIPS[0], (-5, 0))), image, METHOD=method)
    assert "2 of 3 examples" in run.warnings


def test_what_a_method_cannot_do_is_refused():
    ship = vector(*points(SHIPS[0]))
    for method in (2, 3):
        assert "one band" in refusal("similar", VALUES, EXAMPLES=ship, METHOD=method, BANDS=[1])
    whole = vector(box(0, 0, 150, 120))
    assert "that of the whole image" in refusal("similar", VALUES, EXAMPLES=whole, METHOD=1)


@pytest.mark.parametrize("method", range(4))
def test_an_example_may_lie_outside_the_search_and_so_may_the_background(method):
    choices = {"EXTENT": extent(10, 40, 110, 120), "BACKGROUND": vector(box(0, 0, 150, 60))}
    run = search(vector(*points(SHIPS[0])), METHOD=method, **choices)
    assert run.values.shape == (80, 100)
    centres = [(row - 40, column - 10) for row, column in SHIPS]
    assert all(lies_on(feature, centres) for feature in run.features[:3])
    assert all(run.values[centre] > np.median(run.values) for centre in centres[1:])


def test_tiles_and_padding_do_not_change_the_scores():
    expected = search(vector(*points(SHIPS[0]))).values
    padded = write(np.pad(VALUES, ((7, 2), (13, 0), (0, 0))), NoDataValue=0)
    with memory(0.015):
        found = search(vector(*points((27, 33))), padded).values
    np.testing.assert_allclose(found[7:-2, 13:], expected, atol=0.05)


@pytest.mark.parametrize("percent", [3, 30, 50, 70, 90])
def test_cancel_leaves_nothing(percent):
    assert "Cancelled" in refusal(
        "similar", VALUES, EXAMPLES=vector(*points(SHIPS[0])), log=Log(percent)
    )


def test_the_library_gives_the_algorithms_result():
    image, examples = write(VALUES), reviewed()
    for method in ("ace", 0):
        run = search(examples, image, METHOD=2 if method else 0, MAX_OBJECTS=3)
        result = files.similar(
            image,
            examples,
            "a.tif",
            method=method,
            polygons="a.shp",
            report="a.html",
            max_objects=3,
        )
        assert result == (run["COUNT"], run["VALID_PIXELS"]) == (3, 120 * 150)
        assert_same(read("a.tif"), run.values)
    assert "Similar objects in" in Path("a.html").read_text("utf-8")
    with pytest.raises(RxError, match="holds your verdicts"):
        files.similar(image, examples, "a.tif", polygons=examples)
    with pytest.raises(RxError, match="METHOD must be one of"):
        files.similar(image, examples, "a.tif", method=4)
    with pytest.raises(RxError, match="not one layer"):
        files.similar(image, "none.gpkg", "a.tif")
