"""The search on the difference between two dates."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import expit

from ...catalog.catalog import Catalog
from ...catalog.close_ups import ImageView
from ...catalog.fields import FIELDS, FIELDS_OF_CHANGE
from ...catalog.reasons import in_words, strongest_stretches
from ...formats.bands import name_bands
from ...formats.identity import time_of
from ...numerics.chunks import squared_norms
from ...raster.grid import metres_per_pixel
from ...runtime.monitor import Monitor, RxError
from ...runtime.paths import same_file
from ...runtime.staging import Staging
from ...scene.scene import Scene
from ...scene.snow import thin_snow, without_snow
from ...scene.survey import survey_for_search
from ...scores.score_map import Lineage
from ...spatial.patch import Patch
from ...spatial.tile_store import ScratchImage
from ...spatial.window import Window
from ..components import MAX_COMPONENTS, Components
from ..fitted_change import CHANGE_WEIGHTS
from ..penalties import Penalties, Weather, ground_of
from ..pixel_features import PIXEL_FEATURES, Scorer
from ..pyramid import Level, finest_level, kept_pixels
from ..ranking import change_logits
from ..request import SearchRequest
from ..resolution import Plane
from ..scales import Scales
from ..search import Goal, Search, scratch_bytes
from .changes import CHANGES, at_both_dates, probes_of, with_changes
from .difference import Difference
from .pairing import Pair
from .shifts import FURTHEST, TOLERATED, Fit, fitted

# The dates are compared in chips of this side, until those hold so many pixels.
_CHIP, _ENOUGH = 128, 300_000
_MOST_LEARNT, _FEWEST_PIXELS = 30_000, 16
# A shift of more pixels than this earns a warning, and so does this share of misfits.
_SMALL_SHIFT, _POOR_FIT = 2.5, 0.2
# The score map is the sum of the strength at so many levels.
_SCORED_LEVELS = 5
# With more weight, the texture of a changed field would take the places of small objects' peaks.
_STRENGTH, _FAINT = np.float32(0.4), np.float32(0.1)
Chip = tuple[Window, Patch, Patch]


class ChangeSearch(Search):
    """It keeps both dates on the scratch disk too: `later`, and `earlier` on the same grid."""

    method = "change"
    kinds = FIELDS | FIELDS_OF_CHANGE
    kept_columns = ("confidence", "change", "departure")

    def __init__(
        self, scene: Scene, before: Scene, wanted: str, request: SearchRequest, staging: Staging
    ) -> None:
        """`scene` is the later date. `wanted` is one of `CHANGES`."""
        super().__init__(scene, request, staging)
        self._pair, self._wanted = Pair.of(before, self.scene), wanted
        self._unpaired = [band for band in self.scene.bands if band not in self._pair.after.bands]
        self.scene, self.other_dates = self._pair.after, (Lineage.of(before).file,)
        self._dates = [time_of(date.source)[:10] for date in (before, scene)]

    def goal(self) -> Goal:
        sought = "Changes" if self._wanted == CHANGES[0] else f"Objects that have {self._wanted}"
        since = self._pair.before.source.title
        return Goal("Changes", f"{sought} since {since}", "an unusual change")

    def scratch_bytes(self) -> float:
        difference = 4 * min(len(self.scene.bands), MAX_COMPONENTS) * self.scene.bounds.size
        earlier = scratch_bytes(self._pair.before, self.zoom) * 2 / 3
        return super().scratch_bytes() + earlier + difference / self.zoom**2

    def sample(self, monitor: Monitor) -> None:
        pair, (earlier, later) = self._pair, self._dates
        if same_file(pair.before.source.given, pair.after.source.given):
            monitor.warn("BEFORE and INPUT are the same image, so nothing has changed.")
        if earlier > later > "":
            monitor.warn(
                f"BEFORE is of {earlier}, later than INPUT, so “appeared” and “gone” are swapped."
            )
        if self._unpaired:
            monitor.info(f"Dropped {name_bands(self._unpaired)}: BEFORE has no such band.")
        dates = {"BEFORE": pair.before, "INPUT": pair.after}
        earlier_scene, later_scene = without_snow(dates, monitor)
        needs, (first, second) = replace(self.needs, without_blanks=True), monitor.shares([1, 1])
        self._before, after, self._order = pair.surveyed(
            survey_for_search(earlier_scene, needs, first.about("BEFORE"), None),
            survey_for_search(later_scene, needs, second, self.request.background),
        )
        self.take(after)

    def working_zoom(self) -> int:
        """Detail that only the sharper date has would all be new."""
        return max(super().working_zoom(), 2 ** _halvings(self._pair.ratio))

    def finest_level(self, monitor: Monitor) -> Scales:
        before, (first, second, third) = self._before, monitor.shares([1, 1, 4])
        later_components = Components.of(self.survey.sample, self.survey.in_decibels)
        self.later = self.keep(later_components, first)[1]
        alike = later_components.for_date(before, self._order)
        kept = kept_pixels(before, alike, None, self.staging, second.part(0, 0.5))
        zoom = 2 ** _halvings(self.zoom / self._pair.ratio)
        level = finest_level(kept, alike, zoom, self.staging, second.part(0.5, 1))
        self.earlier = (fit := fitted(level, self.later, monitor)).earlier
        self._tell_of(fit, monitor)
        self._snows = [
            convert(thin_snow(survey.to_score, survey.sample))
            for convert, survey in ((alike, before), (later_components, self.survey))
        ]
        earlier, later = self._same_pixels(self._chips(monitor))
        self.difference = Difference.learn(earlier, later, later_components.noise + alike.noise)
        mapping, noise = self.difference.of_later, self.difference.noise
        axes = (later_components.axes @ np.linalg.inv(mapping).T).astype(np.float32)
        covariance = np.eye(later_components.count) / later_components.count
        components = replace(later_components, axes=axes, covariance=covariance, noise=noise)
        return self._subtract(components, third)

    def score(self, monitor: Monitor) -> None:
        weights = np.zeros((_SCORED_LEVELS, 1, len(PIXEL_FEATURES)), np.float32)
        weights[..., PIXEL_FEATURES.index("rarity")] = 1
        self.scorer = Scorer(weights, np.zeros(1, np.float32))
        super().score(monitor)

    def penalties(self) -> Penalties:
        """What is darker than before need not be a shadow: it may be a ship that has left."""
        usual = super().penalties()
        return replace(usual, dimming=0 * usual.dimming)

    def propose(self, monitor: Monitor) -> Catalog:
        if not len(candidates := super().propose(monitor)):
            return candidates.updated(change_features=np.zeros((0, len(CHANGE_WEIGHTS))))
        places, components = probes_of(candidates), self.scales.components
        dates = (
            self.earlier.level.at(*self.earlier.places_of(places).T[::-1]),
            self.later.at(*places.T[::-1]),
        )
        grounds = (ground_of(survey.to_score) for survey in (self._before, self.survey))
        to_bands, (old, new) = components.levels.groups @ components.axes, self._snows
        melted = (old[0] - old[1:]) @ self.difference.of_earlier
        fallen = (new[1:] - new[0]) @ self.difference.of_later
        is_cloudy = any(ground and ground.is_cloudy for ground in grounds)
        weather = Weather(is_cloudy, np.vstack([melted, fallen]) @ to_bands.T)
        candidates = at_both_dates(candidates, *dates, self.difference)
        return with_changes(candidates, to_bands, self.size / self.zoom, weather)

    def rank(self, candidates: Catalog) -> Catalog:
        logits, is_any = change_logits(candidates), self._wanted == CHANGES[0]
        unwanted = [not is_any and change != self._wanted for change in candidates["change"]]
        return candidates.updated(logit=logits, confidence=expit(logits), unwanted=unwanted)

    def describe(self, objects: Catalog, view: ImageView, monitor: Monitor) -> Catalog:
        telling = strongest_stretches(objects["departure"]) if len(objects) else []
        words = [in_words(stretches, view.scene.bands, "before") for stretches in telling]
        whys = [f"{kind.title()}. {why}".strip() for kind, why in zip(objects["change"], words)]
        objects = super().describe(objects, view, monitor)
        return objects.updated(why=whys, date=self._dates[1] or None, before=self.other_dates[0])

    def _chips(self, monitor: Monitor) -> list[Chip]:
        """Read chips of both dates, from all over the ground that they share."""
        content, chips, count = self.later.window, [], 0
        width, height = min(content.width, _CHIP), min(content.height, _CHIP)
        right, bottom = content.right - width, content.bottom - height
        corners = (cell[:2] for cell in content.tiles_from_corner(width, height))
        cells = [Window(min(left, right), min(top, bottom), width, height) for left, top in corners]
        for index in np.random.default_rng(self.request.seed).permutation(len(cells)):
            monitor.check()
            if (later := self.later.read(cells[index])).weight.any():
                earlier = self.earlier.read(cells[index])
                if shared := np.count_nonzero(earlier.weight * later.weight):
                    chips.append((cells[index], earlier, later))
                if (count := count + shared) > _ENOUGH:
                    break
        if count < _FEWEST_PIXELS:
            raise RxError(
                "BEFORE and INPUT have no clear ground in common: where they overlap, one of them "
                "is cloud or nodata. Choose another date, or turn on KEEP_CLOUDS."
            )
        return chips

    def _tell_of(self, fit: Fit, monitor: Monitor) -> None:
        remedy = "If edges show as change, co-register the dates first."
        if fit.shift is None:
            monitor.warn(
                "BEFORE and INPUT share too little detail to check that they line up, or lie over "
                f"{FURTHEST * self.zoom:,} pixels apart. They are compared as they lie. {remedy}"
            )
            return
        (right, down), varies = -fit.shift * self.zoom, fit.varies * self.zoom
        pixels, metres = math.hypot(right, down), metres_per_pixel(self.scene.grid)
        if pixels + varies > _SMALL_SHIFT * max(self._pair.ratio, 1):
            monitor.warn(
                f"INPUT is shifted by {pixels:.1f} pixels"
                + (f" ({pixels * metres:,.1f} m)" if metres else "")
                + f" against BEFORE: {abs(right):.1f} {'right' if right > 0 else 'left'} and "
                + f"{abs(down):.1f} {'down' if down > 0 else 'up'}. "
                + (f"That varies across the image by up to {varies:.1f} pixels. " if varies else "")
                + ("It is corrected." if fit.off < _POOR_FIT else "")
            )
        if fit.off >= _POOR_FIT:
            monitor.warn(
                f"The dates do not line up well: {fit.off:.0%} of the places that were checked are "
                f"still over {TOLERATED * self.zoom:g} pixels off. {remedy}"
            )

    def _same_pixels(self, chips: list[Chip]) -> tuple[np.ndarray, np.ndarray]:
        """Their blurred components (n, c) at both dates, in BACKGROUND if that has any."""
        pixels, are_learnt, learnt = [], [], self.survey.scene
        for window, *dates in chips:
            inner = [date.blurred().cropped(1) if min(window.shape) > 2 else date for date in dates]
            valid = inner[0].weight * inner[1].weight > 0
            pixels.append(np.vstack([date.values[:, valid] for date in inner]).T)
            allowed = np.ones(valid.shape, bool)
            if learnt.regions != self.scene.regions:
                behind = self.later.resolution.behind(window.grow(-(min(window.shape) > 2)))
                if (mask := learnt.allowed(behind)) is not None:
                    allowed = mask[:: self.zoom, :: self.zoom]
            are_learnt.append(allowed[valid])
        both, chosen = np.vstack(pixels).astype(np.float64), np.concatenate(are_learnt)
        both = both[chosen] if chosen.sum() >= _FEWEST_PIXELS else both
        earlier, later = np.split(both[:: len(both) // _MOST_LEARNT + 1], 2, axis=1)
        return earlier, later

    def _subtract(self, components: Components, monitor: Monitor) -> Scales:
        """Ground that the earlier date lacks gets no score."""
        later, counts, boxes = self.later, [], []
        dtype = later.image.weight.dtype
        image = ScratchImage(self.staging, later.window, components.count, weight_dtype=dtype)
        level = Level(0, later.resolution, image)

        def subtract(tile: Window) -> None:
            patch = self.difference(self.earlier.read(tile.grow(1)), later.read(tile.grow(1)))
            level.image.write(tile, patch)
            if (valid := patch.weight > 0).any():
                counts.append(np.count_nonzero(valid))
                boxes.append(Window.of_mask(valid).placed_in(tile))

        later.each_tile(subtract, monitor)
        if sum(counts) < later.window.size:
            self.masks += (Plane(level.image.weight, later.resolution),)
        content = reduce(Window.joined, boxes).clip(later.resolution.inside)
        return Scales(components, _strength, sum(counts), content, [level])


def _halvings(ratio: float) -> int:
    return max(round(math.log2(ratio)), 0)


def _strength(differences: np.ndarray) -> np.ndarray:
    """(n, c) → (n,). It takes the place of rarity: a change is no less real for being common."""
    return _STRENGTH * np.log(squared_norms(differences).astype(np.float32) + _FAINT)
