"""Files that earlier releases wrote. tests/data/store_release.py stores those of a new one."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingModelAlgorithm, QgsRasterLayer, QgsVectorLayer
from reviewing import current, stored
from support import DATA, Log, Run, cube, harbour, lies_on, points, refusal, vector, write

from rx_anomaly.core import Monitor, __version__, files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.catalog.images import Raster, Rasters
from rx_anomaly.core.catalog.traits import traits_in
from rx_anomaly.core.catalog.vector_files import read_catalog
from rx_anomaly.core.review.drawn import with_traits
from rx_anomaly.core.search.saved_search import SavedSearch

STORED = DATA / "releases"
RELEASES = sorted(path.name for path in STORED.iterdir() if path.is_dir())
WITH_TRAITS = [own for own in RELEASES if own not in ("1.0.0", "1.1.0")]
WITH_CELLS = [own for own in WITH_TRAITS if own != "1.2.0"]
_, SHIPS, BUOYS = harbour()


def copy_of(release):
    # The image first, since scores that are older than their image are not trusted.
    for path in (STORED / "port.tif", *(STORED / release).iterdir()):
        shutil.copyfile(path, path.name)
    return str(Path("objects.gpkg").resolve())


def test_this_release_is_stored():
    assert __version__ in RELEASES


@pytest.mark.parametrize("release", RELEASES)
def test_a_model_with_every_algorithm_is_valid_and_runs(release):
    import processing

    values, truth = cube(16, 20), np.zeros((16, 20), "uint8")
    truth[7, 11] = 1
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(STORED / release / "every-algorithm.model3"))
    assert model.validate() == (True, [])
    given = {"image": write(values), "truth": write(truth), "examples": vector(*points((7, 11)))}
    # These two take most of the time, and their parameters have been validated.
    for name in ("tune", "compare"):
        model.deactivateChildAlgorithm(name)
    results = processing.run(model, given | {"product": given["image"]}, feedback=Log())
    results = results["CHILD_RESULTS"]
    assert set(results) == set(model.childAlgorithms()) - {"tune", "compare"}
    assert results["detect"]["COUNT"] > 0
    assert results["evaluate"]["AUC"] == 1


@pytest.mark.parametrize("release", RELEASES)
def test_a_list_opens_whole_and_is_reviewed_ranked_again_and_exported(desk, release):
    objects = copy_of(release)
    before = stored(field="peak_score")
    if release not in WITH_TRAITS:
        assert "Review it in the panel" in refusal("rerank", None, OBJECTS=objects)
    judged = [] if release == "1.0.0" else [own for own in stored() if own]
    for name in ("port", "scores"):
        desk.add(QgsRasterLayer(str(Path(f"{name}.tif").resolve()), name))
    desk.add(QgsVectorLayer(objects, "objects"))
    assert desk.review.queue.confirmed == judged.count("confirmed") == 2 * (release != "1.0.0")
    looks = 0
    while desk.review.queue.confirmed < 3:
        assert desk.review.close_up.close_up is not None
        desk.press("y" if lies_on(current(desk), SHIPS) else "n")
        looks += 1
    assert len([own for own in stored() if own]) == len(judged) + looks
    assert stored(field="peak_score")[: len(before)] == before

    ranked = Run("rerank", None, OBJECTS=objects, OUTPUT_POLYGONS="TEMPORARY_OUTPUT").features
    assert all(lies_on(own, SHIPS) for own in ranked[:4])
    notes = [own["note"] for own in ranked if own["note"]]
    assert notes == ["=Köln, 5 m"] * (release != "1.0.0")
    desk.export(table := Path("a.csv").resolve(), "CSV")
    assert len(list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))) == 3


@pytest.mark.parametrize("release", WITH_TRAITS)
def test_a_saved_search_still_puts_ships_before_buoys(release):
    image = write(harbour(1)[0])
    plain = Run("detect", image, TARGET_SIZE=7, OUTPUT_POLYGONS="TEMPORARY_OUTPUT").features
    assert lies_on(plain[0], BUOYS)
    search = str(STORED / release / "ships.rxsearch")
    taught = Run("detect", image, SEARCH=search, OUTPUT_POLYGONS="TEMPORARY_OUTPUT").features
    assert all(lies_on(own, SHIPS) for own in taught[:4])


@pytest.mark.parametrize("release", WITH_TRAITS)
def test_traits_and_lessons_mean_what_they_did(release):
    """A change to either would silently spoil every stored search and layer."""
    listed = read_list(objects := copy_of(release))
    rasters, references = (
        Rasters(Raster("port.tif"), Raster("scores.tif")),
        listed.take(slice(8, 100)),
    )
    measured = traits_in(with_traits(rasters, listed.first(8), references, Monitor())["traits"])[1]
    traits = traits_in(listed["traits"])[1]
    np.testing.assert_allclose(measured, traits[:8], atol=0.11)

    files.rerank(objects, search="again.rxsearch")
    old, new = (SavedSearch.load(f"{name}.rxsearch")(traits) for name in ("ships", "again"))
    np.testing.assert_allclose(new, old, atol=0.01)
    assert np.ptp(old) > 2


@pytest.mark.parametrize("release", WITH_TRAITS)
def test_a_list_of_many_images_is_shown_and_run_again(desk, release):
    Path("card").mkdir()
    for photo in STORED.glob("*.JPG"):
        shutil.copy(photo, "card")
    path = shutil.copyfile(STORED / release / "flight.gpkg", Path("flight.gpkg").resolve())
    before = {own.text("uid"): own for own in read_list(path) if own.verdict}
    desk.add(QgsVectorLayer(str(path), "flight"))
    assert len(desk.review.close_up.close_up.side_by_side) == 2
    run = Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS=str(path))
    desk.settle()
    after = {own.text("uid"): own for own in read_list(path) if own.verdict}
    assert (len(before), after.keys(), run.warnings) == (2, before.keys(), "")
    for uid, record in after.items():
        assert all(record[name] == before[uid][name] for name in ("status", "note"))
        assert record.peak() == pytest.approx(before[uid].peak(), abs=0.1)
        assert Path(record.file).parent == Path("card").resolve()
    assert sum(own["confidence"] > 0.5 for own in run.features) == 2


@pytest.mark.parametrize("release", WITH_CELLS)
def test_an_audit_gives_the_same_count_and_goes_on_where_it_ended(desk, release):
    objects, cells = copy_of(release), shutil.move("cells.gpkg", "objects-cells.gpkg")
    expected, before = json.loads(Path("count.json").read_text()), read_catalog(cells)
    counted = Run("count", None, OBJECTS=objects, CHECKED=cells)
    assert {name: counted[name] for name in expected} == pytest.approx(expected)
    assert expected["CONFIRMED"] < expected["ESTIMATE"] < expected["HIGH"]

    desk.add(QgsVectorLayer(objects, "objects"))
    desk.press("c")
    assert desk.panel.audit.checking.cell.geometry().Equals(list(before)[3].geometry())
    desk.press("\n")
    assert list(read_catalog(cells)["found"])[:5] == [1, 0, 1, 0, None]
