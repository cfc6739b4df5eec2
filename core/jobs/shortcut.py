"""Choosing how a scene's pixels get their scores: by the full formula, a table or a screen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Callable

import numpy as np

from ..detectors.base import DEFAULT_SAMPLE_SIZE, DEFAULT_SEED
from ..detectors.model import Model
from ..raster.sampling import sample_of
from ..raster.scene import Scene
from ..raster.score_map import as_stored
from ..raster.values import is_scaled
from ..runtime.monitor import Monitor
from ..shortcuts.screen import Screen
from ..shortcuts.table import ScoreTable

# A smaller job takes about as long as preparing a shortcut would.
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
