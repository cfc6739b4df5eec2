"""One object is one polygon, artefacts cost few entries, and confidence says when to stop."""

from itertools import combinations

import numpy as np
import pytest
from grounds import PAINT, POLYGONS, ground, object_at, objects_in, ranks_at, sea
from qgis.core import QgsRenderContext, QgsVectorLayer
from scipy import ndimage
from support import Run, fresh, points, refusal, vector, write

HULL = np.array([900, 1000, 1200, 1500])
TARGETS = ((150, 90), (90, 150), (120, 120), (150, 150), (125, 72))


def with_targets(values, change):
    values = values.copy()
    for row, column in TARGETS:
        values[row : row + 2, column : column + 2] += change
    return values


@pytest.mark.parametrize(("count", "gap"), [(2, 2), (2, 4), (3, 3), (9, 3)])
@pytest.mark.parametrize("first", [60, 63])
@pytest.mark.one_case_in(3)
def test_ships_side_by_side_are_one_polygon_each(count, gap, first):
    values, lefts = sea(300), first + (6 + gap) * np.arange(count)
    for left in lefts:
        values[120:146, left : left + 6] += HULL
    features = objects_in(values)
    assert sorted(ranks_at(features, [(133, left + 3) for left in lefts])) == [*range(1, count + 1)]
    assert [own["pixels"] for own in features[:count]] == [26 * 6] * count


@pytest.mark.parametrize("radius", [3, 10, 40, 160])
def test_a_mottled_object_of_any_size_is_whole(radius):
    side = max(4 * radius, 200)
    rows, columns = np.indices((side, side)) - side // 2
    scar = np.hypot(rows, 1.3 * columns) <= radius
    mottling = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal(scar.shape), 2)
    first, second = objects_in(ground(side) + (scar * (1 + mottling))[..., None] * PAINT)[:2]
    assert first["pixels"] == pytest.approx(scar.sum(), rel=0.1)
    assert not scar[second["peak_row"], second["peak_col"]]


@pytest.mark.parametrize("brightness", [0.2, 1, 5])
def test_the_length_leaves_out_the_glow(brightness):
    ship = np.zeros((200, 200))
    ship[90:96, 70:100] = brightness
    first = objects_in(sea(200) + ndimage.gaussian_filter(ship, 0.8)[..., None] * HULL)[0]
    assert 290 <= first["length_m"] <= 330
    assert 60 <= first["width_m"] <= 90


def test_a_boat_on_a_lake_and_a_fire_in_a_scar_are_objects_of_their_own():
    values, disc = ground(300), np.hypot(*(np.indices((300, 300)) - 150)) < 40
    lake, scar = values.copy(), values + disc[..., None] * PAINT
    lake[disc] = sea(300)[disc]
    lake[148:152, 148:152] += HULL
    scar[148:152, 148:152] += [0, 0, 0, 60_000]
    for image in (lake, scar):
        features = objects_in(image)
        small, large = object_at(features, 150, 150), object_at(features, 150, 175)
        assert {small["rank"], large["rank"]} == {1, 2}
        assert small["pixels"] < 40 < 0.9 * disc.sum() < large["pixels"]


def test_dark_pixels_in_a_saturated_ship_are_no_objects():
    values = np.random.default_rng(0).gamma(4, 8, (300, 300))
    values[100:130, 80:200] = 255
    values[115, 100:190:20] = 120
    features = objects_in(values)
    assert features[0]["pixels"] == pytest.approx(30 * 120, rel=0.02)
    assert ranks_at(features, [(115, column) for column in range(100, 190, 20)]) == [1] * 5


def test_a_boat_of_four_pixels_is_not_lost_in_its_lake():
    values, disc = ground(300), np.hypot(*(np.indices((300, 300)) - 150)) < 40
    values[disc] = sea(300)[disc]
    values[149:151, 149:151] += HULL
    assert sorted(ranks_at(objects_in(values), [(150, 150), (150, 175)])) == [1, 2]


def test_objects_share_no_pixel_and_their_fields_agree_with_the_scores():
    run = Run("detect", with_targets(ground(160), PAINT), **POLYGONS)
    for first, second in combinations(run.features[:120], 2):
        assert first.geometry().intersection(second.geometry()).area() <= 0
    for own in run.features:
        assert own["area"] == own.geometry().area() == 100 * own["pixels"]
        assert own["peak_score"] == run.values[own["peak_row"], own["peak_col"]]
        assert object_at([own], own["peak_row"], own["peak_col"])


@pytest.mark.parametrize(
    ("slant", "width", "noise"),
    [(0, 1, 60), (0.08, 1, 0), (0.15, 2, 25), (0.15, 1, 60), (0.4, 4, 60), (0.7, 1, 60), (1, 2, 0)],
)
@pytest.mark.one_case_in(3)
def test_a_dead_detector_line_costs_two_entries_at_most(slant, width, noise):
    values = with_targets(ground(160, seed=noise), [200, -200, 200, 0])
    rows, columns = np.indices((160, 160))
    dead = (columns - (slant * rows).astype(int) - 3) % 170 < width
    values[dead, 1:3] = np.random.default_rng(width).normal(0, noise, (dead.sum(), 2))
    features, near = objects_in(values), ndimage.binary_dilation(dead, iterations=5)
    last = max(ranks_at(features, [place for place in TARGETS if not near[place]]))
    assert last <= 10
    ahead = [own for own in features[:last] if own["pixels"] != 4]
    assert sum(near[own["peak_row"], own["peak_col"]] for own in ahead) <= 2


