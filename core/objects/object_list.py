"""A ranked list of objects, kept in a scratch database so that there may be any number."""

from __future__ import annotations

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Callable, NamedTuple

import numpy as np
from scipy.special import expit

from ..raster.positions import ROW
from ..runtime.errors import unwritable
from ..runtime.staging import Staging
from ..scene.scene import Scene
from ..scores.lineage import Lineage
from .labelling import Objects

# An object of this confidence or more stands out clearly.
CLEAR = 0.5
_IN_ORDER = "SELECT * FROM objects ORDER BY merit DESC, position LIMIT ? OFFSET ?"
_BY_POSITION = (
    "SELECT * FROM (SELECT * FROM objects ORDER BY merit DESC, position LIMIT ?) ORDER BY position"
)


@dataclass(frozen=True)
class Anomaly:
    """`row` and `column` are those of the peak. `runs` (n, 3) are row, first and end column."""

    rank: int
    peak_score: float
    mean_score: float
    pixels: int
    row: int
    column: int
    runs: np.ndarray
    why: str = ""
    confidence: float | None = None
    uid: str = ""
    traits: str = ""
    change: str = ""

    @property
    def position(self) -> int:
        return self.row * ROW + self.column


class Remark(NamedTuple):
    """What the comparison of two dates says of an object, as its fields of these names."""

    change: str
    why: str


class Earlier(NamedTuple):
    """The file that an image was compared with, and the image's own date. Either may be empty."""

    file: str
    own_date: str


class ObjectList:
    """Objects in the score raster `scene`, of which the `count` with the highest merit are listed.

    `source` is the name of the image. A search sets `confidence_of`, which rises with the merit,
    and the text of its `recipe`.
    """

    def __init__(self, store: sqlite3.Connection, scene: Scene) -> None:
        self.scene, self._lineage, self._store = scene, Lineage.of(scene), store
        self.source, self.count, self.recipe = self._lineage.name, 0, ""
        self.confidence_of: Callable[[float], float] | None = None
        # For a search by spectra: the name of the one that a spectrum is most like.
        self.material_of: Callable[[np.ndarray], str] | None = None
        # For a search of two dates. The remarks are by position.
        self.earlier: Earlier | None = None
        self.remarks: dict[int, Remark | None] = {}
        store.executescript(
            """PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;
            CREATE TABLE objects (merit, pixels, total, peak, position, runs);
            CREATE TABLE reasons (position INTEGER PRIMARY KEY, why, traits);"""
        )

    def insert(self, objects: Objects, merits: np.ndarray) -> None:
        runs = objects.runs[np.argsort(objects.owners, kind="stable")].tobytes()
        ends = (np.bincount(objects.owners).cumsum() * objects.runs.strides[0]).tolist()
        rows = zip(merits.tolist(), objects.tallies.tolist(), [0, *ends], ends)
        self._store.executemany(
            "INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?)",
            ((merit, *tally, runs[start:end]) for merit, tally, start, end in rows),
        )
        self.count += len(merits)

    @property
    def clear(self) -> int:
        """How many of the listed objects stand out clearly."""
        return self.as_sure_as(CLEAR)

    def as_sure_as(self, confidence: float) -> int:
        if (confidence_of := self.confidence_of) is None:
            return 0
        merits = self._store.execute("SELECT merit FROM objects")
        return min(sum(confidence_of(merit) >= confidence for (merit,) in merits), self.count)

    def anomalies(self, limit: int | None = None) -> Iterator[Anomaly]:
        """From the first rank down."""
        rows = self._store.execute(_IN_ORDER, (min(limit or self.count, self.count), 0))
        for rank, row in enumerate(rows, start=1):
            yield self._anomaly(rank, *row)

    def in_reading_order(self) -> Iterator[Anomaly]:
        """In the order in which the image is read. Their rank is 0."""
        rows = self._store.execute(_BY_POSITION, (self.count,))
        return (self._anomaly(0, *row) for row in rows)

    def keep_reasons(self, reasons: Iterable[tuple[Anomaly, str]]) -> None:
        rows = [(anomaly.position, why) for anomaly, why in reasons]
        self._store.executemany("INSERT INTO reasons VALUES (?, ?, '')", rows)

    def keep_traits(self, positions: Sequence[int], texts: Sequence[str]) -> None:
        """Store the traits of objects whose reasons are stored already."""
        update = "UPDATE reasons SET traits = ? WHERE position = ?"
        self._store.executemany(update, zip(texts, positions))

    def rank_by(self, positions: Sequence[int], odds: np.ndarray) -> None:
        """Give the listed objects these log-odds as their merits."""
        self._store.execute("CREATE INDEX by_position ON objects (position)")
        self._store.execute("UPDATE objects SET merit = ?", (-np.inf,))
        update = "UPDATE objects SET merit = ? WHERE position = ?"
        self._store.executemany(update, zip(odds.tolist(), positions))
        self.confidence_of = lambda merit: float(expit(merit))

    def _runs_past_the_end(self) -> Iterator[np.ndarray]:
        return (stored_runs(row[-1]) for row in self._store.execute(_IN_ORDER, (-1, self.count)))

    def _anomaly(
        self,
        rank: int,
        merit: float,
        pixels: int,
        total: float,
        peak: float,
        position: int,
        runs: bytes,
    ) -> Anomaly:
        query = "SELECT why, traits FROM reasons WHERE position = ?"
        why, traits = self._store.execute(query, (position,)).fetchone() or ("", "")
        row, column = divmod(position, ROW)
        confidence = self.confidence_of(merit) if self.confidence_of else None
        tally = (rank, peak, total / pixels, pixels, row, column)
        change, why = self.remarks.get(position) or ("", why)
        return Anomaly(*tally, stored_runs(runs), why, confidence, self._uid(runs), traits, change)

    def _uid(self, runs: bytes) -> str:
        """The same for the same pixels of the same image, so a run can be repeated."""
        image: tuple[object, ...] = (
            self._lineage.file or self._lineage.name,
            self.scene.grid.affine,
        )
        image += self.earlier[:1] if self.earlier else ()
        return new_uid(ascii(image).encode() + runs)


def new_uid(content: bytes) -> str:
    # It starts with a letter, or a spreadsheet could take it for a number.
    return "x" + hashlib.sha256(content).hexdigest()[:16]


@contextmanager
def scratch_store(staging: Staging) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(staging.scratch("objects.sqlite"))) as store:
            yield store
    except sqlite3.OperationalError as error:
        raise unwritable(f"The list of objects cannot be written: {error}") from error


def stored_runs(stored: bytes) -> np.ndarray:
    return np.frombuffer(stored, np.int32).reshape(-1, 3)
