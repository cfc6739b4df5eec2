"""Rank again from verdicts, and the searches that it saves."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsVectorLayer
from support import Run, harbour, lies_on, refusal, set_fields, write

from rx_anomaly.core import Monitor, RxError, files
from rx_anomaly.core.search.saved_search import SavedSearch

VALUES, SHIPS, BUOYS = harbour()
NAMES = ["B02", "B03", "B04", "B08", "B11"]


def listed(path):
    return sorted(QgsVectorLayer(str(path)).getFeatures(), key=lambda own: own["rank"])


def review(path, wanted, unwanted):
    set_fields(path, lambda own: lies_on(own, wanted), status="confirmed", note="=Köln")
    set_fields(path, lambda own: lies_on(own, unwanted), status=" Rejected")


def leads(features, places):
    return all(lies_on(own, places) for own in features[: len(places)])


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searched")
    image = write(VALUES, folder / "port.tif", Description=NAMES)
    files.detect(image, folder / "scores.tif", polygons=folder / "objects.gpkg", target_size=7)
    return folder / "objects.gpkg"


@pytest.fixture
def taught(searched):
    """A search for ships, which a plain one puts after the buoys."""
    review(shutil.copy(searched, "objects.gpkg"), SHIPS, BUOYS)
    files.rerank("objects.gpkg", search="ships.rxsearch")
    return str(Path("ships.rxsearch").resolve())


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson"])
@pytest.mark.parametrize(("wanted", "unwanted"), [(SHIPS, BUOYS), (BUOYS, SHIPS)])
def test_the_layer_alone_is_ranked_by_its_verdicts(searched, name, wanted, unwanted):
    gdal.VectorTranslate(name, str(searched))
    review(name, wanted[:2], unwanted[:2])
    output = str(Path(f"new-{name}").resolve())
    run = Run("rerank", None, OBJECTS=name, OUTPUT_POLYGONS=output)
    before, after = {own["uid"]: own for own in listed(name)}, listed(output)
    assert leads(after, wanted) and leads(after[::-1], unwanted[:2])
    assert [own["rank"] for own in after] == list(range(1, run["COUNT"] + 1))
    assert (np.diff([own["confidence"] for own in after]) <= 0).all()
    assert len(after) == len(before)
    for own in after:
        assert own.geometry().isGeosEqual(before[own["uid"]].geometry())
        assert all(own[f] == before[own["uid"]][f] for f in ("status", "note", "pixels", "traits"))
    files.rerank(output, f"again-{name}")
    assert [own["uid"] for own in listed(f"again-{name}")[2:-2]] == [o["uid"] for o in after[2:-2]]


def test_without_verdicts_nothing_moves_and_no_search_is_saved(searched):
    run = Run("rerank", None, OBJECTS=str(searched), OUTPUT_POLYGONS="TEMPORARY_OUTPUT")
    assert [own["uid"] for own in run.features] == [own["uid"] for own in listed(searched)]
    assert "nothing is learnt" in run.warnings
    assert "no search to save" in refusal("rerank", None, OBJECTS=str(searched), OUTPUT_SEARCH="a")


def test_an_output_is_replaced_only_if_no_verdict_is_lost(taught):
    for _ in range(2):
        files.rerank("objects.gpkg", "new.gpkg")
    set_fields("new.gpkg", lambda own: own["rank"] == 9, note="Only here")
    with pytest.raises(RxError, match="notes on 1 object"):
        files.rerank("objects.gpkg", "new.gpkg")
    with pytest.raises(RxError, match="input"):
        files.rerank("objects.gpkg", "objects.gpkg")


def test_a_list_of_release_1_1_gets_a_reason(searched):
    gdal.VectorTranslate("old.gpkg", str(searched), options=["-select", "rank,status,peak_score"])
    assert "release 1.1" in refusal("rerank", None, OBJECTS="old.gpkg")


def test_a_saved_search_ranks_another_day_in_other_units_and_brings_its_settings(taught):
    tomorrow = write(harbour(1)[0] * 0.0001 + 0.1, Description=NAMES)
    outputs = {"OUTPUT_POLYGONS": "TEMPORARY_OUTPUT", "MAX_OBJECTS": 4}
    assert not leads(Run("detect", tomorrow, TARGET_SIZE=7, **outputs).features, SHIPS)
    run = Run("detect", tomorrow, SEARCH=taught, **outputs)
    assert run["COUNT"] == 4 and leads(run.features, SHIPS)
    assert "about 7 pixels" in run.info
    assert Path(taught).stat().st_size < 10_000


def test_a_search_goes_on_learning_and_may_replace_its_own_file(taught):
    image = write(harbour(1)[0], Description=NAMES)
    files.detect(image, "scores.tif", polygons="next.gpkg", search=taught)
    review("next.gpkg", [], BUOYS[:1])
    for _ in range(2):
        files.rerank("next.gpkg", search=taught)
        assert len(SavedSearch.load(taught).classifiers) == 2
    Path(taught).unlink()
    warnings = []
    files.rerank("next.gpkg", search="alone.rxsearch", monitor=Monitor(warn=warnings.append))
    assert "earlier search" in warnings[0]


@pytest.mark.parametrize(
    ("values", "names", "choices", "reason"),
    [
        (VALUES[:, :, :4], NAMES[:4], {}, "with 5 bands, but"),
        (VALUES, NAMES[::-1], {}, "Band 1 is at 1614 nm here, but was at 492 nm"),
        (VALUES, [*NAMES[:4], "thermal"], {}, 'Band 5 is "thermal" here'),
        (VALUES, NAMES, {"BANDS": "1-3"}, "Leave BANDS empty"),
        (VALUES * [1, 1, 0, 1, 1], NAMES, {}, "usable values only in bands 1-2, 4-5"),
    ],
)
def test_a_search_for_other_bands_is_refused(taught, values, names, choices, reason):
    image = write(values.astype("uint16"), Description=names)
    assert reason in refusal("detect", image, SEARCH=taught, **choices)


def test_a_damaged_search_is_refused_and_other_line_endings_are_no_damage(taught):
    whole, rng = Path(taught).read_bytes(), np.random.default_rng(0)
    Path(taught).write_bytes(b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n"))
    assert SavedSearch.load(taught).recipe.target_size == 7
    places = [
        own for own in rng.integers(len(whole), size=300) if not whole[own : own + 1].isspace()
    ]
    damaged = [whole[:own] + bytes([whole[own] ^ 1]) + whole[own + 1 :] for own in places]
    for content in (b"", b"[" * 9999, whole[:-9], *damaged):
        Path(taught).write_bytes(content)
        with pytest.raises(RxError, match=r"damaged|version"):
            SavedSearch.load(taught)
    Path(taught).write_text(json.dumps(json.loads(whole) | {"version": 2}))
    assert "Update the plugin" in refusal("detect", VALUES, SEARCH=taught)
