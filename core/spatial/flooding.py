"""The parts of a mask that are joined to its border, found a tile at a time."""

from __future__ import annotations

from typing import Callable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from .tile_cache import TileCache
from .window import Window

_SIDE = 512


def joined_to_border(window: Window, mask_in: Callable[[Window], np.ndarray]) -> TileCache:
    """`mask_in` gives any part of a mask that covers `window`. Pixels join along their sides."""
    # The patches on the tiles' rims are the nodes of a graph, in which 0 is the border itself.
    nodes: dict[Window, tuple[int, np.ndarray]] = {}
    links, count = [np.zeros((1, 2), np.int64)], 1
    above, before = np.zeros(window.width, np.int64), np.zeros(0, np.int64)
    for tile in window.tiles(_SIDE, _SIDE):
        labels = ndimage.label(mask_in(tile))[0]
        rims = labels[0], labels[-1], labels[:, 0], labels[:, -1]
        own = np.unique(np.concatenate([[0], *rims]))
        top, bottom, left, right = (
            np.where(rim > 0, count + np.searchsorted(own, rim), -1) for rim in rims
        )
        columns = tile.within(window)[1]
        pairs = [(top, above[columns]), (left, before if tile.left > window.left else 0)]
        pairs += [(bottom, 0)] * (tile.bottom == window.bottom)
        pairs += [(right, 0)] * (tile.right == window.right)
        met = np.concatenate([np.column_stack(np.broadcast_arrays(*pair)) for pair in pairs])
        links.append(np.unique(met[(met >= 0).all(axis=1)], axis=0))
        nodes[tile], above[columns], before = (count, own), bottom, right
        count += len(own)
    ends = np.concatenate(links).T
    graph = sparse.coo_matrix((np.ones(len(ends[0]), bool), tuple(ends)), (count, count))
    groups = connected_components(graph, directed=False)[1]

    def compute(tile: Window) -> np.ndarray:
        first, own = nodes[tile]
        labels, patches = ndimage.label(mask_in(tile))
        is_joined = np.zeros(patches + 1, bool)
        is_joined[own] = groups[first : first + len(own)] == groups[0]
        return is_joined[labels]

    return TileCache(window, (_SIDE, _SIDE), compute, False, bool)
