"""Which bands set an object apart, as numbers and in words."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..formats.bands import Band, name_bands
from ..numerics.chunks import sorted_by_column
from ..spatial.runs import Outlines

# The background's range, in percent of its pixels.
RANGE = (2, 98)
# Surroundings are probed this far outside an object's bounding box, if within reach of its peak.
_GAP, REACH = 3, 60
_SHARES = np.linspace(0, 1, 5)
_PROBES = np.array([(y, x) for y in _SHARES for x in _SHARES if {y, x} & {0, 1}])
_MAX_TELLING = 3


@dataclass(frozen=True)
class Range:
    """The background in each band. `spread` is like a standard deviation, and never 0."""

    low: np.ndarray
    median: np.ndarray
    high: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> Range:
        ordered = sorted_by_column(sample[:: len(sample) // 10_000 + 1]).astype(np.float64)
        places = np.array([RANGE[0], 50, RANGE[1]]) / 100 * (ordered.shape[1] - 1)
        below, above = (ordered[:, nearest(places).astype(int)] for nearest in (np.floor, np.ceil))
        low, median, high = (below + (above - below) * (places % 1)).T
        spread = np.where(high > low, (high - low) / 4, ordered.std(axis=1))
        return cls(low, median, high, np.where(spread > 0, spread, 1.0))


@dataclass(frozen=True)
class Stretch:
    """Neighbouring bands, as a slice, in which an object is `higher` or lower."""

    bands: slice
    higher: bool


@dataclass(frozen=True)
class Reason:
    """Why the `spectrum` of an object's peak stands out.

    If `outside_range`, the `telling` stretches are where it leaves the background's range most.
    Otherwise they are where it differs most from its `surroundings`.
    """

    spectrum: np.ndarray
    surroundings: np.ndarray
    telling: list[Stretch]
    outside_range: bool

    @classmethod
    def of_each(cls, probed: np.ndarray, background: Range) -> list[Reason]:
        """From the spectra (n, places, bands) at `peak_and_surroundings`."""
        spectra, around = probed[:, 0], np.sort(probed[:, 1:], axis=1)
        counts = np.count_nonzero(~np.isnan(around[:, :, :1]), axis=1)
        middle = np.stack([(counts - 1) // 2, counts // 2], axis=1)
        medians = np.take_along_axis(around, middle, axis=1).sum(axis=1) / 2
        surroundings = np.where(counts, medians, background.median)
        excess = spectra - np.minimum(np.maximum(spectra, background.low), background.high)
        # Noise in one band must not stand for a plain step in another.
        beyond = np.abs(excess / background.spread).max(axis=1)
        step = np.abs((spectra - surroundings) / background.spread).max(axis=1)
        is_outside = beyond > step / 4
        departures = np.where(is_outside[:, None], excess, spectra - surroundings)
        telling = strongest_stretches(np.nan_to_num(departures / background.spread))
        return list(map(cls, spectra, surroundings, telling, is_outside.tolist()))

    def in_words(self, bands: Sequence[Band]) -> str:
        other = "the background" if self.outside_range else "its surroundings"
        return in_words(self.telling, bands, other)


def in_words(telling: Sequence[Stretch], bands: Sequence[Band], other: str) -> str:
    """As in "Higher than the `other` in band 1"."""
    clauses: list[str] = []
    for word, higher in (("higher", True), ("lower", False)):
        phrases = [_phrase(bands[part.bands]) for part in telling if part.higher == higher]
        than = "" if clauses else f" than {other}"
        listed = " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))
        listed = re.sub(r", (?=\w+$)(?!\d)", " and ", listed)
        clauses += [f"{word}{than} in {listed}"] if phrases else []
    words = "; ".join(clauses)
    return words[:1].upper() + words[1:]


def peak_and_surroundings(outlines: Outlines, peaks: np.ndarray) -> np.ndarray:
    """Rows and columns (n, places, 2). A place that is out of reach lies far before the image."""
    first, last = (corner[:, None] for corner in outlines.boxes)
    around = (_PROBES * (last - first + 2 * _GAP)).astype(np.int64) + first - _GAP
    around[np.abs(around - peaks[:, None]).max(axis=2) > REACH] = -(2**31)
    return np.hstack([peaks[:, None], around])


def strongest_stretches(departures: np.ndarray) -> list[list[Stretch]]:
    """Where each of the `departures` (n, bands) is at least half its largest, weightiest first."""
    sizes, (count, bands) = np.abs(departures), departures.shape
    signs = np.sign(departures) * (sizes >= sizes.max(axis=1, keepdims=True) / 2)
    starts = np.flatnonzero(np.diff(signs, prepend=2))
    weights, (rows, firsts) = np.add.reduceat(sizes.ravel(), starts), np.divmod(starts, bands)
    ends = firsts + np.diff(starts, append=sizes.size)
    table = np.column_stack([rows, firsts, ends, signs.take(starts)])
    telling: list[list[Stretch]] = [[] for _ in range(count)]
    for row, first, end, sign in table[np.argsort(-weights, kind="stable")].astype(int).tolist():
        if sign and len(telling[row]) < _MAX_TELLING:
            telling[row].append(Stretch(slice(first, end), sign > 0))
    return telling


def _phrase(bands: Sequence[Band]) -> str:
    names = [band.name for band in bands if band.name not in ("", f"Band {band.number}")]
    # Programs call the first three bands red, green and blue, whatever else is known of them.
    if not names and all(band.is_visible and not band.wavelength for band in bands):
        return ", ".join(band.colour.lower() for band in bands)
    ends = [bands[0]] if len(bands) == 1 else [bands[0], bands[-1]]
    if all(band.wavelength for band in ends):
        detail = "–".join(f"{band.wavelength:.0f}" for band in ends) + " nm"
    else:
        detail = " to ".join(band.name for band in ends if band.name in names)
    return name_bands(bands) + (f" ({detail})" if detail else "")
