"""A drone's card as it comes: two cameras, band files, and what is not on the ground."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, needs_shared, set_fields

from rx_anomaly.benchmarks.cards import KINDS, faults_of, given_card
from rx_anomaly.benchmarks.synthetic_cards import Card
from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose, write_photo
from rx_anomaly.core import Monitor, files
from rx_anomaly.core.catalog.destination import read_list

TOLD = {"stuck_pixels": "stuck pixel", "sun_glint": "of sun glint", "sky": "sky is left out"}
TOLD |= {"zero_gimbal": "angles are all 0"}


def search(folder="card", **settings):
    """The warnings."""
    warnings = []
    with ThreadPoolExecutor(1) as executor:
        monitor = Monitor(warn=warnings.append)
        files.detect_many(folder, "a.gpkg", monitor=monitor, executor=executor, **settings)
    return " ".join(warnings)


def drawn(kind, seed=0):
    getattr(card := Card(Path("card"), seed), kind)()
    return card


def clear():
    return int((read_list("a.gpkg").numbers("confidence") >= 0.5).sum())


@needs_shared
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.one_case_in(3)
def test_the_five_things_of_a_given_card_lead(kind):
    folder, ground = given_card(SHARED / "kinds", kind)
    warnings = search(folder)
    assert not faults_of("a.gpkg", ground, kind)
    assert TOLD[kind] in warnings if kind in TOLD else not warnings


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("kind", ["stuck_pixels", "sun_glint"])
def test_what_was_left_out_can_be_had_and_keeps_its_verdict(kind):
    card = drawn(kind, 1)
    assert TOLD[kind] in search()
    assert not faults_of("a.gpkg", card.ground, kind)
    assert TOLD[kind] not in search(keep_clouds=True)
    assert (count := clear()) > 12
    set_fields("a.gpkg", lambda own: own["confidence"] >= 0.5, status="confirmed")
    search()
    assert (read_list("a.gpkg").labels > 0).sum() == count


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("spread", [3, 20])
def test_white_birds_that_swim_are_no_glint(spread):
    Card(Path("card"), 2).flock(spread)
    assert not search()
    assert clear() > 15


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize("step", [(0.1, 0), (0, 90)], ids=["hovering", "circling"])
def test_what_keeps_its_place_on_the_ground_too_is_no_stuck_pixel(step):
    ground = Ground([(0, 0)])
    for index in range(4):
        east, heading = np.multiply(step, index)
        away = 15 * np.exp(1j * np.radians(heading))
        ground.photograph(f"card/{index}.jpg", Pose(east - away.imag, -away.real, 15, heading, -45))
    assert "stuck" not in search()
    assert read_list("a.gpkg").record(0)["sightings"] == 4


def test_a_gimbal_of_zeros_under_a_sky_places_nothing():
    Ground([(0, 40)]).photograph("card/a.jpg", Pose(pitch=-10, height=10), tagged=Pose(pitch=0))
    assert "do not say which way the camera looked" in search()
    assert not read_list("a.gpkg").has_value("length_m").any()


def test_a_level_photo_is_searched_above_the_horizon_too():
    picture = np.random.default_rng(0).normal(100, 2, (90, 120, 3))
    picture[10:14, 50:54] = (250, 0, 0)
    xmp = '<a b:GimbalYawDegree="20" b:GimbalPitchDegree="-2" b:GimbalRollDegree="0"/>'
    write_photo("card/mast.jpg", picture, {"FocalLengthIn35mmFilm": "24"}, xmp)
    assert "sky" not in search()
    assert 10 <= read_list("a.gpkg").record(0)["peak_row"] < 14


def test_a_height_that_cannot_be_true_gives_no_size_until_the_user_knows_better():
    ground = Ground([(3, 3)])
    ground.photograph("card/a.jpg", Pose(), tagged=Pose(height=1), maker="Parrot")
    assert "no height that can be true" in search()
    assert not read_list("a.gpkg").has_value("length_m").any()
    set_fields("a.gpkg", lambda own: own["rank"] == 1, status="confirmed", note="a pup")
    uid = read_list("a.gpkg").record(0)["uid"]
    assert not search(height=30)
    first = read_list("a.gpkg").record(0)
    assert (first["uid"], first["status"], first["note"]) == (uid, "confirmed", "a pup")
    assert first["length_m"] == pytest.approx(1, abs=0.3)
    assert ground.metres(first["lon"], first["lat"]) == pytest.approx([3, 3], abs=0.5)


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize(
    ("kind", "bands", "files"), [("thermal_beside_wide", "1-3", 1), ("band_files", "1", 5)]
)
def test_verdicts_on_palettes_or_single_bands_stay_with_their_things(kind, bands, files):
    """Release 1.2 searched those."""
    ground = drawn(kind, 3).ground
    for path in sorted(Path("card").iterdir())[files:]:
        path.unlink()

    def on_things():
        return [
            (own["uid"], own["status"], int(distances.argmin()))
            for own in read_list("a.gpkg").by_rank()
            for distances in [np.hypot(*(ground.metres(own["lon"], own["lat"]) - ground.things).T)]
            if distances.min() < 1.5 and 10 < own["pixels"] < 60
        ]

    search(bands=bands)
    uid, _, thing = on_things()[0]
    set_fields("a.gpkg", lambda own: own["uid"] == uid, status="confirmed")
    search()
    assert [own for own in on_things() if own[2] == thing] == [(uid, "confirmed", thing)]
