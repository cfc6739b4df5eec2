"""The bands and the ground that the user has asked for, which make a `Scene` of any image."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ..formats.bands import parse_bands
from ..formats.opening import Image, is_meant_alone
from ..formats.source import Source
from ..runtime.monitor import one_of
from ..runtime.paths import name_of
from ..runtime.staging import Staging
from .ground import SURFACES
from .regions import Shapes
from .scene import Scene


@dataclass(frozen=True)
class Selection:
    """The algorithms' parameters of the same names."""

    bands: str | Iterable[int] | None = None
    nodata: float | None = None
    mask: Image | None = None
    surface: str | int = 0
    keep_clouds: bool = False
    area: Shapes | None = None
    extent: Shapes | None = None
    background: Shapes | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "surface", one_of("SURFACE", self.surface, SURFACES))
        # They are read more than once.
        if isinstance(self.bands, Iterable) and not isinstance(self.bands, str):
            object.__setattr__(self, "bands", tuple(self.bands))

    def open(self, image: Image, staging: Staging, *, alone: bool | None = None) -> Scene:
        return self.scene_of(self.source_of(image, staging, alone=alone), image, staging)

    def source_of(self, image: Image, staging: Staging, *, alone: bool | None = None) -> Source:
        """Unless it is given, the `bands` tell whether the file of one band is meant `alone`."""
        if alone is not None:
            return image.open(staging, alone=alone)
        source = image.open(staging, alone=is_meant_alone(image.path, self.bands))
        if source.is_whole_scene and not parse_bands(self.bands, len(source.bands)):
            source.warnings.append(
                f"{name_of(source.given)} is one band of a scene, so the bands beside it are used "
                "too. To use this file alone, set BANDS to 1."
            )
        return source

    def scene_of(self, source: Source, image: Image, staging: Staging) -> Scene:
        if self.nodata is None and image.fill is not None:
            source.notes.append(f"Using the layer's additional nodata value, {image.fill:g}.")
        return Scene.choose(
            source,
            bands=self.bands,
            area=self.area,
            extent=self.extent,
            mask=self.mask.open(staging, plane=True) if self.mask else None,
            fill=image.fill if self.nodata is None else self.nodata,
            surface=self.surface,
            keep_clouds=self.keep_clouds,
        )


def open_scores(image: Image, staging: Staging) -> Scene:
    return Scene.of_scores(image.open(staging, alone=True), image.fill)
