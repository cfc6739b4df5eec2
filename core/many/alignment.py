"""Fitting overlapping photos to each other, by the objects that they share.

Each photo is first turned by 180° if its ties say so. Then its places z move to (1 + a) z + t, with
the a and t that bring the ties together and stay nearest to the tags, by least squares.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..catalog.catalog import Catalog
from ..catalog.fields import CLEAR
from ..catalog.traits import traits_in
from ..formats.folders import in_short
from ..raster.photo_grid import PhotoGrid, metres_from
from ..runtime.monitor import Monitor
from .searching import Searched

# Each photo is compared with the next in time, and those nearest to these points of it.
_LOOKOUTS = np.array([(0.5, 0.2), (0.5, 0.8), (0.15, 0.5), (0.85, 0.5)])
# The usual errors: of a position in metres, of a heading in radians, and of a tie by the height.
_SHIFT, _TURN, _TIE = 2.0, 0.05, 0.01
_TIES_KEPT = 10


class _Link(NamedTuple):
    first: int
    second: int
    step: complex
    ties: dict[Signs, np.ndarray]


def align(
    searched: Sequence[Searched], unfit: Mapping[Path, set[int]], monitor: Monitor
) -> list[str]:
    """Give the photos their fitted grids and their blocks. Returns what the user should know.

    The objects of the numbers that are `unfit` in a stored file are no ties.
    """
    photos = [image for image in searched if isinstance(image.grid, PhotoGrid)]
    grids = [image.grid for image in photos if isinstance(image.grid, PhotoGrid)]

    @lru_cache(maxsize=64)
    def tie_points(index: int) -> TiePoints:
        photo = photos[index]
        return TiePoints.of(photo.objects(unfit.get(photo.stored, ())), grids[index])

    links, pairs = [], set[tuple[int, int]]()
    # A thermal photo's nearest is the colour photo of its moment, with which it can share no tie.
    for camera in {"", *(photo.camera for photo in photos)}:
        taken = [index for index, photo in enumerate(photos) if camera in ("", photo.camera)]
        pairs |= {(taken[a], taken[b]) for a, b in _neighbours([grids[i] for i in taken])}
    for done, (first, second) in enumerate(sorted(pairs)):
        step = _step(grids[first], grids[second])
        if _are_of_one_moment(photos[first], photos[second], step):
            links.append(_Link(first, second, step, _rig_ties(grids[first], step)))
        elif ties := ties_between(tie_points(first), tie_points(second), step):
            kept = {key: tied[:: len(tied) // _TIES_KEPT + 1].copy() for key, tied in ties.items()}
            links.append(_Link(first, second, step, kept))
        monitor.advance(done / len(pairs))
    signs = _signs(links, len(grids))
    fitting = [link for link in links if (signs[link.first], signs[link.second]) in link.ties]
    tied = {index for link in fitting for index in link[:2]}
    if fitting:
        turns, shifts, blocks = _fitted(fitting, signs, grids)
        for index in tied:
            photos[index].grid = grids[index].moved(turns[index] * signs[index], shifts[index])
            photos[index].block = int(blocks[index])
    turned = sorted(index for index in tied if signs[index] < 0)
    at_odds = sorted({index for link in links for index in link[:2]} - tied)
    unchecked = sorted(set(range(len(photos))) - tied - set(at_odds)) if turned else []
    notes = (
        (turned, "was 180° from what the overlapping photos show, and is corrected"),
        (at_odds, "contradicts an overlapping photo by 180°, but which is wrong cannot be told"),
        (unchecked, "may be 180° off too, but no overlapping photo shows it"),
    )
    return [
        f"The recorded heading of {in_short([photos[i].image.name for i in indices])} {fault}."
        for indices, fault in notes
        if indices
    ]


def _are_of_one_moment(first: Searched, second: Searched, step: complex) -> bool:
    """Whether two cameras of one drone took them together."""
    if first.camera == second.camera or not (first.facts.time and second.facts.time):
        return False
    seconds = np.datetime64(first.facts.time) - np.datetime64(second.facts.time)
    return abs(seconds.astype(int)) <= 1 and abs(step) < _SHIFT


def _rig_ties(grid: PhotoGrid, step: complex) -> dict[Signs, np.ndarray]:
    """The tags of one moment are off by the same, so those photos move together."""
    places = grid.on_ground(_LOOKOUTS * (grid.width, grid.height))
    return {(sign, sign): np.column_stack([places, places - sign * step]) for sign in (1, -1)}


def _step(first: PhotoGrid, second: PhotoGrid) -> complex:
    return complex(*metres_from(first.position, second.position))


def _neighbours(grids: Sequence[PhotoGrid]) -> list[tuple[int, int]]:
    """A few pairs for each photo, so that the time for each does not grow with their number."""
    if len(grids) < 2:
        return []

    def on_sphere(points: np.ndarray) -> np.ndarray:
        lon, lat = np.radians(points).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    centres = cKDTree(on_sphere(np.concatenate([grid.to_map(grid.centre) for grid in grids])))
    pairs = {(index - 1, index) for index in range(1, len(grids))}
    for index, grid in enumerate(grids):
        lookouts = on_sphere(grid.to_map(_LOOKOUTS * (grid.width, grid.height)))
        for nearest in centres.query(lookouts, 2)[1].tolist():
            other = nearest[nearest[0] == index]
            pairs.add((min(index, other), max(index, other)))
    reaches = [np.abs(grid.on_ground(grid.window.outline(1))).max() for grid in grids]
    return [
        (a, b) for a, b in sorted(pairs) if abs(_step(grids[a], grids[b])) < reaches[a] + reaches[b]
    ]


def _signs(links: Sequence[_Link], count: int) -> list[int]:
    """−1 for each photo that is to be turned. Tags that fit as well as anything else are kept."""
    votes = np.zeros(count)
    for link in (link for link in links if len(link.ties) == 1):
        votes[list(link[:2])] += next(iter(link.ties))
    # Two photos from nearly one place tell only whether they agree with each other.
    for link in (*links, *reversed(links)):
        ends = list(link[:2])
        fitting = [signs for signs in link.ties if (votes[ends] * signs >= 0).all()]
        if len(fitting) == 1:
            votes[ends] = np.where(votes[ends], votes[ends], fitting[0])
    return np.where(votes < 0, -1, 1).tolist()


def _fitted(
    links: Sequence[_Link], signs: Sequence[int], grids: Sequence[PhotoGrid]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each photo's 1 + a and t, and the block of photos that it is tied to."""
    columns, values, gaps, count = [], [], [], len(grids)
    for first, second, step, ties in links:
        headings = (signs[first], signs[second])
        here, there = (ties[headings] * headings).T
        weight, ones = 1 / (_TIE * grids[first].altitude), np.ones(len(here))
        columns.append(np.tile([first, second, count + first, count + second], len(here)))
        values.append(weight * np.column_stack([here, -there, ones, -ones]).ravel())
        gaps.append(weight * (there + step - here))
    gap = np.concatenate(gaps)
    cells = (np.arange(len(gap)).repeat(4), np.concatenate(columns))
    design = sparse.csr_matrix((np.concatenate(values), cells), (len(gap), 2 * count))
    trust = sparse.diags(np.repeat([_TURN**-2, _SHIFT**-2], count))
    solution = spsolve((design.conj().T @ design + trust).tocsc(), design.conj().T @ gap)
    ends = tuple(np.array([link[:2] for link in links]).T)
    graph = sparse.csr_matrix((np.ones(len(links)), ends), (count, count))
    return 1 + solution[:count], solution[count:], connected_components(graph, directed=False)[1]


