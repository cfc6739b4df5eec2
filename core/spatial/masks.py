"""Masks: grown and closed, their small patches, and their parts that reach the border."""

from __future__ import annotations

import math
from typing import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from .tile_store import TileStore
from .window import Window


def padded(masks: np.ndarray, margin: int) -> np.ndarray:
    """Several times quicker than `np.pad`."""
    *others, rows, columns = masks.shape
    wider = np.zeros((*others, rows + 2 * margin, columns + 2 * margin), bool)
    wider[..., margin : margin + rows, margin : margin + columns] = masks
    return wider


def dilated(masks: np.ndarray, steps: int = 1) -> np.ndarray:
    """`masks` (..., rows, columns), each with all that lies within so many `steps`."""
    return _spread(padded(masks, steps), steps)[..., steps:-steps, steps:-steps].copy()


def closed(mask: np.ndarray, steps: int) -> np.ndarray:
    """With the notches filled that a square reaching so many `steps` does not fit into."""
    outside = ~_spread(padded(mask, 2 * steps), steps)
    return ~_spread(outside, steps)[2 * steps : -2 * steps, 2 * steps : -2 * steps]


def joined_to_middle(masks: np.ndarray) -> np.ndarray:
    """Of each of a stack (..., side, side), the middle pixel with all that joins it.

    A row of up to 32 pixels is the bits of one number, which is far quicker than labelling.
    """
    side = masks.shape[-1]
    wide = np.zeros((masks.size // side**2, side + 1, 32), bool)
    wide[:, :side, :side] = masks.reshape(-1, side, side)
    allowed, middle = np.packbits(wide.ravel(), bitorder="little").view("<u4"), 1 << side // 2
    region, count = np.zeros_like(allowed), 0
    region[side // 2 :: side + 1] = middle
    allowed |= region
    while count < (count := int(region.sum(dtype=np.int64))):
        for _ in range(4):
            across = region | region + region | region >> np.uint32(1)
            region = across.copy()
            region[1:] |= across[:-1]
            region[:-1] |= across[1:]
            region &= allowed
    bits = np.unpackbits(region.view(np.uint8), bitorder="little").view(bool).reshape(wide.shape)
    return np.ascontiguousarray(bits[:, :side, :side]).reshape(masks.shape)


def _spread(masks: np.ndarray, steps: int) -> np.ndarray:
    """A dilation that holds further than `steps` from the edges.

    All rows are treated as one line. On small masks, that is several times as quick as SciPy.
    """
    line, width = masks.ravel(), masks.shape[-1]
    for stride in (1, width):
        length = 1
        while length < 2 * steps + 1:
            more = min(length, 2 * steps + 1 - length)
            line, length = line[: -more * stride] | line[more * stride :], length + more
    spread, start = np.zeros(masks.size, bool), steps * (width + 1)
    spread[start : start + len(line)] = line
    return spread.reshape(masks.shape)


EIGHT_NEIGHBOURS = np.ones((3, 3), bool)


def specks(mask: np.ndarray, length: int, without: np.ndarray) -> np.ndarray:
    """The patches of `mask` that span at most `length` pixels, and hold no pixel of `without`."""
    if not (mask & ~without).any():
        return np.zeros_like(mask)
    labels, _ = ndimage.label(mask, EIGHT_NEIGHBOURS)
    spans = [max(r.stop - r.start, c.stop - c.start) for r, c in ndimage.find_objects(labels)]
    is_speck = np.array([False, *(span <= length for span in spans)])
    is_speck[labels[without]] = False
    return is_speck[labels]


def thin_specks(
    mask: np.ndarray, length: int, depth: float, beside: np.ndarray | None = None
) -> np.ndarray:
    """The `specks` whose every pixel lies within `depth` of one `beside` them, or not in `mask`."""
    beside = ~mask if beside is None else beside
    short = specks(mask, length, np.zeros_like(mask)) if beside.any() else np.zeros_like(mask)
    deep = _farther_than(depth, beside, short)
    return specks(short, length, deep) if deep.any() else short


def near(mask: np.ndarray, distance: float) -> np.ndarray:
    """`mask` with the pixels within `distance` of it."""
    square = ndimage.maximum_filter(mask, 2 * int(distance) + 1, mode="constant")
    return square & ~_farther_than(distance, mask, square)


def _farther_than(distance: float, others: np.ndarray, among: np.ndarray) -> np.ndarray:
    """A distance transform would measure every pixel, and those `among` are few."""
    far, reach = np.zeros_like(among), int(distance)
    rows, columns = np.nonzero(among & ~others)
    if not len(rows):
        return far
    counts = np.pad(others, ((reach, reach), (reach + 1, reach))).cumsum(axis=1, dtype=np.int32)
    for down in sorted(range(-reach, reach + 1), key=abs):
        across, row = int(math.sqrt(distance**2 - down**2)), rows + reach + down
        alone = counts[row, columns + reach + 1 + across] == counts[row, columns + reach - across]
        rows, columns = rows[alone], columns[alone]
    far[rows, columns] = True
    return far


_SIDE = 512


def joined_to_border(window: Window, mask_in: Callable[[Window], np.ndarray]) -> TileStore:
    """`mask_in` gives any part of a mask that covers `window`. Pixels join along their sides."""
    # The patches on the tiles' rims are the nodes of a graph, in which 0 is the border itself.
    nodes: dict[Window, tuple[int, np.ndarray]] = {}
    links, count = [np.zeros((1, 2), np.int64)], 1
    above, before = np.zeros(window.width, np.int64), np.zeros(0, np.int64)
    for tile in window.tiles_from_corner(_SIDE, _SIDE):
        labels = ndimage.label(mask_in(tile))[0]
        rims = labels[0], labels[-1], labels[:, 0], labels[:, -1]
        on_rims = np.unique(np.concatenate([[0], *rims]))
        top, bottom, left, right = (
            np.where(rim > 0, count + np.searchsorted(on_rims, rim), -1) for rim in rims
        )
        columns = tile.within(window)[1]
        pairs = [(top, above[columns]), (left, before if tile.left > window.left else 0)]
        pairs += [(bottom, 0)] if tile.bottom == window.bottom else []
        pairs += [(right, 0)] if tile.right == window.right else []
        met = np.concatenate([np.column_stack(np.broadcast_arrays(*pair)) for pair in pairs])
        links.append(np.unique(met[(met >= 0).all(axis=1)], axis=0))
        nodes[tile], above[columns], before = (count, on_rims), bottom, right
        count += len(on_rims)
    ends = np.concatenate(links).T
    graph = sparse.coo_matrix((np.ones(len(ends[0]), bool), tuple(ends)), (count, count))
    groups = connected_components(graph, directed=False)[1]

    def compute(tile: Window) -> np.ndarray:
        first, on_rims = nodes[tile]
        labels, patches = ndimage.label(mask_in(tile))
        is_joined = np.zeros(patches + 1, bool)
        is_joined[on_rims] = groups[first : first + len(on_rims)] == groups[0]
        return is_joined[labels]

    return TileStore(window, (_SIDE, _SIDE), compute, False, bool)
