"""Adding, redrawing and splitting objects with the mouse."""

import numpy as np
import pytest
from reviewing import current, stored
from support import harbour, lies_on, read

from rx_anomaly.core.catalog.traits import traits_in

VALUES, SHIPS, BUOYS = harbour()


def around(top, left, bottom, right):
    """A drag through the corners of these pixels."""
    corners = [(top, left), (top, right), (bottom, right), (bottom, left)]
    return [(row - 0.5, column - 0.5) for row, column in corners]


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("name", ["objects.gpkg", "objects.shp", "objects.geojson"])
def test_a_click_adds_a_missed_object_as_the_search_would_have_measured_it(desk, name):
    layer = desk.detect(name)
    missed = next(own for own in layer.getFeatures() if lies_on(own, SHIPS[:1]))
    layer.dataProvider().deleteFeatures([missed.id()])
    layer.reload()
    desk.settle()
    count = len(stored(name))
    desk.press("a")
    desk.stroke(SHIPS[0])
    added = current(desk)
    assert added.geometry().isGeosEqual(missed.geometry())
    for field in ("pixels", "peak_row", "peak_col", "lon", "length_m", "peak_score", "mean_score"):
        assert added[field] == pytest.approx(missed[field])
    assert (added["source"], added["recipe"]) == (missed["source"], missed["recipe"])
    assert added["why"] and added["uid"] and stored(name)[-1] == "confirmed"
    traits = traits_in([added["traits"], missed["traits"]])[1]
    assert np.linalg.norm(traits[0] - traits[1]) < 0.2
    queue = desk.review.queue
    assert all(lies_on(layer.getFeature(queue.record(row).id), SHIPS) for row in (1, 2, 3))
    desk.stroke(SHIPS[1])
    assert (len(stored(name)), stored(name).count("confirmed")) == (count + 1, 2)
    desk.press("uu")
    assert stored(name) == [""] * count


def test_an_object_is_redrawn_and_split_and_undo_brings_it_back(desk):
    layer = desk.detect(EXTENT="500100,501400,3998800,3999900")
    desk.stroke(SHIPS[1])
    before, count = current(desk), layer.featureCount()
    desk.press("\nMine\ny")
    desk.stroke(SHIPS[1])
    desk.press("r")
    desk.stroke(*around(45, 60, 55, 80))
    drawn = current(desk)
    kept = [drawn[name] for name in ("uid", "rank", "status", "note", "pixels", "length_m")]
    assert kept == [before["uid"], before["rank"], "confirmed", "Mine", 200, 200]
    scores = read(desk.scores.source())
    assert drawn["peak_score"] == scores[drawn["peak_row"], drawn["peak_col"]]
    assert drawn["mean_score"] == pytest.approx(scores[35:45, 50:70].mean(), abs=1e-5)
    assert drawn["traits"] != before["traits"]
    desk.press("s")
    desk.stroke((10, 10), (10, 30))
    assert "does not cut" in desk.panel.notice.text
    desk.stroke((47, 65.5), (53, 65.5))
    row, keys = desk.review.list.row, desk.review.queue.objects().ids.tolist()
    parts = [layer.getFeature(key) for key in keys[row : row + 2]]
    assert [(own["pixels"], own["status"] or "") for own in parts] == [(140, ""), (60, "")]
    assert parts[0]["uid"] == before["uid"] != parts[1]["uid"]
    desk.press("uuuu")
    assert layer.featureCount() == count
    assert current(desk).attributes() == before.attributes()
    assert current(desk).geometry().isGeosEqual(before.geometry())
