"""How far the earlier date lies from the later one: as a whole, and from place to place.

Both come from correlating their detail. A match must rest on many separate things, or one ship
that has moved would pass for a shift.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, NamedTuple

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import cdist

from ...runtime.monitor import Monitor
from ...spatial.edges import peak_of
from ...spatial.patch import Patch
from ...spatial.window import Window
from ..pyramid import Level
from .registered import Registered

# In pixels of the working resolution. The whole is matched in a few large chips.
FURTHEST, _LARGE_CHIP, _MOST_LARGE_CHIPS = 256, 384, 4
# Then small ones are matched on a lattice of at most so many along a side, within this reach.
_CHIP, _FEW_ACROSS, _MOST_ACROSS, _REACH = 48, 6, 16, 10
# Detail lies between these blurs, which tame speckle and light. It ends at so many usual ones.
_FINE, _COARSE, _STRONGEST, _COMPONENTS = 1.0, 13, 8.0, 2
# A match is so many standard deviations better than the others, and a small chip's correlates so.
_SURE, _LEAST_CORRELATION = 6.5, 0.4
# It rests on about so many squares, for the whole and for a chip.
_SUPPORT, _CHIP_SUPPORT = (16, 7.0), (8, 5.0)
# In pixels: the error of a chip's match, and what the difference of two dates does not forgive.
_MATCH_ERROR, TOLERATED = 0.4, 1.5
_FEWEST_CHIPS = 8


class Fit(NamedTuple):
    """The `earlier` date after a `shift` in columns and rows, which is None if nothing matches.

    That `varies` by up to so many pixels. Of the chips that match, this share is still `off`.
    """

    earlier: Registered
    shift: np.ndarray | None
    varies: float = 0.0
    off: float = 0.0


def fitted(earlier: Level, later: Level, monitor: Monitor) -> Fit:
    registered = Registered(earlier, later.resolution)
    whole = _shift_of_whole(registered, later, monitor)
    shift = np.zeros(2) if whole is None else whole
    registered = Registered(earlier, later.resolution, lambda _: shift)
    places, rest = _shifts_of_chips(registered, later, _FEW_ACROSS, monitor)
    if len(rest) >= _FEWEST_CHIPS and np.quantile(np.hypot(*rest.T), 0.8) > 2 * _MATCH_ERROR:
        places, rest = _shifts_of_chips(registered, later, _MOST_ACROSS, monitor)
        field = _smooth_field(places, rest)
        registered = Registered(earlier, later.resolution, lambda at: shift + field(at))
        shifts = shift + field(places)
        whole = shifts.mean(axis=0)
        rest = _shifts_of_chips(registered, later, _FEW_ACROSS, monitor)[1]
        off = np.mean(np.hypot(*rest.T) > TOLERATED) if len(rest) else 1
        return Fit(registered, whole, np.hypot(*(shifts - whole).T).max(), float(off))
    return Fit(registered, shift if len(rest) >= _FEWEST_CHIPS else whole)


def _shift_of_whole(earlier: Registered, later: Level, monitor: Monitor) -> np.ndarray | None:
    reach = min(FURTHEST, 3 * min(later.window.shape) // 5)
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    cells = list(later.window.tiles_from_corner(_LARGE_CHIP, _LARGE_CHIP))
    cells.sort(key=lambda cell: (-cell.size, np.random.default_rng(cell[:2]).random()))
    for cell in cells:
        monitor.check()
        if len(pairs) < _MOST_LARGE_CHIPS and (new := later.read(cell)).weight.any():
            old = earlier.read(cell.grow(reach))
            pairs += [(_detail(old), _detail(new))] if old.weight.any() else []
    if not (pairs and reach):
        return None
    sums = sum(_products(old, new) for old, new in pairs)
    # Chance grows with the root of the ground that overlaps.
    shared = sum(_products(*(date.any(axis=0, keepdims=True) for date in pair)) for pair in pairs)
    matches = np.asarray(sums / np.sqrt(np.maximum(shared, np.max(shared) / 4) + 1))
    shift = peak_of(matches)
    is_clear = matches.max() > _SURE * matches.std()
    is_inside = np.abs(shift).max() < reach - 1
    return shift if is_clear and is_inside and _is_supported(pairs, shift, *_SUPPORT) else None


def _shifts_of_chips(
    earlier: Registered, later: Level, across: int, monitor: Monitor
) -> tuple[np.ndarray, np.ndarray]:
    """The middles (n, 2) of those that match, and their shifts."""
    height, width = (min(_CHIP, side) for side in later.window.shape)
    lefts, tops = (
        np.linspace(0, side - chip, min(across, 2 * side // chip - 1)).astype(int).tolist()
        for side, chip in zip(later.window[2:], (width, height))
    )
    found = []
    for chip in (Window(left, top, width, height) for top in tops for left in lefts):
        monitor.check()
        old, new = _detail(earlier.read(chip.grow(_REACH))), _detail(later.read(chip))
        energies = _products(np.square(old), new != 0).clip(0) * np.square(new).sum()
        matches = _products(old, new) / np.sqrt(energies + 1e-3 * energies.max() + 1e-9)
        shift = peak_of(matches)
        # A road matches all along itself.
        is_far = np.hypot(*(np.indices(matches.shape).T - _REACH - shift[::-1]).T) > 3.5
        is_clear = matches.max() > max(_LEAST_CORRELATION, matches[is_far].max() / 0.8)
        if is_clear and _is_supported([(old, new)], shift, *_CHIP_SUPPORT):
            found.append([chip.left + width / 2, chip.top + height / 2, *shift])
    table = np.reshape(found, (-1, 4))
    return table[:, :2], table[:, 2:]


def _detail(patch: Patch) -> np.ndarray:
    """(components, rows, columns), in units of its usual size. It is 0 in gaps."""
    valid = (patch.weight > 0).astype(np.float32)[None]
    values = np.concatenate([np.where(valid, patch.values[:_COMPONENTS], 0), valid])
    fine = ndimage.gaussian_filter(values, (0, _FINE, _FINE), mode="constant", truncate=2)
    coarse = ndimage.uniform_filter(fine, (0, _COARSE, _COARSE), mode="constant")
    detail = (fine[:-1] / fine[-1].clip(1e-3) - coarse[:-1] / coarse[-1].clip(1e-3)) * valid
    some = np.abs(detail[:, valid[0] > 0][:, ::7])
    usual = np.quantile(some, 0.7, axis=1) if some.size else np.ones(len(detail))
    # What is left of an even patch is only rounding.
    usual = np.maximum(usual, 1e-3 * np.abs(values).max() + 1e-30)[:, None, None]
    return (detail / usual.astype(np.float32)).clip(-_STRONGEST, _STRONGEST)


def _products(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """Their sum, for each place at which the smaller lies within the larger."""
    shape = [fft.next_fast_len(side, real=True) for side in larger.shape[1:]]
    old, new = (fft.rfft2(part.astype(np.float32), shape) for part in (larger, smaller))
    rows, columns = np.subtract(larger.shape[1:], smaller.shape[1:]) + 1
    return fft.irfft2((old * new.conj()).sum(axis=0), shape)[:rows, :columns]


def _is_supported(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]], shift: np.ndarray, side: int, fewest: float
) -> bool:
    """Whether at least so many squares of this `side` share the match between them."""
    squares = []
    for old, new in pairs:
        height, width = new.shape[1:]
        left, top = (shift + (old.shape[1] - height) / 2).round().astype(int).clip(0)
        products = (old[:, top : top + height, left : left + width] * new).sum(axis=0)
        rows = np.add.reduceat(products, np.arange(0, height, side))
        squares += np.add.reduceat(rows, np.arange(0, width, side), axis=1).ravel().tolist()
    return bool(np.sum(squares) ** 2 > fewest * np.square(squares).sum())


def _smooth_field(places: np.ndarray, shifts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A Gaussian process, of the reach that best foretells each chip from the others."""
    middle, fits = np.median(shifts, axis=0), []
    spread, apart = np.square(shifts - middle).mean() + 0.1, cdist(places, places, "sqeuclidean")
    for reach in np.sqrt(apart.max()) / np.array([2, 4, 8, 16]):
        errors = np.full(len(places), _MATCH_ERROR**2)
        for _ in range(3):
            inverse = np.linalg.inv(spread * np.exp(-apart / (2 * reach**2)) + np.diag(errors))
            weights = inverse @ (shifts - middle)
            misses = np.hypot(*weights.T) / inverse.diagonal()
            # A chip that its neighbours contradict has matched the wrong thing.
            errors = _MATCH_ERROR**2 + np.square(np.maximum(misses - TOLERATED, 0))
        fits.append((misses.clip(max=2 * TOLERATED).mean(), reach, weights))
    _, reach, weights = min(fits, key=lambda fit: fit[0])
    return lambda at: (
        middle + spread * np.exp(-cdist(at, places, "sqeuclidean") / (2 * reach**2)) @ weights
    )
