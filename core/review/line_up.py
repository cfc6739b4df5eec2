"""The order in which a review shows its objects, which changes with every verdict."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..learning.lesson import Lesson
from ..learning.prospects import Prospects

# So that a verdict stays quick, only so many objects from the top of a list are ranked again.
MOST_RANKED = 10_000
# An object from beyond the list comes up if it is this likely, and would be among the next so many.
_WORTH_A_LOOK, _NEXT = 0.2, 12


class LineUp:
    """Objects are known by an index, which goes by their rank. `order` has those on the list.

    `signs` are their verdicts, as for `Prospects`. `chances` is None while nothing is learnt.
    """

    def __init__(self, traits: Sequence[Any], signs: np.ndarray) -> None:
        self.order, self.signs = np.arange(len(signs)), signs
        # An object that was drawn stays beside the one that it was put in at.
        self._beside: dict[int, int] = {}
        self.chances: np.ndarray | None = None
        self.take_traits(traits)

    def take_traits(self, traits: Sequence[Any]) -> None:
        """Of all objects. Any new ones at the end are not yet on the list."""
        self.signs = np.pad(self.signs, (0, len(traits) - len(self.signs)))
        counts = np.ones(len(traits), bool)
        counts[self.order[(self.order >= MOST_RANKED) & (self.signs[self.order] == 0)]] = False
        self._prospects = Prospects([own if is_in else None for own, is_in in zip(traits, counts)])

    @property
    def lesson(self) -> Lesson:
        return self._prospects.lesson(self.signs)

    def learn(self) -> None:
        is_taught = self.signs[self._prospects.known].any()
        self.chances = self._prospects.chances(self.signs) if is_taught else None

    def coming_up(self, reserve: Collection[int]) -> list[int]:
        """Those of the `reserve` that have earned a place on the list."""
        if self.chances is None or not reserve:
            return []
        waiting = np.r_[self.order[self.signs[self.order] == 0], list(reserve)].astype(int)
        best = self._likeliest_first(waiting)[:_NEXT].tolist()
        return [own for own in best if own in reserve and self.chances[own] >= _WORTH_A_LOOK]

    def insert(self, row: int, indices: Sequence[int]) -> None:
        if row < len(self.order):
            before = int(self.order[row - 1]) if row else -1
            self._beside |= dict.fromkeys(indices, self._beside.get(before, before))
        self.order = np.insert(self.order, row, indices)

    def sort(self, staying: Collection[int]) -> None:
        """Objects with a verdict keep their rows, and so do those that are `staying`."""
        if self.chances is None:
            self.order = self._likeliest_first(self.order)
            return
        moves = (self.signs[self.order] == 0) & ~np.isin(self.order, list(staying))
        self.order = self.order.copy()
        self.order[moves] = self._likeliest_first(self.order[moves])

    def _likeliest_first(self, indices: np.ndarray) -> np.ndarray:
        chances = np.zeros(len(indices)) if self.chances is None else self.chances[indices]
        places = np.arange(len(self.signs))
        places[list(self._beside)] = list(self._beside.values())
        return indices[np.lexsort((indices, places[indices], -np.nan_to_num(chances)))]
