"""Cells in a random order, of which the first have been checked by eye."""

from __future__ import annotations

import base64
import json
import math
import re
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..catalog.catalog import Catalog
from ..catalog.fields import CONFIRMED, UNSURE, new_uid
from ..formats.folders import in_short
from ..runtime.monitor import Monitor, RxError, how_many
from ..search.learning import Reranker, priors_of
from .cells import rows_holding
from .estimate import Estimate, estimate

DEFAULT_CELLS, MOST_CELLS = 30, 200_000
CELL_SIZES = (16, 20_000)
# A cell is so many times as wide as a usual target, within these pixels. But a large one must fit.
_TARGETS_ACROSS, _USUAL_SIZES, _FEWEST_ACROSS = 40, (160, 320), 3
_PREFIX, _MOST_BYTES, _LEADING = "a1", 2**26, 10
_ANEW = "Use the cells as they were drawn for this list, or draw new ones."


class Guide(NamedTuple):
    """A cell's chance follows those of its unjudged objects. What was `learnt` counts more:
    what a review leaves behind is faint, so the search ranks it low, but it is of the wanted kind.

    The share `by_area` is spread evenly, so that what the search cannot see is counted too.
    """

    learnt: float = 1.5
    by_area: float = 0.25

    def shares(self, cells: Catalog, objects: Catalog) -> np.ndarray:
        reranker, logits = Reranker(objects["traits"]), priors_of(objects)
        gains = reranker.classifier(objects.labels)(reranker.traits)
        logits[reranker.known] = reranker.priors + self.learnt * gains
        chances = expit(logits) * np.isin(objects.verdicts, ("", UNSURE))
        expected = np.bincount(rows_holding(cells, objects) + 1, chances, len(cells) + 1)[1:]
        even = cells.numbers("pixels") / cells.numbers("pixels").sum()
        guided = expected / expected.sum() if expected.any() else even
        return self.by_area * even + (1 - self.by_area) * guided


class Design(NamedTuple):
    """All that the draw fixed. The cells hold it, a piece each, so they stand alone.

    Each cell of the ground is in the `order`, with its share of the chance and its area.
    The list had these `images` and `leading` objects, and those `known` were confirmed.
    """

    size: int
    order: list[int]
    shares: list[float]
    areas: list[float]
    known: list[str]
    leading: list[str]
    images: list[str]

    @classmethod
    def draw(
        cls, cells: Catalog, objects: Catalog, shares: np.ndarray, size: int, seed: int
    ) -> Design:
        """Each is drawn when it arrives in the race that `estimate` describes."""
        shares, areas = (
            np.array([float(f"{value:.3g}") for value in values])
            for values in (shares, cells.numbers("pixels"))
        )
        order = np.argsort(np.random.default_rng(seed).exponential(1 / shares))
        known, leading = _keys(objects.take(objects.labels > 0)), _keys(objects.first(_LEADING))
        images = sorted(set(map(str, filter(None, [*cells["source"], *objects["source"]]))))
        arrays = (order.tolist(), shares[order].tolist(), areas[order].tolist())
        return cls(size, *arrays, known, leading, images)

    def pieces(self, count: int) -> list[str]:
        text = base64.b64encode(zlib.compress(json.dumps(self).encode())).decode()
        step = math.ceil(len(text) / count)
        return [f"{_PREFIX}:{count}:{text[i * step :][:step]}" for i in range(count)]


def _keys(objects: Catalog) -> list[str]:
    return [new_uid(record.identity.encode())[-10:] for record in objects]


def cell_size_for(objects: Catalog) -> int:
    """On a laptop's screen, the targets are then about ten pixels across or more."""
    targets = objects.take(objects.labels > 0) if (objects.labels > 0).any() else objects.first(20)
    side = math.sqrt(np.median(np.nan_to_num(targets.numbers("pixels"), nan=1).clip(1)))
    return round(max(np.clip(_TARGETS_ACROSS * side, *_USUAL_SIZES), _FEWEST_ACROSS * side))


