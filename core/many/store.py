"""The folder that keeps what was found in each image, so that none is searched twice."""

from __future__ import annotations

import hashlib
import secrets
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..formats.collection import Image
from ..runtime.errors import RxError, unwritable
from .found import Facts

_DAY = 86_400
_SPARE_DAYS, _SCRATCH_DAYS = 30, 1
_DAMAGED = (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error)


def folder_beside(output: str) -> Path:
    return Path(output).absolute().with_name(f"{Path(output).stem}-searched")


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
        own = self.path_of(image)
        for path in filter(
            Path.exists, dict.fromkeys([own, (self._spare or self._folder) / own.name])
        ):
            with suppress(*_DAMAGED), zipfile.ZipFile(path) as archive:
                facts = Facts.read(path)
                if facts.key == key and facts.has_room_for(room) and not archive.testzip():
                    if path == own:
                        path.touch()
                        return facts
                    return self.keep(image, path.read_bytes())
        return None

    def keep(self, image: Image, content: bytes) -> Facts:
        path = self.path_of(image)
        partial = path.with_suffix(f".{secrets.token_hex(4)}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(path)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise self._unwritable(error) from error
        return Facts.read(path)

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
