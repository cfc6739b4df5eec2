"""The pictures in the report of "Detect anomalies"."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..jobs.detect import Detection
from ..objects.explanation import Explanation, Range
from ..objects.ranking import Anomaly
from .page import plain_axes

_MARK, _OBJECT, _SHADE = "#00e5ff", "#d62728", "#ffd54f"


class DetectionFigures:
    def __init__(self, detection: Detection, background: Range) -> None:
        self._scene, self._overview = detection.scene, detection.overview
        self._background = background
        self._median_score = detection.scores.quantiles([0.5])[0]
        # Images are stored from the top down, but a south-up one reads better as on the map.
        transform = self._scene.grid.transform
        self._south_up = bool(transform and transform[5] > 0)
        aspect = np.clip(self._overview.window.width / self._overview.window.height, 0.3, 6)
        self.overview_inches = (min(6.5 * aspect, 10), min(10 / aspect, 6.5))

    def _show(self, axes: Any, image: np.ndarray, **style: Any) -> None:
        axes.imshow(image, origin="lower" if self._south_up else "upper", **style)
        axes.set(xticks=[], yticks=[])

    def overview(self, anomalies: list[Anomaly], figure: Any) -> None:
        axes, overview = figure.subplots(), self._overview
        low, high = self._background.low[overview.shown], self._background.high[overview.shown]
        self._show(axes, _coloured(overview.image, low, high), interpolation="antialiased")
        corner = overview.window.relative_to(self._scene.window)
        for anomaly in anomalies:
            x = (anomaly.column - corner.left) / overview.step
            y = (anomaly.row - corner.top) / overview.step
            axes.plot(x, y, "o", ms=17, mfc="none", mec=_MARK, mew=1.5, scalex=False, scaley=False)
            inward = (1 if x < overview.image.shape[1] * 0.9 else -1) * 17
            axes.annotate(
                anomaly.rank,
                (x, y),
                xytext=(inward, 0),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=9,
                bbox={"boxstyle": "round,pad=0.15", "fc": _MARK, "ec": "none"},
            )

    def close_up(self, explanation: Explanation, peak_score: float, figure: Any) -> None:
        image, scores, spectrum = figure.subplots(1, 3, gridspec_kw={"width_ratios": (1, 1, 2.6)})
        shown, background = self._overview.shown, self._background
        chip = explanation.image[:, :, shown]
        # The overview's colours, scaled as one so that this chip's brightest pixel just fits.
        low, span = background.low[shown], 4 * background.spread[shown]
        brightest = max(np.nanmax((chip - low) / span), 0.1)
        self._show(image, _coloured(chip, low, low + brightest * span), interpolation="nearest")
        image.plot(*_outline(explanation.inside), color=_MARK, lw=1, scalex=False, scaley=False)
        image.set_title("Image", fontsize=10)
        limits = {"vmin": min(self._median_score, peak_score), "vmax": peak_score}
        self._show(scores, explanation.scores, cmap="inferno", interpolation="nearest", **limits)
        scores.set_title("Score", fontsize=10)
        self._spectrum(spectrum, explanation)

    def _spectrum(self, axes: Any, explanation: Explanation) -> None:
        bands, background = self._scene.bands, self._background
        by_wavelength = all(band.wavelength for band in bands)
        x = np.array([band.wavelength if by_wavelength else band.number for band in bands], float)
        order, few = np.argsort(x, kind="stable"), len(bands) <= 16
        step = np.median(np.diff(x[order])) if len(x) > 1 else 1.0
        # No line is drawn across bands that were dropped.
        gaps = np.flatnonzero((np.diff(x[order]) > 3 * step) & (not few)) + 1

        def line(values: np.ndarray) -> np.ndarray:
            return np.insert(values[order], gaps, np.nan)

        low, high, dots = line(background.low), line(background.high), "o" * few
        axes.fill_between(line(x), low, high, color="#ccc", lw=3 * few, label="Background range")
        axes.plot(line(x), line(explanation.surroundings), f"{dots}--k", lw=1, label="Surroundings")
        axes.plot(line(x), line(explanation.spectrum), f"{dots}-", color=_OBJECT, label="Object")
        for stretch in explanation.telling:
            ends = x[stretch.bands].min() - step / 3, x[stretch.bands].max() + step / 3
            axes.axvspan(*ends, color=_SHADE, alpha=0.35, lw=0, zorder=1.5)
        plain_axes(axes, "Wavelength (nm)" if by_wavelength else "Band", "Value")
        if few and not by_wavelength:
            axes.set_xticks(x)
        axes.legend(
            ncol=3, frameon=False, fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 0.98)
        )


def _coloured(image: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """RGBA, with nodata transparent."""
    scaled = np.clip((image - low) / np.where(high > low, high - low, 1), 0, 1) ** 0.75
    return np.dstack([np.nan_to_num(scaled), ~np.isnan(image[:, :, 0])])


def _outline(inside: np.ndarray) -> np.ndarray:
    """x and y (2, n) of the pixel edges round `inside`, with NaN between them."""
    padded, pieces = np.pad(inside, 1), []
    for axis, along in ((0, (1, 0)), (1, (0, 1))):
        rows, columns = np.nonzero(np.diff(padded, axis=axis))
        starts = np.column_stack([columns, rows]) - 0.5 - along
        pieces.append(np.stack([starts, starts + along, starts * np.nan], axis=1).reshape(-1, 2))
    return np.concatenate(pieces).T
