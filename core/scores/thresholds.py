"""The three ways to choose a threshold. A pixel is flagged if its score is at least that."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from ..raster.values import Pixels
from ..runtime.monitor import Monitor, RxError
from ..runtime.parallel import piece
from ..scene.scene import Scene
from .score_map import METHOD_KEY, RANK_KEY

METHODS = ("percent", "score", "probability")
DEFAULT_TOP_PERCENT = 0.5
DEFAULT_PROBABILITY = 0.001
# The most scores held at once to find a quantile among.
MAX_HELD = 2_000_000
_DIGIT_BITS = 16


class AllAlike(RxError):
    """Every score is the same."""


def choose_threshold(scene: Scene, method: str, value: float | None, monitor: Monitor) -> float:
    if method == "percent":
        percent = DEFAULT_TOP_PERCENT if value is None else check_percent("VALUE", value)
        return for_top_percent(scene, percent, monitor)
    if method == "probability":
        return _for_false_alarms(scene, DEFAULT_PROBABILITY if value is None else value)
    if value is None or not math.isfinite(value):
        raise RxError("To threshold by score, give the lowest score to flag as VALUE.")
    return value


def _for_false_alarms(scene: Scene, probability: float) -> float:
    """The score that linear RX exceeds with this probability on a Gaussian background."""
    rank = scene.source.metadata.get(RANK_KEY, "")
    if not rank.isdecimal():
        method = scene.source.metadata.get(METHOD_KEY)
        origin = f"are other scores, from {method}" if method else "record no such origin"
        raise RxError(
            "A false-alarm probability needs the RXD scores of Linear RX, as only those follow a "
            f"known (χ²) distribution. These {origin}. Set METHOD to top percent or score."
        )
    if not 0 < probability < 1:
        raise RxError(f"A false-alarm probability must be between 0 and 1, not {probability:g}.")
    return float(chdtri(int(rank), probability))


def check_percent(name: str, percent: float) -> float:
    if not 0 < percent <= 100:
        raise RxError(f"{name} must be a percentage above 0 and at most 100, not {percent:g}.")
    return percent


def for_top_percent(scene: Scene, percent: float, monitor: Monitor) -> float:
    """The exact quantile. Pixels that tie with it go to whichever side is nearer `percent`."""
    search = _Search(scene)
    counts = search.histogram(monitor.part(0, 0.5))
    total = int(counts.sum())
    if not total:
        raise scene.no_valid_pixel()
    wanted = max(round(total * percent / 100), 1)
    score, above, tied = search.find(counts, wanted, monitor.part(0.5, 1))
    if tied == total > wanted:
        raise AllAlike(f"Every score is {score:g}, so there is no top percent. Check the input.")
    if above and above + tied - wanted > wanted - above:
        exact_type = np.float32 if np.float32(score) == score else np.float64
        score, tied = float(np.nextafter(exact_type(score), exact_type(np.inf))), 0
    if abs(above + tied - wanted) > max(0.1 * wanted, 1):
        monitor.warn(
            f"Many pixels have the same score, so {(above + tied) / total:.2%} are flagged "
            f"instead of {percent:g} %."
        )
    return score


class _Search:
    """Narrows a quantile down by the leading bits of the scores, 16 more with each pass."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._prefix, self._unknown_bits = 0, 64

    def _keys(self, pixels: Pixels) -> np.ndarray:
        """The scores that start with the bits known so far, as integers in the same order."""
        bits = np.add(pixels.spectra[:, 0], 0.0, dtype=np.float64).view(np.int64)  # −0 is 0.
        keys = (bits ^ (bits >> 63 | np.int64(-(2**63)))).view(np.uint64)
        if self._unknown_bits == 64:
            return keys
        return keys[keys >> np.uint64(self._unknown_bits) == np.uint64(self._prefix)]

    def histogram(self, monitor: Monitor) -> np.ndarray:
        counts = np.zeros(2**_DIGIT_BITS, np.int64)
        shift = np.uint64(self._unknown_bits - _DIGIT_BITS)

        def count(pixels: Pixels) -> np.ndarray:
            digits = (self._keys(pixels) >> shift).astype(np.uint16)
            return np.bincount(digits, minlength=len(counts))

        self._scene.stream(count, counts.__iadd__, monitor)
        return counts

    def find(self, counts: np.ndarray, rank: int, monitor: Monitor) -> tuple[float, int, int]:
        """The `rank`-th highest score, and how many are above it and equal to it."""
        above = 0
        while True:
            digit = len(counts) - 1 - int(np.searchsorted(counts[::-1].cumsum(), rank - above))
            above += int(counts[digit + 1 :].sum())
            self._prefix = self._prefix << _DIGIT_BITS | digit
            self._unknown_bits -= _DIGIT_BITS
            if not self._unknown_bits:
                return _score_of(self._prefix), above, int(counts[digit])
            if counts[digit] <= piece(MAX_HELD):
                break
            counts = self.histogram(monitor)
        parts: list[np.ndarray] = []
        self._scene.stream(self._keys, parts.append, monitor)
        keys = np.sort(np.concatenate(parts))
        key = keys[above - rank]
        return _score_of(int(key)), above + int((keys > key).sum()), int((keys == key).sum())


def _score_of(key: int) -> float:
    bits = key ^ (2**63 if key >= 2**63 else 2**64 - 1)
    return float(np.array(bits, np.uint64).view(np.float64))
