"""Ties between two photos: objects that look alike, and lie in the same pattern in both."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..catalog.catalog import Catalog
from ..catalog.fields import CLEAR
from ..catalog.traits import traits_in
from ..raster.photo_grid import PhotoGrid

# So many of each photo's first objects are tried, each with its most similar in the other.
_LEADING, _PARTNERS = 200, 3
# Tags may be off by these metres and this share of the height, and in heading and scale.
_TAGS_OFF, _TAGS_OFF_BY_HEIGHT, _MOST_TURN = 5.0, 0.1, 0.25
# Ties agree within this share of the height.
_AGREEMENT, _TRIALS = 0.01, 600
# Objects that stand out clearly seldom agree by chance, so each counts twice.
_FEWEST = 7
Signs = tuple[int, int]


class TiePoints(NamedTuple):
    """`places` are as in `PhotoGrid.on_ground`."""

    places: np.ndarray
    traits: np.ndarray
    weights: np.ndarray
    altitude: float

    @classmethod
    def of(cls, objects: Catalog, grid: PhotoGrid) -> TiePoints:
        rows = np.flatnonzero(grid.shows_ground(objects["centre"]))[:_LEADING]
        weights = 1 + (objects["confidence"][rows] >= CLEAR)
        traits = traits_in(objects["traits"])[1][rows]
        return cls(grid.on_ground(objects["centre"][rows]), traits, weights, grid.altitude)


def ties_between(first: TiePoints, second: TiePoints, step: complex) -> dict[Signs, np.ndarray]:
    """The places (n, 2) of the ties in both photos, for each pair of headings that fits.

    A sign of −1 is a heading that is turned by 180°. `step` leads from camera to camera.
    """
    if (
        not (len(first.places) and len(second.places))
        or first.traits[0].size != second.traits[0].size
    ):
        return {}
    partners = np.argsort(cdist(first.traits, second.traits), axis=1, kind="stable")[:, :_PARTNERS]
    pairs = np.column_stack([np.arange(len(partners)).repeat(partners.shape[1]), partners.ravel()])
    places = np.column_stack([first.places[pairs[:, 0]], second.places[pairs[:, 1]]])
    weights = np.minimum(first.weights[pairs[:, 0]], second.weights[pairs[:, 1]])
    altitude, fits = max(first.altitude, second.altitude), {}
    for signs in product((1, -1), (1, -1)):
        here, there = (places * signs + (0, step)).T
        near = np.flatnonzero(np.abs(here - there) < _TAGS_OFF + _TAGS_OFF_BY_HEIGHT * altitude)
        rows = near[_agreeing(here[near], there[near], _AGREEMENT * altitude)]
        for side in (0, 1):
            rows = rows[np.unique(pairs[rows, side], return_index=True)[1]]
        fits[signs] = (weights[rows].sum(), places[rows])
    least = max(_FEWEST, max(support for support, _ in fits.values()) / 2)
    return {(a, b): own for (a, b), (support, own) in fits.items() if support >= least}


def _agreeing(here: np.ndarray, there: np.ndarray, tolerance: float) -> np.ndarray:
    """The most that one shift, turn and scale bring together, by RANSAC."""
    if not len(here):
        return np.zeros(0, bool)
    one, other = np.random.default_rng(0).integers(len(here), size=(2, _TRIALS))
    turns = (there[one] - there[other]) / (here[one] - here[other] + 1e-9)
    one, turns = (own[np.abs(turns - 1) < _MOST_TURN, None] for own in (one, turns))
    agree = np.abs(there[one] + turns * (here - here[one]) - there) < tolerance
    return agree[agree.sum(axis=1).argmax()] if len(agree) else np.zeros(len(here), bool)
