"""The map and the close-ups in reports on objects."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..objects.object_list import Anomaly
from ..objects.reasons import Range, Reason
from ..review.band_axis import BandAxis
from ..review.chips import Chip, read_chip
from ..scene.overview import Overview, coloured
from ..scene.scene import Scene
from .page import plain_axes

MARK, _OBJECT, _SHADE = "#00e5ff", "#d62728", "#ffd54f"
# Left, bottom, width and height of axes, as shares of their figure.
_WHOLE = (0.025, 0.025, 0.95, 0.95)
_IMAGE, _SCORES = (0.004, 0.07, 0.205, 0.82), (0.218, 0.07, 0.205, 0.82)
_SPECTRUM, _WIDE_SPECTRUM = (0.515, 0.18, 0.475, 0.7), (0.32, 0.18, 0.67, 0.7)


class ObjectFigures:
    """With `scores` and their median, each close-up shows those too."""

    def __init__(
        self,
        scene: Scene,
        overview: Overview,
        background: Range,
        scores: tuple[Scene, float] | None = None,
    ) -> None:
        self._scene, self._overview, self._scores = scene, overview, scores
        self._background, self._axis = background, BandAxis(scene.bands)
        # What the last close-up drew, which the next one replaces.
        self._drawn: list[Any] = []
        # Images are stored from the top down, but a south-up one reads better as on the map.
        self._south_up = scene.grid.is_south_up
        aspect = np.clip(self._overview.window.width / self._overview.window.height, 0.3, 6)
        self.overview_inches = (min(6.5 * aspect, 10), min(10 / aspect, 6.5))

    def _show(self, axes: Any, image: np.ndarray, **style: Any) -> Any:
        axes.set(xticks=[], yticks=[])
        return axes.imshow(image, origin="lower" if self._south_up else "upper", **style)

    def overview(self, anomalies: list[Anomaly], figure: Any) -> None:
        axes, overview = figure.add_axes(_WHOLE), self._overview
        low, high = self._background.low[overview.shown], self._background.high[overview.shown]
        self._show(axes, coloured(overview.image, low, high), interpolation="antialiased")
        corner = overview.window.relative_to(self._scene.window)
        for anomaly in anomalies:
            x = (anomaly.column - corner.left) / overview.step
            y = (anomaly.row - corner.top) / overview.step
            axes.plot(x, y, "o", ms=17, mfc="none", mec=MARK, mew=1.5, scalex=False, scaley=False)
            inward = (1 if x < overview.image.shape[1] * 0.9 else -1) * 17
            axes.annotate(
                anomaly.rank,
                (x, y),
                xytext=(inward, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=9,
                bbox={"boxstyle": "round,pad=0.15", "fc": MARK, "ec": "none"},
            )

    def close_up(self, chip: Chip, peak_score: float, figure: Any) -> None:
        image, spectrum, *others = figure.axes or self._new_close_up(figure)
        for artist in self._drawn:
            artist.remove()
        picture = chip.picture(self._overview.shown, self._background)
        self._drawn = [
            self._show(image, picture, interpolation="nearest"),
            *draw_outline(image, chip),
            *self._spectrum(spectrum, chip.reason),
        ]
        if self._scores:
            scores, median = self._scores
            scored = read_chip(scores, chip.window)[:, :, 0]
            style = {"cmap": "inferno", "vmin": min(median, peak_score), "vmax": peak_score}
            self._drawn.append(self._show(others[0], scored, interpolation="nearest", **style))

    def _new_close_up(self, figure: Any) -> list[Any]:
        """The axes, with all that is the same for every object."""
        image = figure.add_axes(_IMAGE)
        spectrum = figure.add_axes(_SPECTRUM if self._scores else _WIDE_SPECTRUM)
        # A given height spares matplotlib a search for one.
        image.set_title("Image", fontsize=10, y=1)
        if self._scores:
            figure.add_axes(_SCORES).set_title("Score", fontsize=10, y=1)
        spectrum.set_title("", y=1)
        axis, background = self._axis, self._background
        x, low, high = axis.lines(background.low, background.high)
        spectrum.fill_between(x, low, high, color="#ccc", lw=3 * axis.few, label="Background range")
        dots = "o" * axis.few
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

    def _spectrum(self, axes: Any, reason: Reason) -> list[Any]:
        """Returns the shading that it adds."""
        axis, spectra = self._axis, (reason.surroundings, reason.spectrum)
        for line, values in zip(axes.lines, axis.lines(*spectra)[1:]):
            line.set_ydata(values)
        shown = np.array([self._background.low, self._background.high, *spectra])
        margin = 0.06 * np.ptp(shown) or 1.0
        axes.set_ylim(shown.min() - margin, shown.max() + margin)
        stretches = [axis.x[stretch.bands] for stretch in reason.telling]
        style = {"color": _SHADE, "alpha": 0.35, "lw": 0, "zorder": 1.5}
        reach = axis.step / 3
        return [axes.axvspan(x.min() - reach, x.max() + reach, **style) for x in stretches]


def draw_outline(axes: Any, chip: Chip) -> list[Any]:
    # NaN lifts the pen.
    edges = np.pad(chip.outline, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return list(axes.plot(*edges.reshape(-1, 2).T, color=MARK, lw=1, scalex=False, scaley=False))
