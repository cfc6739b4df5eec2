"""How many scores lie at or above each of a ladder of thresholds."""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ..formats.opening import open_source
from ..raster.values import Pixels
from ..runtime.monitor import Monitor, RxError
from ..scene.scene import Scene
from ..scene.spot_checks import glance
from ..scores.thresholds import DEFAULT_TOP_PERCENT

STEPS = 300


@dataclass(frozen=True)
class Histogram:
    """`flagged[i]` of the `total` pixels score `thresholds[i]` or more.

    The thresholds run from about the median to the highest score, and spread out as the tail does.
    """

    thresholds: np.ndarray
    flagged: np.ndarray
    total: int

    @classmethod
    def of(cls, path: str, monitor: Monitor) -> Histogram:
        with closing(open_source(path)) as source:
            scene, peaks = Scene.of_scores(source), list[float]()
            sample = glance(scene, monitor.part(0, 0.1)).astype(float)
            median, high = np.quantile(sample, [0.5, 0.99])
            scene.stream(_highest, peaks.append, monitor.part(0.1, 0.5))
            if not max(peaks) > median:
                raise RxError("Most pixels share the highest score, so no threshold can part them.")
            scale = (high if high > median else max(peaks)) - median
            rises = np.sinh(np.linspace(0, np.arcsinh((max(peaks) - median) / scale), STEPS))
            # Short numbers, so that the one shown is the one used.
            digits = int(np.ceil(-np.log10(scale * rises[1])))
            thresholds = np.floor((median + scale * rises) * 10.0**digits) / 10.0**digits
            counts = np.zeros(STEPS + 1, np.int64)

            def count(pixels: Pixels) -> np.ndarray:
                steps = np.searchsorted(thresholds, pixels.spectra[:, 0].astype(float), "right")
                return np.bincount(steps, minlength=STEPS + 1)

            scene.stream(count, counts.__iadd__, monitor.part(0.5, 1))
        return cls(thresholds, counts[::-1].cumsum()[-2::-1], int(counts.sum()))

    @property
    def default_step(self) -> int:
        return int(np.abs(self.flagged - self.total * DEFAULT_TOP_PERCENT / 100).argmin())

    @property
    def heights(self) -> np.ndarray:
        """Of each step's bar, from 0 to 1 on a logarithmic scale."""
        logs = np.log1p(self.flagged - np.append(self.flagged[1:], 0))
        return logs / logs.max()

    def in_words(self, step: int) -> str:
        flagged = int(self.flagged[step])
        return (
            f"Scores of {self.thresholds[step]:.10g} or more: {flagged:,} pixels "
            f"({100 * flagged / self.total:.3g} %)"
        )


def _highest(pixels: Pixels) -> float:
    return float(pixels.spectra.max()) if pixels.spectra.size else -np.inf
