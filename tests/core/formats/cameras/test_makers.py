"""Each maker's tags give the view that the camera had."""

import numpy as np
import pytest

from rx_anomaly.benchmarks.synthetic_flight import Pose, places_seen
from rx_anomaly.core.formats.cameras.camera import Camera
from rx_anomaly.core.formats.cameras.tags import Tags


def camera(model, xmp="", detectors=0, **exif):
    exif |= dict(zip(("Make", "Model"), model.split(" ", 1)))
    return Camera.of(Tags({f"EXIF_{k}": str(v) for k, v in exif.items()}, xmp), 640, 512, detectors)


def attributes(prefix, **values):
    return "<rdf:Description" + "".join(f' {prefix}:{k}="{v}"' for k, v in values.items()) + "/>"


def gimbal(yaw, pitch):
    angles = {"GimbalYawDegree": yaw, "GimbalPitchDegree": pitch, "GimbalRollDegree": "+0.00"}
    return attributes("drone-dji", **angles, FlightYawDegree=35)


def skydio(name, *angles, as_elements):
    members = dict(zip(("Roll", "Pitch", "Yaw"), angles))
    if not as_elements:
        return attributes("drone-skydio", **members).replace(
            "rdf:Description", f"drone-skydio:{name}"
        )
    inner = "".join(f"\n <drone-skydio:{k}>{v}</drone-skydio:{k}>" for k, v in members.items())
    return f'<drone-skydio:{name} rdf:parseType="Resource">{inner}\n</drone-skydio:{name}>'


@pytest.mark.parametrize(
    ("model", "xmp", "angles"),
    [
        ("DJI FC7303", gimbal(0, 0), (35, -90, 0)),
        ("DJI FC3582", gimbal(0, -60), (35, -60, 0)),
        ("DJI ZH20T", gimbal(0, -60), (0, -60, 0)),
        *(
            (
                "Skydio X2",
                skydio("VehicleOrientationNED", 1, 2, 3, as_elements=way)
                + skydio("CameraOrientationNED", 4, -70, 127, as_elements=way)
                + skydio("CameraOrientationFLU", 4, 70, 10, as_elements=way),
                (127, -70, 4),
            )
            for way in (False, True)
        ),
    ],
)
def test_a_gimbal_looks_where_its_tags_say(model, xmp, angles):
    east, north, up = camera(model, xmp, FocalLengthIn35mmFilm=30).rays(640, 512) @ (0.5, 0.5, 1)
    expected = places_seen(Pose(0, 0, 1, *angles), 640, 512, 30)[0][0]
    assert (east / -up, north / -up) == pytest.approx(expected)


@pytest.mark.parametrize(("model", "east"), [("Parrot Sequoia", -1), ("senseFly S.O.D.A.", 1)])
def test_a_wing_that_drops_turns_a_fixed_camera_to_the_other_side(model, east):
    ahead = camera(model, attributes("Camera", Yaw=0, Pitch=0, Roll=30)).axes[:, 2]
    assert ahead == pytest.approx([east / 2, 0, -np.sqrt(0.75)])


@pytest.mark.parametrize(
    ("model", "tags", "height"),
    [
        ("PARROT Disco", {"AboveGroundAltitude": "1024/1024"}, None),
        ("PARROT Disco", {"AboveGroundAltitude": 6}, None),
        ("Parrot Anafi", {"AboveGroundAltitude": 6}, 6),
        ("DJI M3T", {"RelativeAltitude": -20}, None),
        ("DJI M3T", {"RelativeAltitude": 15000}, None),
        ("Autel XT705", {"AboveGroundAltitude": 0, "RelativeAltitude": 50}, 50),
    ],
)
def test_only_a_height_that_can_be_true_is_believed(model, tags, height):
    assert camera(model, attributes("a", **tags)).height == height


SENSOR = {"FocalLength": 10, "FocalPlaneXResolution": 64, "FocalPlaneResolutionUnit": 4}


@pytest.mark.parametrize(
    ("model", "detectors", "exif", "focus"),
    [
        ("DJI FC7303", 0, {"FocalLengthIn35mmFilm": 24, "DigitalZoomRatio": 2}, 909.3),
        ("Any camera", 0, SENSOR | {"FocalLengthIn35mmFilm": 34, "DigitalZoomRatio": 2}, 1280),
        ("Any camera", 0, SENSOR | {"FocalLengthIn35mmFilm": 68, "DigitalZoomRatio": 2}, 1280),
        ("DJI ZH20T", 640, {"FocalLength": 13.5, "FocalLengthIn35mmFilm": 58}, 1125),
        ("DJI XT S", 640, {"FocalLength": 19}, 1117.6),
        ("DJI M3T", 320, {"FocalLength": 9.1}, 1516.7),
        ("DJI M3T", 640, {"FocalLength": 9.1, "DigitalZoomRatio": 2}, None),
    ],
)
def test_the_focal_length_in_pixels(model, detectors, exif, focus):
    assert camera(model, "", detectors, **exif).focus == pytest.approx(focus, abs=0.1)
