"""Scoring every pixel of a scene: by the full formula, a table of spectra or a screen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ..detectors.base import DEFAULT_SAMPLE_SIZE, DEFAULT_SEED
from ..detectors.features import FeatureMap
from ..detectors.model import Model
from ..raster.values import Pixels, is_scaled
from ..raster.writer import RasterOutput
from ..runtime.monitor import Monitor, RxError
from ..runtime.parallel import pipeline
from ..scene.sampling import sample_of
from ..scene.scene import BLOCK_PIXELS, Scene
from ..scores.score_map import RANK_KEY, SCORING_KEY, ScoreMap, as_stored, describe, writing_scores
from ..spatial.window import Window
from .screen import Screen

# A block takes about this many multiplications, so that progress moves and all cores have work.
_BLOCK_COST = 2e9


def block_pixels(features: FeatureMap, share: float = 1.0) -> int:
    """For pixels that take this `share` of the full formula's time."""
    cost = share * features.width * (features.width + features.bands)
    return int(np.clip(_BLOCK_COST / cost, 256, BLOCK_PIXELS))


def score_with(
    model: Model,
    scene: Scene,
    output: RasterOutput,
    monitor: Monitor,
    *,
    sample: np.ndarray | None,
    exact: bool,
) -> ScoreMap:
    """Write the scores of `scene`, which has the model's bands. `sample` is its survey's."""
    scoring = choose_scoring(model, scene, sample, monitor.part(0, 0.1), exact=exact)
    provenance, monitor = model.provenance, monitor.part(0.1, 1)
    settings = {**provenance.settings, **({"sigma": model.sigma} if model.sigma else {})}
    metadata = describe(provenance.method, settings, scene)
    metadata[SCORING_KEY] = scoring.way
    if settings.get("statistic") == "rxd":
        metadata[RANK_KEY] = str(provenance.rank)

    def compute(pixels: Pixels) -> tuple[Window, np.ndarray]:
        scores = as_stored(scoring.score(pixels.spectra))
        if np.isnan(scores).any():
            raise RxError(
                "Some values are too large to compute with. Leave fill values out (NODATA), "
                "or raise SIGMA."
            )
        return pixels.window, pixels.scatter(scores)

    with writing_scores(scene, output, metadata, monitor) as scores:
        most = block_pixels(model.features, scoring.cost)
        scene.stream(compute, scores.write, monitor, max_pixels=most)
    return scores


# Below this many pixels, the full formula is as quick as preparing a table or a screen.
FEWEST_PIXELS = 2**19


@dataclass(frozen=True)
class Scoring:
    """`score` takes spectra (n, bands). `way` is what the output's metadata says was done.

    `cost` is a pixel's time, as a share of the full formula's.
    """

    score: Callable[[np.ndarray], np.ndarray]
    way: str = "full formula"
    cost: float = 1.0


def choose_scoring(
    model: Model, scene: Scene, sample: np.ndarray | None, monitor: Monitor, *, exact: bool
) -> Scoring:
    """`sample` is the scene's, drawn with the model's seed, if a survey has one already."""
    full = Scoring(partial(model.score_rows, job_size=scene.job_size))
    if model.sigma is None or scene.job_size <= FEWEST_PIXELS:
        return full
    dtype, bands = scene.source.reader.dtype, len(scene.bands)
    if not exact and ScoreTable.suits(dtype, bands) and not is_scaled(scene.bands):
        return _by_table(full, scene, monitor)
    if exact or not Screen.suits(model):
        monitor.info("Scoring every pixel with the full formula.")
        return full
    return _screened(full, model, scene, sample, monitor)


def _by_table(full: Scoring, scene: Scene, monitor: Monitor) -> Scoring:
    table = ScoreTable(scene.source.reader.dtype, len(scene.bands))
    scene.stream(lambda pixels: table.note(pixels.spectra), lambda _: None, monitor.part(0, 0.3))
    monitor.info(f"Scoring the {table.count:,} distinct spectra once each, with the full formula.")
    table.fill(lambda spectra: as_stored(full.score(spectra)), monitor.part(0.3, 1))
    return Scoring(table, "full formula, by table", 0.1)


def _screened(
    full: Scoring, model: Model, scene: Scene, sample: np.ndarray | None, monitor: Monitor
) -> Scoring:
    if sample is None or len(sample) < DEFAULT_SAMPLE_SIZE:
        seed = model.provenance.settings.get("seed", DEFAULT_SEED)
        sample = sample_of(scene, DEFAULT_SAMPLE_SIZE, seed, monitor.part(0, 0.5))
    # After a survey of the background alone, the job's size is only a bound.
    if len(sample) < DEFAULT_SAMPLE_SIZE:
        return full
    screen = Screen.learn(model, sample, scene.job_size, monitor.part(0.5, 1))
    if screen is None:
        monitor.info("A screen would be poor here, so every pixel gets the full formula.")
        return Scoring(full.score, "full formula, as a screen failed its check")
    found = (
        f"full formula on {screen.full_share:.1%}, rank correlation {screen.correlation:.5f}, "
        f"in a sample of {len(sample):,} pixels"
    )
    monitor.info(
        f"Screening: the highest and the unfamiliar pixels get the full formula, and the rest a "
        f"close estimate ({found}). EXACT turns this off."
    )
    return Scoring(screen, f"screened: {found}", screen.cost)


# A table of float32 for spectra of this many bits takes 64 MB.
MAX_BITS = 24
_KEYS_AT_ONCE = 2**18


class ScoreTable:
    """For spectra (n, bands) of an integer type: `note` them all, `fill` it, and look them up.

    They are scored in the order of their values, so blocks and threads cannot change a bit.
    """

    def __init__(self, dtype: np.dtype, bands: int) -> None:
        self._dtype, self._bands = dtype.newbyteorder("="), bands
        self._occurs = np.zeros(256 ** (dtype.itemsize * bands), bool)
        self._scores = np.zeros(len(self._occurs), np.float32)

    @staticmethod
    def suits(dtype: np.dtype, bands: int) -> bool:
        return dtype.kind in "iu" and 8 * dtype.itemsize * bands <= MAX_BITS

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self._occurs))

    def note(self, spectra: np.ndarray) -> None:
        """Several threads may note at once."""
        self._occurs[self._keys(spectra)] = True

    def fill(self, score: Callable[[np.ndarray], np.ndarray], monitor: Monitor) -> None:
        def score_from(start: int) -> tuple[np.ndarray, np.ndarray]:
            keys = start + np.flatnonzero(self._occurs[start : start + _KEYS_AT_ONCE])
            return keys, score(self._spectra(keys))

        size = len(self._occurs)
        starts = ((start, start / size) for start in range(0, size, _KEYS_AT_ONCE))
        pipeline(starts, score_from, lambda scored: self._scores.put(*scored), monitor)

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        return self._scores.take(self._keys(spectra), mode="clip")

    def _keys(self, spectra: np.ndarray) -> np.ndarray:
        """The bits of all bands, side by side."""
        size = self._dtype.itemsize
        first, *others = spectra.astype(self._dtype, copy=False).view(f"u{size}").T
        keys = first.astype(np.uint32)
        for band in others:
            keys <<= 8 * size
            keys |= band
        return keys

    def _spectra(self, keys: np.ndarray) -> np.ndarray:
        shifts = 8 * self._dtype.itemsize * np.arange(self._bands)[::-1]
        return (keys >> shifts[:, None]).astype(self._dtype).T
