"""The folder that keeps what was found in each image, so that none is searched twice."""

from __future__ import annotations

import hashlib
import io
import json
import secrets
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.catalog import Catalog
from ..catalog.fields import DETAILS, FIELDS, FIELDS_OF_MANY, REVIEW_FIELDS, thermal_fields
from ..catalog.manifest import Manifest
from ..catalog.traits import Silhouettes
from ..formats.opening import Image
from ..raster.grid import Grid
from ..raster.photo_grid import PhotoGrid
from ..runtime.monitor import RxError, unwritable
from ..spatial.runs import Outlines
from ..spatial.window import Window

_DAY = 86_400
_SPARE_DAYS, _SCRATCH_DAYS = 30, 1
_DAMAGED = (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)
# The list of all images sets these fields anew. The others are stored, with what joining needs.
_NOT_STORED = {"rank", "source", "recipe", "rx_input", *REVIEW_FIELDS, *DETAILS}
_FOR_JOINING = {"centre", "is_cut"}
_NO_COLUMNS = {"facts", "steps", "counts"}


@dataclass(frozen=True)
class Facts:
    """Of the image. `key` names its files and the settings, and `room` is the most objects asked.

    `own_grid` has the fields of its grid, and `photo` the numbers of that which its tags give.
    A photo has the name of its `camera`.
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
    valid_pixels: int
    camera: str = ""

    @classmethod
    def read(cls, path: Path) -> Facts:
        with np.load(path) as stored:
            return cls(**json.loads(stored["facts"].item()))

    @property
    def grid(self) -> Grid:
        stored = self.own_grid
        placing: dict[str, Any] = {"transform": stored["transform"] and tuple(stored["transform"])}
        placing["gcps"] = tuple(map(tuple, stored["gcps"]))
        return PhotoGrid.of_numbers(self.photo) or Grid(**(stored | placing))

    def has_room_for(self, wanted: int) -> bool:
        """Whether a search for so many objects would list no more. 0 is no limit."""
        return not self.room or self.count < self.room or 0 < wanted <= self.room


def packed(facts: Facts, objects: Catalog, window: Window) -> bytes:
    """The file of an image's `objects`. They count in a `window`, and are stored as in the whole.

    They gain their `centre` as a column and a row, and whether the window's edge has cut them.
    """
    outlines = objects.outlines or Outlines.of([])
    first, last = outlines.boxes
    objects = objects.updated(
        peak_row=objects["peak_row"] + window.top,
        peak_col=objects["peak_col"] + window.left,
        centre=Silhouettes.of(outlines).centres[:, None].view(float) + window[:2] + 0.5,
        is_cut=((first <= 0) | (last + 1 >= window.shape)).any(axis=1),
    )
    names = (objects.kinds.keys() & objects.columns.keys()) - _NOT_STORED | _FOR_JOINING
    arrays = {name: objects[name] for name in sorted(names)}
    arrays |= {name: array.astype(str) for name, array in arrays.items() if array.dtype == object}
    # Steps from one run to the next take far less room.
    steps = np.diff(outlines.moved(window.top, window.left).runs, axis=0, prepend=0)
    arrays |= {"steps": steps.T.astype(np.int32, order="C"), "counts": outlines.counts}
    np.savez_compressed(file := io.BytesIO(), facts=json.dumps(asdict(facts)), **arrays)
    return file.getvalue()


def unpacked(path: Path, *, with_outlines: bool = False) -> Catalog:
    """From the likeliest down."""
    with np.load(path) as stored:
        columns, outlines = {name: stored[name] for name in stored.keys() - _NO_COLUMNS}, None
        if with_outlines:
            outlines = Outlines(stored["steps"].cumsum(axis=1, dtype=np.int32).T, stored["counts"])
    kinds = FIELDS | FIELDS_OF_MANY | thermal_fields(columns)
    return Catalog(np.arange(len(columns["centre"])), columns, kinds, outlines=outlines)


class Store:
    """One file for each image, which is whole or absent. Any of them may be deleted.

    The `spare` folder is that of lists without a file. What it has is used too, for a month.
    """

    def __init__(self, folder: Path, spare: Path | None = None) -> None:
        self._folder, self._spare = folder, spare

    def path_of(self, image: Image) -> Path:
        return self._folder / f"{hashlib.sha256(ascii(image.path).encode()).hexdigest()[:24]}.npz"

    def facts_of(self, image: Image, key: str, room: int) -> Facts | None:
        """None unless the image was searched as it is now, and as it is asked now."""
        kept = self.path_of(image)
        spare = (self._spare or self._folder) / kept.name
        for path in filter(Path.exists, dict.fromkeys([kept, spare])):
            with suppress(*_DAMAGED), zipfile.ZipFile(path) as archive:
                facts = Facts.read(path)
                if facts.key == key and facts.has_room_for(room) and not archive.testzip():
                    if path == kept:
                        path.touch()
                        return facts
                    return self.keep(image, path.read_bytes())
        return None

    def keep(self, image: Image, content: bytes) -> Facts:
        self._write(path := self.path_of(image), content)
        return Facts.read(path)

    def record(self, manifest: Manifest) -> None:
        """In the spare folder too, where a copy of the list finds it."""
        self._write(self._folder / manifest.name, manifest.content)
        with suppress(OSError, RxError):
            if self._spare:
                self._spare.mkdir(parents=True, exist_ok=True)
                self._write(self._spare / manifest.name, manifest.content)

    def _write(self, path: Path, content: bytes) -> None:
        partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(path)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise self._unwritable(error) from error

    @contextmanager
    def opened(self) -> Iterator[Path]:
        """Yields a folder for working files. Those that a kill left behind go a day later."""
        scratch = self._folder / f".{secrets.token_hex(4)}.partial"
        try:
            scratch.mkdir(parents=True)
        except OSError as error:
            raise self._unwritable(error) from error
        try:
            for left in _older(self._folder, ".*.partial", _SCRATCH_DAYS):
                shutil.rmtree(left, ignore_errors=True)
            yield scratch
            for unused in _older(self._spare, "*.npz", _SPARE_DAYS) if self._spare else ():
                unused.unlink(missing_ok=True)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            with suppress(OSError):
                self._folder.rmdir()

    def _unwritable(self, error: OSError) -> RxError:
        return unwritable(f"{self._folder} cannot be written: {error.strerror}")


def _older(folder: Path, pattern: str, days: int) -> list[Path]:
    with suppress(OSError):
        return [p for p in folder.glob(pattern) if p.stat().st_mtime < time.time() - days * _DAY]
    return []
