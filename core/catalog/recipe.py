"""The bands and settings behind a list. Each object has them, so a layer stands alone."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

from ..formats.bands import Band, band_ranges, name_bands, parse_bands, wavelengths_of
from ..runtime.monitor import RxError, how_many
from ..scene.ground import SURFACES
from ..scene.scene import Scene
from .traits import MAX_COLOURS

# Sensors of one family differ by this share in their wavelengths.
_DRIFT = 0.03
# The share of its bands that an image may lack, as a spectrometer has bad ones on some days.
_MISSING = 0.1
_MAX_BANDS, _NAME_LENGTH = 100_000, 8
# Bare JSON would be read back from a GeoJSON file as an object, not as text.
_PREFIX = "r1:"
_REMEDY = "Use it on images of the same sensor and product, or teach a new search on this image."


@dataclass(frozen=True)
class Recipe:
    """`run` names the run. It used these `bands` of an image that has `band_count` spectral ones.

    `labels` are the wavelengths, or else the names, of up to a dozen of them. `search` is the file
    of the saved search that it was ranked by. If it `is_partial`, only its scores tell which ground
    was searched. The rest are the parameters of the same names.
    """

    run: str
    band_count: int
    bands: str
    labels: list[Any]
    target_size: int = 0
    target_metres: float = 0.0
    min_pixels: int = 1
    keep_collar: bool = False
    surface: str = SURFACES[0]
    keep_clouds: bool = False
    search: str = ""
    is_partial: bool = False

    @classmethod
    def of(cls, run: str, scene: Scene, **settings: Any) -> Recipe:
        bands = (scene.spectral_band_count, band_ranges(scene.bands), _labels(scene, scene.bands))
        return cls(run, *bands, surface=scene.surface, keep_clouds=scene.keep_clouds, **settings)

    @classmethod
    def from_entries(cls, entries: Any) -> Recipe | None:
        """Build a recipe from parsed JSON. None if an entry is missing or makes no sense."""
        try:
            recipe = cls(**entries)
            kinds = {"str": str, "int": int, "float": (int, float), "bool": bool}
            is_typed = all(
                isinstance(getattr(recipe, entry.name), kinds.get(str(entry.type), list))  # type: ignore[arg-type]
                for entry in fields(cls)
            )
            is_whole = is_typed and 0 < len(recipe.labels) == len(_spread(recipe.numbers))
        except (TypeError, RxError):
            return None
        sizes = (recipe.target_size, recipe.target_metres, recipe.min_pixels)
        is_sane = is_whole and all(0 <= size < 2**31 for size in sizes) and not all(sizes[:2])
        are_labels = is_sane and all(
            isinstance(label, str) or (isinstance(label, int) and 0 < label < 2**31)
            for label in recipe.labels
        )
        return recipe if are_labels and recipe.surface in SURFACES else None

    @classmethod
    def from_text(cls, text: Any) -> Recipe | None:
        try:
            return cls.from_entries(json.loads(text.removeprefix(_PREFIX)))
        except (AttributeError, TypeError, ValueError, RecursionError):
            return None

    @property
    def entries(self) -> dict[str, Any]:
        """Without defaults, so that it fits the text field of a shapefile."""
        defaults = {entry.name: entry.default for entry in fields(self)}
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}

    @property
    def text(self) -> str:
        return _PREFIX + json.dumps(self.entries, separators=(",", ":"))

    @property
    def numbers(self) -> list[int]:
        return parse_bands(self.bands, _MAX_BANDS)

    @property
    def colours(self) -> int:
        """How many groups of bands its objects' traits have."""
        return min(len(self.numbers), MAX_COLOURS)

    def applied_to(self, scene: Scene) -> Scene:
        """Give a scene the recipe's bands, and its surface unless the user chose another.

        An image with other bands is refused.
        """
        source, numbers = scene.source, self.numbers
        if scene.spectral_band_count != self.band_count or numbers[-1] > len(source.bands):
            taught = how_many(self.band_count, "band")
            raise RxError(
                f"The saved search was taught on an image with {taught}, but {source.title} has "
                f"{scene.spectral_band_count}. {_REMEDY}"
            )
        bands = [source.bands[number - 1] for number in numbers]
        for band, old, new in zip(_spread(bands), self.labels, _labels(scene, bands)):
            if _differ(old, new, self.labels):
                raise RxError(
                    f"Band {band.number} is {_in_words(new)} here, but was {_in_words(old)} when "
                    f"the search was taught. {_REMEDY}"
                )
        if scene.bands_are_named and list(scene.bands) != bands:
            raise RxError(
                f"The saved search was taught on {name_bands(bands)}. Leave BANDS empty to use it."
            )
        surface = self.surface if scene.surface == SURFACES[0] else scene.surface
        return scene.with_bands(bands).on(surface, scene.keep_clouds or self.keep_clouds)

    def check_usable(self, used: Sequence[Band]) -> None:
        """Once a survey has dropped the bands that are empty or constant in this image."""
        if len(used) < max((1 - _MISSING) * len(self.numbers), self.colours):
            raise RxError(
                f"The saved search was taught on bands {self.bands}, but of those this image has "
                f"usable values only in {name_bands(used)}. {_REMEDY}"
            )


def _spread(items: Sequence[Any]) -> list[Any]:
    count = min(len(items), MAX_COLOURS)
    return [items[index * len(items) // count] for index in range(count)]


def _labels(scene: Scene, bands: Sequence[Band]) -> list[Any]:
    known = wavelengths_of(scene.source.bands)
    pairs = ((known[band.number - 1], band.name) for band in _spread(bands))
    return [max(round(nm), 1) if nm else name[-_NAME_LENGTH:] for nm, name in pairs]


def _differ(old: Any, new: Any, labels: Sequence[Any]) -> bool:
    if isinstance(old, int) and isinstance(new, int):
        return abs(new - old) > _DRIFT * old
    if not (old and new) or str(old).lower() == str(new).lower():
        return False
    # A name with digits may hold a date, so it tells only if it has changed its place.
    names = [label for label in (old, new) if isinstance(label, str)]
    return new in labels or not any(letter.isdigit() for letter in "".join(names))


def _in_words(label: Any) -> str:
    return f"at {label} nm" if isinstance(label, int) else f'"{label}"'