@dataclass(frozen=True)
class Audit:
    """The `cells` that were drawn, in their order, and what was `found` in the first of them."""

    cells: Catalog
    design: Design
    found: np.ndarray

    @classmethod
    def of(cls, cells: Catalog) -> Audit:
        """From a layer of cells. Refuses one that would give a wrong estimate."""
        cells = cells.take(np.argsort(cells.numbers("order"), kind="stable"))
        pieces = [str(text).split(":") for text in cells["design"]]
        counts = {piece[1] for piece in pieces if len(piece) == 3 and piece[0] == _PREFIX}
        if not counts or "found" not in cells.columns:
            raise RxError(f"This layer holds no cells from Draw cells to check. {_ANEW}")
        drawn = min(int(count) if count.isdecimal() else 0 for count in counts)
        if missing := sorted(set(range(1, min(drawn, MOST_CELLS) + 1)) - set(cells["order"])):
            raise RxError(
                f"These cells were deleted or filtered out: {in_short(list(map(str, missing)))}. "
                f"Every drawn cell must stay, even one that is empty or not checked. {_ANEW}"
            )
        try:
            packed = base64.b64decode("".join(piece[2] for piece in pieces))
            stream = zlib.decompressobj()
            design = Design(*json.loads(stream.decompress(packed, _MOST_BYTES)))
            if not (stream.eof and len(cells) == drawn <= len(design.shares)):
                raise ValueError
        except (ValueError, TypeError, IndexError, zlib.error) as error:
            raise RxError(f'The cells\' field "design" is damaged or mixed. {_ANEW}') from error
        return cls(cells, design, _found_in(cells))

    @property
    def is_sweep(self) -> bool:
        return len(self.found) == len(self.design.order)

    @property
    def share_checked(self) -> float:
        return sum(self.design.areas[: len(self.found)]) / sum(self.design.areas)

    def check_list(self, objects: Catalog, monitor: Monitor) -> None:
        """The estimate builds on the verdicts at the draw, so the list must still have them."""
        design, verdicts = self.design, dict(zip(_keys(objects), objects.verdicts))
        judged = [verdicts.get(key) for key in design.known]
        kept = list(map(bool, judged)) or [key in verdicts for key in design.leading]
        if 2 * sum(kept) < len(kept):
            raise RxError(
                "These cells are of another list: this one lacks the objects or the verdicts that "
                f"they were drawn for, or a filter hides them. {_ANEW}"
            )
        if new := sorted(set(map(str, filter(None, objects["source"]))) - set(design.images)):
            raise RxError(f"These cells were drawn without {in_short(new)}. Draw new ones.")
        if lost := len(judged) - judged.count(CONFIRMED):
            no_longer = how_many(lost, "object is", "objects are")
            monitor.warn(f"{no_longer} no longer confirmed as at the draw, and so not counted.")

    def confirmed_since(self, objects: Catalog) -> np.ndarray:
        """How many were confirmed after the draw in each checked cell, and last in none of them."""
        confirmed, known = objects.take(objects.labels > 0), set(self.design.known)
        later = confirmed.take([key not in known for key in _keys(confirmed)])
        count = len(self.found)
        rows = rows_holding(self.cells.first(count), later)
        return np.bincount(rows % (count + 1), minlength=count + 1)

    def estimate(self, objects: Catalog) -> Estimate | None:
        """None until a cell is checked."""
        if not len(self.found):
            return None
        design, later = self.design, self.confirmed_since(objects)
        known = int((objects.labels > 0).sum() - later.sum())
        result = estimate(known, self.found, np.array(design.shares), np.array(design.areas))
        return result.at_least(known + int(max(self.found.sum(), later[:-1].sum()) + later[-1]))

    def in_words(self, result: Estimate | None) -> str:
        if result is None:
            return "No cell is checked yet, so there is no estimate."
        if self.is_sweep:
            return f"{result.low:,} in all: every cell was checked."
        return f"About {result.total:,.0f} in all (95\u00a0%: {result.low:,} to {result.high:,})."


def _found_in(cells: Catalog) -> np.ndarray:
    is_checked = np.array([cell.text("found").strip() != "" for cell in cells])
    for cell in cells.take(is_checked):
        if not re.fullmatch(r"\d{1,9}(\.0*)?", cell.text("found").strip()):
            raise RxError(
                f'Cell {cell["order"]} has {cell["found"]} in the field "found". Write a whole '
                "number from 0 up, or leave it empty until the cell is checked."
            )
    if not is_checked[: (count := is_checked.sum())].all():
        raise RxError(
            f"Cell {is_checked.argmin() + 1} is not checked, but later ones are. Cells out of "
            'order would bias the count: check it, and write 0 as "found" if it holds nothing.'
        )
    return np.array([float(value) for value in cells["found"][:count]]).astype(np.int64)
