"""How a review is going: what it has found, and what is still to come from its list."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..catalog.fields import UNSURE
from ..runtime.monitor import how_many
from ..search.learning import AHEAD
from .queue import ReviewQueue

# Fewer looks than this do not tell that a list is used up.
_RECENT = 10


class Outlook(NamedTuple):
    """How many were `found` after each look, and the chances of the objects that come next."""

    found: np.ndarray
    ahead: np.ndarray
    left: int

    @classmethod
    def of(cls, queue: ReviewQueue) -> Outlook:
        judged, rows = queue.objects(queue.is_judged), queue.open_rows()
        ahead = queue.chances(rows[:AHEAD])
        ahead = ahead[:0] if np.isnan(ahead).any() else ahead
        order = np.argsort([str(time or "") for time in judged["reviewed_at"]], kind="stable")
        return cls(np.cumsum(judged.labels[order] > 0), ahead, len(rows))

    def _found_in_last(self, looks: int) -> int:
        return int(np.diff(self.found, prepend=0)[-looks:].sum())

    @property
    def so_far(self) -> str:
        looks = len(self.found)
        text = f"{self._found_in_last(looks):,} found in {how_many(looks, 'look')}"
        if looks > _RECENT:
            text += f", {self._found_in_last(_RECENT)} in the last {_RECENT}"
        return f"{text if looks else 'No verdicts yet'}. {self.left:,} left."

    @property
    def to_come(self) -> str:
        """A list cannot know what it has no outline for, so it never says that all are found."""
        if len(self.found) >= _RECENT and not self.found[-1]:
            return "If you see one on the map, Add it to teach the list."
        expected, among = round(self.ahead.sum()), f"in the next {len(self.ahead)}"
        if expected:
            return f"Expect about {expected} more {among}."
        if not self.left or (len(self.found) >= _RECENT and not self._found_in_last(_RECENT)):
            return "The list is used up. Audit to count what it missed."
        return f"Probably none {among}." if len(self.ahead) else ""


def tallies(queue: ReviewQueue, keys: Mapping[str, str]) -> str:
    """Of each category, with its key among the `keys`, and of the unsure."""
    judged = queue.objects(queue.is_judged)
    counts = Counter(str(name or "").strip() for name in judged["category"][judged.labels > 0])
    parts = [f"{name} ({key}): {counts[name]:,}" for key, name in sorted(keys.items())]
    unsure = np.count_nonzero(judged.verdicts == UNSURE)
    return " · ".join([*parts, f"unsure: {unsure:,}"] if unsure else parts)
