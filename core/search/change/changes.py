"""Each candidate at both dates: whether it appeared, went or changed, and how much it matters."""

from __future__ import annotations

import numpy as np

from ...catalog.catalog import Catalog
from ...spatial.masks import dilated
from ...spatial.patch import Patch
from ..fitted_change import CHANGE_WEIGHTS
from ..growing import COLUMNS, ROWS
from ..penalties import Weather, ramp
from ..ranking import FITTED
from .difference import Difference

APPEARED, GONE, CHANGED = "appeared", "gone", "changed"
CHANGES = ("any", APPEARED, GONE)
# A candidate is probed so many times in each of these parts. Its ring is this wide.
_INSIDE, _AROUND = range(2)
_PROBES, _RING = 24, 3
# Steps of these shares of a square's sides fill it evenly.
_SCATTER = np.array([0.7549, 0.5698])
# It appeared if it stands out so many times more from its ring than before, and the reverse.
_CLEARLY_MORE = 1.5
# A candidate is small up to the first length in pixels, and not at all from the second.
_SMALL, _SPECK = (4, 7), 9
# Mass counts from this log₂ of a side, and up to this log of a difference.
_MASSIVE, _STRONG = 2.5, 2.5
# Squared differences below this are all alike. The usual one is about 1.
_FAINT = 0.3
# Two copies of an image are perfectly steady, which must not make any flaw in one a sure change.
_STEADIEST = 3.0
# A newcomer counts fully from this novelty on, and this log of its change over its ring's.
_WHOLLY_NEW, _CLEAR_OF_NOISE = 0.8, 2.0


def at_both_dates(
    candidates: Catalog, earlier: Patch, later: Patch, difference: Difference
) -> Catalog:
    """With these columns, from the two dates' components at the `probes_of` the candidates:

    earlier, later  its step (c,) from its ring at each date
    unrest          the variance of the difference inside it, and in its ring
    texture         the variance of the two dates in its ring
    """
    valid = ((earlier.weight > 0) & (later.weight > 0)).reshape(-1, 2, _PROBES, 1)
    old = (earlier.values.T @ difference.of_earlier).reshape(*valid.shape[:-1], -1)
    new = (later.values.T @ difference.of_later).reshape(*valid.shape[:-1], -1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * valid).sum(axis=2) / valid.sum(axis=2).clip(1)

    def variance(values: np.ndarray) -> np.ndarray:
        return mean(np.square(values - mean(values)[:, :, None])).sum(axis=2)

    def step(values: np.ndarray) -> np.ndarray:
        inside, around = mean(values).swapaxes(0, 1)
        return (inside - around) * valid.any(axis=2).all(axis=1)

    texture, unrest = (variance(old) + variance(new))[:, _AROUND], variance(new - old)
    return candidates.updated(earlier=step(old), later=step(new), unrest=unrest, texture=texture)


def with_changes(
    candidates: Catalog, to_bands: np.ndarray, size: float, weather: Weather
) -> Catalog:
    """With the kind of `change`, its `departure` in each band, and the `change_features` (n, 6).

    `to_bands` (bands, c) turns a difference back into one of the bands' logarithms. With a `size`,
    being larger than that gains nothing. The features are:

    logit      that which Detect anomalies would give it in the difference, less any penalty
    novelty    the share of its contrast that the other date lacks
    body       log₂ of its side, up to 3 pixels, since most specks are glints
    mass       its size times its difference. A wide change is no less real for being wide
    newcomer   it is small, new and even, on ground that is the same at both dates. Where all small
               things change, as in speckle or in a car park, one of them means little
    """
    earlier, later, unrest = candidates["earlier"], candidates["later"], candidates["unrest"]
    old, new, gap = (np.linalg.norm(step, axis=1) for step in (earlier, later, later - earlier))
    areas, novelty = candidates["area"], gap / (old + new + 1)
    steadiness = np.log((candidates["texture"] + _FAINT) / (unrest[:, _AROUND] + _FAINT))
    evenness = np.log((gap**2 + _FAINT / 3) / (unrest[:, _INSIDE] + _FAINT))
    body, side = (np.log2(areas.clip(max=most)) / 2 for most in (_SPECK, size**2 or np.inf))
    strength = np.log(np.linalg.norm(candidates["inside"], axis=1) + _FAINT)
    newcomer = ramp(steadiness, (0, _STEADIEST)) * ramp(evenness, (0, _STEADIEST))
    newcomer *= np.square(ramp(novelty, (0, _WHOLLY_NEW)) * body / np.log2(_SPECK) * 2)
    above_noise = np.log((gap + _FAINT) / np.sqrt(unrest[:, _AROUND] + _FAINT))
    newcomer *= np.square(ramp(above_noise, (0, _CLEAR_OF_NOISE)))
    # What is darker than before need not be a shadow.
    logits = FITTED.logits(candidates.updated(**{"no shadow": 0}), size)
    features = {
        "logit": logits - weather((later - earlier) @ to_bands.T, areas, evenness),
        "novelty": novelty,
        "body": body,
        "mass": (side - _MASSIVE).clip(0) * ramp(strength, (0, _STRONG)),
        "newcomer": newcomer * np.interp(np.log2(candidates["length"]), np.log2(_SMALL), (1, 0)),
        "bias": np.ones(len(candidates)),
    }
    are_clear = [new > _CLEARLY_MORE * old, old > _CLEARLY_MORE * new]
    return candidates.updated(
        change_features=np.column_stack([features[name] for name in CHANGE_WEIGHTS]),
        change=np.select(are_clear, [APPEARED, GONE], CHANGED),
        departure=candidates["inside"] @ to_bands.T,
    )


def probes_of(candidates: Catalog) -> np.ndarray:
    """The columns and rows at level 0 at which to read each candidate, and then its ring."""
    masks = candidates["mask"]
    near = dilated(masks)
    parts = (masks, dilated(near, _RING) & ~near)
    offsets = np.concatenate(list(map(_spread_in, parts)), axis=1)
    zooms = 2 ** candidates["level"][:, None, None]
    # Probes that share a coarse pixel are spread over it.
    within = np.arange(offsets.shape[1])[:, None] * _SCATTER % 1 - 0.5
    places = candidates["peak"][:, None, ::-1] + zooms * offsets
    places += np.round(zooms * within).astype(np.int64)
    return places.reshape(-1, 2)


def _spread_in(masks: np.ndarray) -> np.ndarray:
    """Columns and rows (n, `_PROBES`, 2) all through each mask, from its middle."""
    flat = masks.reshape(len(masks), -1)
    counts, cells = flat.sum(axis=1), np.append(np.flatnonzero(flat), 0) % flat.shape[1]
    nth = (counts[:, None] * (np.arange(_PROBES) + 0.5) / _PROBES).astype(np.intp)
    chosen = cells[(np.cumsum(counts) - counts)[:, None] + nth]
    return np.stack([COLUMNS.ravel()[chosen], ROWS.ravel()[chosen]], axis=-1)
