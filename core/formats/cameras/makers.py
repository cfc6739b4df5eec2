"""What is peculiar to each camera. The first row that matches its maker and model holds."""

from __future__ import annotations

import re
from typing import NamedTuple

from .tags import Tags


class Maker(NamedTuple):
    """`angles` are the tags that may give the heading, the pitch and the roll, the best first.

    `roll_sign` is −1 where a roll to the right is negative. A camera whose gimbal `cannot_pan`
    may write 0 for its heading. A height under `lowest` metres is not believed. `thermal_pixel`
    is a detector's side in millimetres. A capture's lenses are lined up with its `main_band`.
    """

    model: str
    angles: tuple[str, str, str] = (
        "GimbalYawDegree CameraYawDegree Camera:Yaw FlightYawDegree",
        "GimbalPitchDegree CameraPitchDegree",
        "GimbalRollDegree CameraRollDegree Camera:Roll",
    )
    roll_sign: int = 1
    cannot_pan: bool = False
    lowest: float = 2
    thermal_pixel: float = 0
    main_band: str = "green"


_SKYDIO = "CameraOrientationNED/"
MAKERS = (
    Maker(r"DJI (FC7\d03|FC3[56]82|FC8482)", cannot_pan=True),
    Maker("DJI (FLIR|XT)", thermal_pixel=0.017),
    Maker("DJI", thermal_pixel=0.012, main_band="nir"),
    # It measures its height by sound, which reaches only a few metres.
    Maker("Parrot Disco", lowest=10),
    Maker("senseFly", roll_sign=-1),
    Maker("Skydio", angles=(f"{_SKYDIO}Yaw", f"{_SKYDIO}Pitch", f"{_SKYDIO}Roll")),
    Maker(""),
)


def maker_of(tags: Tags) -> Maker:
    return next(maker for maker in MAKERS if re.match(maker.model, tags.model, re.IGNORECASE))
