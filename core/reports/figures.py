"""The maps and the close-ups in reports on objects."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.close_ups import MOST_SHOWN, CloseUp, ImageView
from ..raster.geometries import vertices_of
from ..raster.photo_grid import wgs84
from ..scene.overview import Overview, coloured
from .page import Page, plain_axes

_MARK, _OBJECT, _SHADE = "#00e5ff", "#d62728", "#ffd54f"
_LABEL_BOX = {"boxstyle": "round,pad=0.15", "fc": _MARK, "ec": "none"}
# Left, bottom, width and height of axes, as shares of their figure.
_WHOLE = (0.025, 0.025, 0.95, 0.95)
_IMAGE, _SCORES = (0.004, 0.07, 0.205, 0.82), (0.218, 0.07, 0.205, 0.82)
_SPECTRUM, _WIDE_SPECTRUM = (0.515, 0.18, 0.475, 0.7), (0.32, 0.18, 0.67, 0.7)


def add_overview(page: Page, objects: Catalog, view: ImageView, overview: Overview) -> None:
    """The image, with the objects ringed and numbered."""
    corner, step = overview.window.relative_to(view.scene.window), overview.step
    low, high = view.background.low[overview.shown], view.background.high[overview.shown]

    def draw(figure: Any) -> None:
        figure.clear()
        axes, picture = figure.add_axes(_WHOLE), coloured(overview.image, low, high)
        _show(axes, picture, view.scene.grid.is_south_up, interpolation="antialiased")
        for record in objects.take(objects.has_shape):
            row, column = view.locate(record)[1]
            x, y = (column - corner.left) / step, (row - corner.top) / step
            axes.plot(x, y, "o", ms=17, mfc="none", mec=_MARK, mew=1.5, scalex=False, scaley=False)
            inward = (1 if x < overview.image.shape[1] * 0.9 else -1) * 17
            beside = {"xytext": (inward, 0), "textcoords": "offset points", "fontsize": 9}
            _number(axes, record, (x, y), **beside)

    aspect = np.clip(overview.window.width / overview.window.height, 0.3, 6)
    page.drop_kept_figures()
    page.figure("Overview map", (min(6.5 * aspect, 10), min(10 / aspect, 6.5)), draw, kept="map")


def draw_footprints(footprints: Catalog, objects: Catalog, top: Catalog, figure: Any) -> None:
    axes, gap = figure.add_subplot(), np.full((1, 2), np.nan)
    edges = np.vstack([np.vstack([vertices_of(image.geometry()), gap]) for image in footprints])
    axes.plot(*edges.T, color="#888", lw=0.6)
    peaks = np.reshape([record.peak() for record in objects if record.wkb], (-1, 2))
    axes.plot(*peaks.T, ".", color="#932667", ms=3)
    for record in reversed([record for record in top if record.wkb]):
        _number(axes, record, record.peak())
    in_degrees = objects.crs == wgs84()
    plain_axes(axes, *(("Longitude", "Latitude") if in_degrees else ("x", "y")))
    axes.set_aspect(1 / np.cos(np.radians(np.nanmean(edges[:, 1]))) if in_degrees else 1, "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")


def _number(axes: Any, record: Record, place: tuple[float, float], **style: Any) -> None:
    rank = f"{record.number('rank') or 0:.0f}"
    axes.annotate(rank, place, ha="center", va="center", bbox=_LABEL_BOX, **style)


def _show(axes: Any, image: np.ndarray, south_up: bool, **style: Any) -> Any:
    """Images are stored from the top down, but a south-up one reads better as on the map."""
    axes.set(xticks=[], yticks=[])
    return axes.imshow(image, origin="lower" if south_up else "upper", **style)


def _draw_chip(axes: Any, close_up: CloseUp) -> None:
    _show(axes, close_up.picture, close_up.south_up, interpolation="nearest")
    # NaN lifts the pen.
    edges = np.pad(close_up.outline, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    axes.plot(*edges.reshape(-1, 2).T, color=_MARK, lw=1, scalex=False, scaley=False)


def draw_side_by_side(close_up: CloseUp, figure: Any) -> None:
    figure.clear()
    for index, shown in enumerate(close_up.side_by_side):
        _draw_chip(figure.add_axes((index / MOST_SHOWN, 0.01, 0.97 / MOST_SHOWN, 0.98)), shown)


def draw_close_up(close_up: CloseUp, scores: np.ndarray | None, figure: Any) -> None:
    """Its chip, any `scores` of that, and its spectrum. The figure may hold the last object's."""
    image, spectrum, *others = figure.axes or _new_close_up(figure, close_up, scores is not None)
    for axes in (image, *others):
        for artist in (*axes.images, *axes.lines):
            artist.remove()
    _draw_chip(image, close_up)
    if scores is not None:
        _show(
            others[0],
            scores,
            close_up.south_up,
            interpolation="nearest",
            cmap="inferno",
            vmin=0,
            vmax=1,
        )
    axis, reason, background = close_up.axis, close_up.reason, close_up.background
    spectra = (reason.surroundings, reason.spectrum)
    for line, values in zip(spectrum.lines, axis.lines(*spectra)[1:]):
        line.set_ydata(values)
    shown = np.array([background.low, background.high, *spectra])
    margin = 0.06 * np.ptp(shown) or 1.0
    spectrum.set_ylim(shown.min() - margin, shown.max() + margin)
    for shading in list(spectrum.patches):
        shading.remove()
    for x in (axis.x[stretch.bands] for stretch in reason.telling):
        ends = (x.min() - axis.step / 3, x.max() + axis.step / 3)
        spectrum.axvspan(*ends, color=_SHADE, alpha=0.35, lw=0, zorder=1.5)


def _new_close_up(figure: Any, close_up: CloseUp, has_scores: bool) -> list[Any]:
    """The axes, with all that is the same for every object of an image."""
    image = figure.add_axes(_IMAGE)
    spectrum = figure.add_axes(_SPECTRUM if has_scores else _WIDE_SPECTRUM)
    # A given height spares matplotlib a search for one.
    image.set_title("Image", fontsize=10, y=1)
    if has_scores:
        figure.add_axes(_SCORES).set_title("Score", fontsize=10, y=1)
    spectrum.set_title("", y=1)
    axis, background = close_up.axis, close_up.background
    x, low, high = axis.lines(background.low, background.high)
    edge, dots = (3, "o") if axis.few else (0, "")
    spectrum.fill_between(x, low, high, color="#ccc", lw=edge, label="Background range")
    spectrum.plot(x, low, f"{dots}--k", lw=1, label="Surroundings")
    spectrum.plot(x, high, f"{dots}-", color=_OBJECT, label="Object")
    plain_axes(spectrum, "Wavelength (nm)" if axis.by_wavelength else "Band", "Value")
    spectrum.xaxis.set_label_coords(0.5, -0.155)
    spectrum.yaxis.set_label_coords(-0.07 / spectrum.get_position().width, 0.5)
    spectrum.locator_params(axis="y", nbins=4)
    spectrum.set_xlim(axis.x.min() - axis.step / 2, axis.x.max() + axis.step / 2)
    if axis.few and not axis.by_wavelength:
        spectrum.set_xticks(axis.x)
    spectrum.legend(
        ncol=3, frameon=False, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 0.98)
    )
    return list(figure.axes)
