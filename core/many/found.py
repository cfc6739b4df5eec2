"""What the search of one image found, as a file that is kept for later runs."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..learning.traits import Silhouettes
from ..objects.object_list import Anomaly
from ..raster.grid import Grid
from ..raster.photo_grid import PhotoGrid
from ..runtime.monitor import Monitor
from ..scene.scene import Scene
from ..spatial.runs import Runs
from .looks import looks_of

_NUMBERS = ("peak_score", "mean_score", "pixels", "row", "column", "confidence")
_TEXTS = ("why", "uid", "traits")


@dataclass(frozen=True)
class Facts:
    """Of the image. `key` names its files and the settings, and `room` is the most objects asked.

    `own_grid` has the fields of its grid, and `photo` the numbers of that which its tags give.
    """

    key: str
    room: int
    count: int
    time: str
    own_grid: dict[str, Any]
    photo: list[float] | None
    position: list[float] | None
    recipe: str
    warnings: list[str]
    file_hash: str

    @classmethod
    def read(cls, path: Path) -> Facts:
        with np.load(path) as stored:
            return cls(**json.loads(stored["facts"].item()))

    @property
    def grid(self) -> Grid:
        own = self.own_grid
        placing: dict[str, Any] = {"transform": own["transform"] and tuple(own["transform"])}
        placing["gcps"] = tuple(map(tuple, own["gcps"]))
        return PhotoGrid.of_numbers(self.photo) or Grid(**(own | placing))

    def has_room_for(self, wanted: int) -> bool:
        """Whether a search for so many objects would list no more. 0 is no limit."""
        return not self.room or self.count < self.room or 0 < wanted <= self.room


def packed(facts: Facts, anomalies: Sequence[Anomaly], scene: Scene, monitor: Monitor) -> bytes:
    """`anomalies` count in the window of the `scene`, and are stored as in the whole image."""
    window = scene.window
    arrays = {name: np.array([getattr(own, name) for own in anomalies]) for name in _NUMBERS}
    arrays |= {name: np.array([getattr(own, name) for own in anomalies], str) for name in _TEXTS}
    arrays["row"], arrays["column"] = arrays["row"] + window.top, arrays["column"] + window.left
    runs = np.concatenate([np.zeros((0, 3), np.int32), *(own.runs for own in anomalies)])
    runs += (window.top, window.left, window.left)
    # Steps from one run to the next take far less room.
    arrays["steps"] = np.diff(runs, axis=0, prepend=0).T.astype(np.int32, order="C")
    boxes = [Runs(own.runs).bounds.grow(1).placed_in(window) for own in anomalies]
    arrays["are_cut"] = np.array([box.clip(window) != box for box in boxes], bool)
    arrays["ends"] = np.cumsum([0, *(len(own.runs) for own in anomalies)])
    arrays["centres"], arrays["looks"] = np.zeros((0, 2)), np.zeros(0, str)
    if anomalies:
        shapes = Silhouettes.of([own.runs for own in anomalies])
        arrays["centres"] = shapes.centres[:, None].view(float) + window[:2] + 0.5
        arrays["looks"] = np.array(looks_of(shapes, scene, monitor))
    np.savez_compressed(file := io.BytesIO(), facts=json.dumps(asdict(facts)), **arrays)
    return file.getvalue()


class Found:
    """An image's objects, from the likeliest down. `centres` (n, 2) are columns and rows.

    Those that reach the image's edge `are_cut`.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with np.load(path) as stored:
            self.columns = {name: stored[name] for name in (*_NUMBERS, *_TEXTS)}
            self.centres, self.are_cut = stored["centres"], stored["are_cut"]
            self.looks = stored["looks"].tolist()

    def anomalies(self, numbers: Sequence[int]) -> list[Anomaly]:
        with np.load(self._path) as stored:
            runs, ends = stored["steps"].cumsum(axis=1, dtype=np.int32).T, stored["ends"]
        return [
            Anomaly(
                rank=0,
                runs=runs[ends[number] : ends[number + 1]].copy(),
                **{name: values[number].item() for name, values in self.columns.items()},
            )
            for number in numbers
        ]
