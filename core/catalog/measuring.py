"""What objects look like in their image, measured on all of them in one pass over it."""

from __future__ import annotations

import sys
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import group_weights
from ..runtime.monitor import Monitor
from ..runtime.parallel import piece
from ..scene.spot_checks import Probe, read_probes
from ..spatial.runs import ROW, Outlines, positions_of_runs
from .catalog import Catalog
from .close_ups import ImageView
from .fields import THERMAL_FIELDS
from .reasons import Reason, peak_and_surroundings
from .traits import MAX_COLOURS, Silhouettes, colours_of, looks_of, unscaled_traits

_VALUES_AT_ONCE, _OBJECTS_AT_ONCE = 125_000, 2000


class Appearance:
    """Some objects in their image. Each public method measures the column of its name.

    Their probes are read together, so that no tile is decoded twice. Those for the traits and the
    look are many, so they are read only if these are among the `names` that will be asked for.
    """

    def __init__(
        self, catalog: Catalog, view: ImageView, names: Collection[str], monitor: Monitor
    ) -> None:
        self._view, outlines = view, catalog.outlines or Outlines.of([])
        self._shapes, bands = Silhouettes.of(outlines), len(view.scene.bands)
        groups, corner = group_weights(bands, MAX_COLOURS), view.scene.window[1::-1]
        conversions = {
            "features": lambda spectra: colours_of(spectra, view.background),
            "look": lambda spectra: product(spectra.astype(float), groups),
        }
        self._probes = {
            name: Probe(self._shapes.places + corner, bands, convert)
            for name, convert in conversions.items()
            if name in names
        }
        if "peak_temp_c" in names:
            inside = np.column_stack(np.divmod(positions_of_runs(outlines.runs), ROW))
            self._probes["inside"] = Probe(inside + corner, bands)
        self._probes["why"] = Probe(peak_and_surroundings(outlines, catalog.peaks) + corner, bands)
        if view.kept is None or not view.kept.has_spectra:
            read_probes(view.scene, list(self._probes.values()), monitor)
            return
        for probe in self._probes.values():
            probe.take(probe.positions, view.kept.spectra_at(*np.divmod(probe.positions, ROW)))

    def spectrum(self) -> np.ndarray:
        """Of the peak."""
        return self._probes["why"].values[:, 0]

    def why(self) -> list[str]:
        reasons = Reason.of_each(self._probes["why"].values, self._view.background)
        return [sys.intern(reason.in_words(self._view.scene.bands)) for reason in reasons]

    def peak_temp_c(self) -> np.ndarray:
        """That of the hottest pixel, or of the coldest if the object is a cold spot."""
        counts, pixels = self._probes["inside"].values[:, 0], self._shapes.pixels
        reasons = Reason.of_each(self._probes["why"].values, self._view.background)
        is_cold = [reason.spectrum[0] < reason.surroundings[0] for reason in reasons]
        low, high = (end.reduceat(counts, np.cumsum(pixels) - pixels) for end in (np.fmin, np.fmax))
        celsius = self._view.scene.source.celsius
        assert celsius  # nosec B101
        return celsius(np.where(is_cold, low, high)).round(2)

    def features(self) -> np.ndarray:
        """The traits (n, k) before they are scaled."""
        return unscaled_traits(self._shapes, self._probes["features"].values)

    def look(self) -> list[str]:
        return looks_of(self._shapes, self._probes["look"].values)


def measured(catalog: Catalog, view: ImageView, monitor: Monitor, *further: str) -> Catalog:
    """With those of its fields that `Appearance` measures, and these `further` columns of that.

    Its outlines are on the grid of the view's scene.
    """
    if view.scene.source.celsius:
        catalog = replace(catalog, kinds={**catalog.kinds, **THERMAL_FIELDS})
    names = (catalog.kinds.keys() & vars(Appearance).keys()) | set(further)
    at_once = piece(min(_VALUES_AT_ONCE // len(view.scene.bands) + 1, _OBJECTS_AT_ONCE))
    # In the order in which the image is read.
    order, parts = np.lexsort(catalog.peaks.T[::-1]), []
    for start in range(0, len(order), at_once):
        appearance = Appearance(catalog.take(rows := order[start:][:at_once]), view, names, monitor)
        parts.append(Catalog(rows).updated(**{name: getattr(appearance, name)() for name in names}))
        monitor.advance(min((start + at_once) / len(order), 1))
    return catalog.updated(**Catalog.joined(parts).take(np.argsort(order)).columns)