@pytest.mark.parametrize("artefact", ["strip", "rim", "columns"])
def test_no_artefact_uses_up_the_list(artefact):
    rng, values = np.random.default_rng(2), with_targets(ground(500), PAINT)
    faulty = np.zeros((500, 500), bool)
    if artefact == "strip":
        faulty[:, -40:] = True
    elif artefact == "rim":
        faulty[:3] = faulty[-3:] = faulty[:, :3] = faulty[:, -3:] = True
    else:
        faulty[:, 200::23] = True
    values[faulty] = rng.normal(5000, 600, (faulty.sum(), 4))
    features = objects_in(values)
    assert max(ranks_at(features, TARGETS)) <= len(TARGETS) + 3
    clear = [own for own in features if own["confidence"] >= 0.5]
    assert sum(faulty[own["peak_row"], own["peak_col"]] for own in clear) <= 3


@pytest.mark.parametrize("quality", [60, 75, 90])
def test_compression_noise_does_not_outrank_targets(quality):
    water = np.random.default_rng(quality).normal([30, 60, 80], 2.5, (160, 160, 3))
    image = with_targets(water, 70).round().astype("uint8")
    path = write(image, fresh(".jpg"), driver="JPEG", options=[f"QUALITY={quality}"])
    assert max(ranks_at(objects_in(path), TARGETS)) == len(TARGETS)


EMPTY = {
    "sea": lambda rng: sea(400),
    "field": lambda rng: ground(400),
    "slope": lambda rng: ground(300) + np.arange(300)[:, None, None],
    "noise": lambda rng: rng.normal(100, 10, (400, 400, 3)),
    "grey noise": lambda rng: rng.normal(100, 3, (400, 400)).astype("uint8"),
    "many bands": lambda rng: rng.normal(100, 10, (100, 100, 60)),
    "speckle": lambda rng: rng.gamma(4, 25, (400, 400)),
}


@pytest.mark.parametrize("kind", EMPTY)
@pytest.mark.one_case_in(2)
def test_an_image_with_nothing_in_it_gets_only_low_confidence(kind):
    run = Run("detect", EMPTY[kind](np.random.default_rng(0)), MAX_OBJECTS=3, **POLYGONS)
    assert run.features[0]["confidence"] < 0.35
    assert "No object stands out clearly" in run.info


def test_confidence_falls_with_rank_and_can_end_the_list():
    image = write(with_targets(ground(160), PAINT))
    run = Run("detect", image, OUTPUT_HTML=fresh(".html"), **POLYGONS)
    confidences = [own["confidence"] for own in run.features]
    assert confidences == sorted(confidences, reverse=True)
    assert 1 >= confidences[4] >= 0.5 > confidences[5] >= confidences[-1] >= 0
    said = f"Of {run['COUNT']} listed objects, 5 stand out clearly"
    assert said in run.info
    with open(run["OUTPUT_HTML"], encoding="utf-8") as page:
        assert said in page.read()
    sure = Run("detect", image, MIN_CONFIDENCE=0.5, **POLYGONS)
    assert [own.attributes() for own in sure.features] == [
        own.attributes() for own in run.features[:5]
    ]
    np.testing.assert_array_equal(sure.values, run.values)
    assert "MIN_CONFIDENCE" in refusal("detect", image, MIN_CONFIDENCE=50)


def test_an_empty_list_is_a_result():
    run = Run("detect", sea(100), MIN_CONFIDENCE=0.9, OUTPUT_HTML=fresh(".html"), **POLYGONS)
    assert (run["COUNT"], run.features) == (0, [])


def test_a_uid_names_one_object_of_one_image():
    values = with_targets(ground(160), PAINT)
    image = write(values)
    uids = [own["uid"] for own in objects_in(image)]
    assert len(set(uids)) == len(uids)
    assert [own["uid"] for own in objects_in(image, MAX_OBJECTS=5)] == uids[:5]
    assert not {own["uid"] for own in objects_in(write(values))} & set(uids)


def test_the_style_shows_clear_objects_apart_from_the_tail():
    path = Run("detect", with_targets(ground(160), PAINT), OUTPUT_POLYGONS=fresh(".gpkg"))
    layer = QgsVectorLayer(path["OUTPUT_POLYGONS"])
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    renderer.startRender(context, layer.fields())
    looks = {True: set(), False: set()}
    for own in layer.getFeatures():
        context.expressionContext().setFeature(own)
        looks[own["confidence"] >= 0.5].add(frozenset(renderer.legendKeysForFeature(own, context)))
    renderer.stopRender(context)
    assert len(looks[True]) == len(looks[False]) == 1
    assert looks[True] != looks[False]


@pytest.mark.parametrize("method", range(4))
def test_search_by_example_has_confidence_too(method):
    values = sea(200)
    for left in (60, 69, 78):
        values[90:116, left : left + 6] += HULL
    given = {"EXAMPLES": vector(*points((100, 63))), "METHOD": method, **POLYGONS}
    features = Run("similar", values, **given).features
    confidences = [own["confidence"] for own in features]
    assert confidences == sorted(confidences, reverse=True)
    assert [own["pixels"] for own in features[:3]] == pytest.approx(
        [26 * 6] * 3, abs=9 * bool(method)
    )
    sure = Run("similar", values, MIN_CONFIDENCE=0.5, **given)
    assert sure["COUNT"] == sum(own >= 0.5 for own in confidences) == 3