# So many of each photo's first objects are tried, each with its most similar in the other.
_LEADING, _PARTNERS = 200, 3
# Tags may be off by these metres and this share of the height, and in heading and scale.
_TAGS_OFF, _TAGS_OFF_BY_HEIGHT, _MOST_TURN = 5.0, 0.1, 0.25
# Ties agree within this share of the height.
_AGREEMENT, _TRIALS, _LEAST_WEIGHT = 0.01, 600, 0.02
# Objects that stand out seldom agree by chance, so each counts twice. In a flock, where they do,
# more are needed, by the logarithm of the pairs that might.
_FEWEST, _IN_A_CROWD = 7, 3
Signs = tuple[int, int]


class TiePoints(NamedTuple):
    """`places` are as in `PhotoGrid.on_ground`."""

    places: np.ndarray
    traits: np.ndarray
    confidences: np.ndarray
    altitude: float

    @classmethod
    def of(cls, objects: Catalog, grid: PhotoGrid) -> TiePoints:
        rows = np.flatnonzero(grid.shows_ground(objects["centre"]))[:_LEADING]
        places, traits = grid.on_ground(objects["centre"][rows]), traits_in(objects["traits"])[1]
        return cls(places, traits[rows], objects["confidence"][rows], grid.altitude)


def ties_between(first: TiePoints, second: TiePoints, step: complex) -> dict[Signs, np.ndarray]:
    """The places (n, 2) of the ties in both photos, for each pair of headings that fits.

    A sign of −1 is a heading that is turned by 180°. `step` leads from camera to camera.
    """
    has_both = len(first.places) and len(second.places)
    if not has_both or first.traits[0].size != second.traits[0].size:
        return {}
    partners = np.argsort(cdist(first.traits, second.traits), axis=1, kind="stable")[:, :_PARTNERS]
    pairs = np.column_stack([np.arange(len(partners)).repeat(partners.shape[1]), partners.ravel()])
    places = np.column_stack([first.places[pairs[:, 0]], second.places[pairs[:, 1]]])
    chances = np.minimum(first.confidences[pairs[:, 0]], second.confidences[pairs[:, 1]])
    altitude, stand_out = max(first.altitude, second.altitude), chances >= CLEAR / 2
    fits, least = {}, float(_FEWEST)
    for signs in product((1, -1), (1, -1)):
        here, there = (places * signs + (0, step)).T
        near = np.flatnonzero(np.abs(here - there) < _TAGS_OFF + _TAGS_OFF_BY_HEIGHT * altitude)
        rows = near[_agreeing(here[near], there[near], chances[near], _AGREEMENT * altitude)]
        for side in (0, 1):
            rows = rows[np.unique(pairs[rows, side], return_index=True)[1]]
        # It takes one more tie to overrule the tags.
        support = len(rows) + stand_out[rows].sum() - 2 * (-1 in signs)
        fits[signs] = (support, chances[rows].sum(), places[rows])
        least = max(least, support / 2, _IN_A_CROWD * np.log1p(stand_out[near].sum()))
    best = max(weight for _, weight, _ in fits.values())
    return {
        (a, b): places
        for (a, b), (support, weight, places) in fits.items()
        if support >= least and weight >= best / 2
    }


def _agreeing(
    here: np.ndarray, there: np.ndarray, chances: np.ndarray, tolerance: float
) -> np.ndarray:
    """The best that one shift, turn and scale bring together, by RANSAC.

    They count by their `chances`, since a faint pattern such as waves may travel as a whole.
    """
    if not len(here):
        return np.zeros(0, bool)
    weights = (chances + _LEAST_WEIGHT) / (chances + _LEAST_WEIGHT).sum()
    one, other = np.random.default_rng(0).choice(len(here), (2, _TRIALS), p=weights)
    turns = (there[one] - there[other]) / (here[one] - here[other] + 1e-9)
    one, turns = (trials[np.abs(turns - 1) < _MOST_TURN, None] for trials in (one, turns))
    agree = np.abs(there[one] + turns * (here - here[one]) - there) < tolerance
    if not len(agree):
        return np.zeros(len(here), bool)
    return agree[(agree * weights).sum(axis=1).argmax()]
