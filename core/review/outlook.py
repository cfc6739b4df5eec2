"""How a review is going, and whether it is worth going on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..search.learning import AHEAD
from .queue import ReviewQueue

# Fewer looks than this do not tell that a list is spent.
_RECENT = 10


class Outlook(NamedTuple):
    """How many were `found` after each look, and the chances of the objects that come next."""

    found: np.ndarray
    ahead: np.ndarray
    left: int

    @classmethod
    def of(cls, queue: ReviewQueue) -> Outlook:
        labels, rows = queue.labels, queue.open_rows()
        ahead = queue.chances(rows[:AHEAD])
        ahead = ahead[:0] if np.isnan(ahead).any() else ahead
        return cls(np.cumsum(labels[labels != 0] > 0), ahead, len(rows))

    def _found_in_last(self, looks: int) -> int:
        return int(np.diff(self.found, prepend=0)[-looks:].sum())

    @property
    def so_far(self) -> str:
        looks = len(self.found)
        text = f"{self._found_in_last(looks):,} found in {looks:,} look{'s' * (looks != 1)}"
        if looks > _RECENT:
            text += f", {self._found_in_last(_RECENT)} in the last {_RECENT}"
        return f"{text}. {self.left:,} left."

    @property
    def to_come(self) -> str:
        if not len(self.ahead):
            return ""
        if len(self.found) >= _RECENT and not self.found[-1]:
            return "If you see one on the map, Add it to teach the list."
        expected, among = round(self.ahead.sum()), f"in the next {len(self.ahead)}"
        if expected:
            return f"Expect about {expected} more {among}."
        is_spent = len(self.found) >= _RECENT and not self._found_in_last(_RECENT)
        return f"Probably none {among}{': you could stop' * is_spent}."
