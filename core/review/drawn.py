"""Outlines that no search made: those that were drawn or clicked, and those of older lists."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import ImageView
from ..catalog.fields import CONFIRMED, DETAILS, DUPLICATE, FIELDS, new_uid
from ..catalog.images import Rasters, RecordedSearch
from ..catalog.measuring import measured
from ..catalog.placing import placed
from ..catalog.recipe import Recipe
from ..catalog.segmenting import scored
from ..catalog.traits import SCALED_BY, Scaler, colours_of, traits_in, traits_text
from ..runtime.monitor import Monitor, RxError
from ..scene.regions import ShapeRegion, Shapes, each_part
from ..scores.score_map import scored_part
from ..search.growing import HALF_HEIGHT, heights_of
from ..search.learning import priors_of
from ..search.request import SearchRequest
from ..spatial.masks import EIGHT_NEIGHBOURS, closed, dilated
from ..spatial.patch import crop
from ..spatial.runs import ROW, Outlines, Runs, positions_of_runs
from ..spatial.window import Window

_MAX_PIXELS = 2**24
# The search had little faith in what it missed.
_MISSED = 0.02
# An object is sought within each of these distances, in an image that is smoothed this much.
_SCALES = ((12, 0.0), (32, 0.8), (96, 2.5))
CLICK_REACH = _SCALES[-1][0]
# As in a search, a region that runs on at half its height is cut higher up.
_HEIGHTS = (HALF_HEIGHT, 0.6, 0.75)
# An outline of four times or a quarter the usual area must stand out twice as clearly.
_SIZE_POWER = 0.5
_IN_VIEW = 0.6
# A new outline is a listed object if they overlap so much, as intersection over union, or if it was
# clicked on one that is at most so many times as large or small.
_SAME, _MOST_GROWTH = 0.5, 4


def outline_of(view: ImageView, shape: bytes, crs: str, usual_pixels: float = 0) -> Runs:
    """The pixels of a polygon, or of the object under a point, on the grid of the whole image."""
    parts = each_part("The object", Shapes([shape], crs), view.scene.grid) if shape else []
    if not parts:
        raise RxError("This does not lie on the image.")
    if isinstance(region := parts[0], ShapeRegion):
        if region.bounds.size > _MAX_PIXELS:
            raise RxError(f"An outline can span at most {_MAX_PIXELS:,} pixels.")
        return Runs.of(region.contains(region.bounds), region.bounds)
    window = Window(region[1], region[0], 1, 1).grow(CLICK_REACH)
    pixels = view.scene.pixels_over(window)
    if not pixels.mask[CLICK_REACH, CLICK_REACH]:
        raise RxError("The image has no data there.")
    image = pixels.scatter(colours_of(pixels.spectra, view.background))
    return Runs.of(outline_around(image, usual_pixels), window)


def drawn_objects(
    view: ImageView, outlines: Sequence[Runs], like: Record, references: Catalog, monitor: Monitor
) -> Catalog:
    """With every field measured. The rest is as in `like`, and so is the search's own logit.

    In a list without `references`, the traits are measured later, together with the rest.
    """
    (prior,), _ = traits_in([like["traits"]])
    prior = float(logit(_MISSED) if np.isnan(prior) else prior)
    objects = placed(_measured(view, outlines, monitor), monitor.warn)
    texts = [traits_text(prior, traits) for traits in _traits(view, objects, references, monitor)]
    objects = objects.updated(
        traits=texts if len(references) else "", confidence=float(expit(prior))
    )
    objects = objects.updated(uid=[new_uid(record.wkb) for record in objects]).as_stored()
    names = [*like.values.keys() - objects.kinds.keys(), "rank", "source", "recipe", "rx_input"]
    kept = {name: like[name] for name in (*names, *DETAILS)}
    return objects.updated(**kept, status=like.verdict, note=like.text("note")).in_crs(like.crs)


def twin_of(drawn: Record, stroke: Any, near: Iterable[Record]) -> Record | None:
    """The listed object that a new outline is. The `stroke` is a point if it was clicked.

    A click on what is counted must not count it twice, and one beside it must not be lost.
    """
    shape, twins = drawn.geometry(), []
    for record in (record for record in near if record.wkb and record.sheet == drawn.sheet):
        other, is_counted = record.geometry(), record.verdict in (CONFIRMED, DUPLICATE)
        shared, areas = shape.Intersection(other).GetArea(), (shape.GetArea(), other.GetArea())
        is_same = shared >= _SAME * (sum(areas) - shared)
        if not stroke.GetDimension():
            is_on = other.Distance(stroke) <= np.sqrt(areas[0] / drawn["pixels"])
            is_like = max(areas) <= _MOST_GROWTH * min(areas)
            is_same = is_on if is_counted else is_same or (is_on and is_like)
        twins += [(is_counted, shared, record.id, record)] if is_same else []
    return max(twins)[-1] if twins else None


def with_traits(
    rasters: Rasters, objects: Catalog, references: Catalog, monitor: Monitor
) -> Catalog:
    """Those that lie on the image, with their traits and a recipe."""
    objects = objects.updated(traits=priors_of(objects))
    with closing(ImageView.open(rasters, monitor, with_scores=True)) as view:
        objects, outlines = _on_image(view, objects, monitor)
        if not len(objects):
            return objects
        traits = _traits(view, _measured(view, outlines, monitor), references, monitor)
    texts = list(map(traits_text, objects["traits"], traits))
    recipe = references.record(0).text("recipe") if len(references) else ""
    if rasters.image and not recipe:
        request = SearchRequest.recorded_in(RecordedSearch.behind(rasters.scores, rasters.image))
        run, scene = new_uid("".join(texts).encode())[:9], replace(view.scene, keep_clouds=False)
        recipe = Recipe.of(run, scene, **request.remembered).text
    return objects.updated(traits=texts, recipe=recipe)


def _on_image(view: ImageView, objects: Catalog, monitor: Monitor) -> tuple[Catalog, list[Runs]]:
    outlines = {}
    for row, record in enumerate(objects):
        monitor.check()
        with suppress(RxError):
            if (outline := outline_of(view, record.wkb, record.crs)).pixels:
                outlines[row] = outline
    return objects.take(list(outlines)), list(outlines.values())


def _traits(view: ImageView, objects: Catalog, references: Catalog, monitor: Monitor) -> np.ndarray:
    """Scaled like those of some `references` of the list, if it has any."""
    features, (references, outlines) = objects["features"], _on_image(view, references, monitor)
    priors, known = traits_in(references["traits"])
    if not len(references) or known.shape[1] != features.shape[1]:
        return Scaler.of(features[:SCALED_BY])(features)
    again, is_known = _measured(view, outlines, monitor)["features"], np.isfinite(priors)
    return Scaler.of(again[is_known], known[is_known])(features)


def _measured(view: ImageView, outlines: Sequence[Runs], monitor: Monitor) -> Catalog:
    """As a search would, on the grid of the scores. Without a score, a peak is in the middle."""
    searched = view.scores and scored_part(view.scene, view.scores)
    scene, whole = searched or view.scene, Outlines.of(outlines)
    pixels = np.array([outline.pixels for outline in outlines])
    middles = positions_of_runs(whole.runs)[np.cumsum(pixels) - pixels + pixels // 2]
    (rows, columns), unscored = np.divmod(middles, ROW), np.full(len(pixels), np.nan)
    on_image = Catalog(np.arange(len(pixels)), kinds=FIELDS, outlines=whole).updated(
        pixels=pixels, peak_row=rows, peak_col=columns, peak_score=unscored
    )
    on_image, (left, top) = on_image.updated(mean_score=unscored.copy()), scene.window[:2]
    moved, grid = whole.moved(-top, -left), scene.grid
    objects = replace(on_image, outlines=moved, grid=grid, crs=grid.crs)
    objects = objects.updated(peak_row=rows - top, peak_col=columns - left)
    if searched and (scores := view.scores):
        found = scored(moved, scores.bounds, lambda part: scores.image_over(part)[..., 0], monitor)
        for name in ("peak_row", "peak_col", "peak_score", "mean_score"):
            objects[name][found.ids] = found[name]
    objects = measured(objects, ImageView(scene, view.background), monitor, "features")
    # An object may be drawn on ground that the search left out.
    if searched and (is_outside := np.isnan(objects["peak_score"])).any():
        outside = measured(on_image.take(is_outside), view, monitor, "features")
        for name in ("why", "features"):
            objects[name][is_outside] = outside[name]
    return objects


def outline_around(image: np.ndarray, usual_pixels: float = 0) -> np.ndarray:
    """A mask for an `image` (rows, columns, colours) round the click. Nodata is NaN.

    Objects like it have about `usual_pixels`, if that is known.
    """
    valid, values = ~np.isnan(image[:, :, 0]), np.moveaxis(image, 2, 0)
    best, outline = 0.0, np.pad(np.ones((3, 3), bool), CLICK_REACH - 1)
    for reach, smoothing in _SCALES:
        near, is_valid = crop(values, CLICK_REACH - reach), crop(valid, CLICK_REACH - reach)
        around = np.median(near[:, is_valid], axis=1)
        near = np.where(is_valid, near, around[:, None, None])
        smooth = ndimage.gaussian_filter(near, (0, smoothing, smoothing))
        if (mask := _region(smooth, around, max(round(smoothing), 1))) is None:
            continue
        whole_ring = dilated(mask, 2 + reach // 6) & ~dilated(mask, 1)
        # The edge of the image closes any field.
        if (ring := whole_ring & is_valid).sum() < _IN_VIEW * whole_ring.sum():
            continue
        step = np.linalg.norm(near[:, mask].mean(axis=1) - near[:, ring].mean(axis=1))
        clutter = np.sqrt(near[:, ring].var(axis=1).sum()) + 1e-3
        misfit = max(mask.sum() / usual_pixels, usual_pixels / mask.sum()) if usual_pixels else 1
        if (clarity := step / clutter / misfit**_SIZE_POWER) > best:
            best, outline = clarity, np.pad(mask, CLICK_REACH - reach)
    return outline & valid


def _region(values: np.ndarray, around: np.ndarray, slack: int) -> np.ndarray | None:
    """It grows from what stands out most within `slack` of the middle. None if it never closes."""
    middle = values.shape[1] // 2
    near = crop(values, middle - slack)
    strengths = np.square(near - around[:, None, None]).sum(axis=0)
    row, column = np.add(np.unravel_index(strengths.argmax(), strengths.shape), middle - slack)
    heights = heights_of(values[:, None], values[:, row, column, None], around[:, None])[0]
    for height in _HEIGHTS:
        pieces = ndimage.label(heights > height, EIGHT_NEIGHBOURS)[0]
        mask = pieces == pieces[row, column]
        if pieces[row, column] and crop(mask, 2).sum() == mask.sum():
            return ndimage.binary_fill_holes(closed(mask, 2 * slack))
    return None
