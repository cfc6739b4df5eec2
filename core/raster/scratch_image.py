"""A working image on disk, for results that a later pass needs and memory cannot hold."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..runtime.staging import Staging
from ..spatial.patch import Patch
from ..spatial.window import Window

_VALUE_BYTES = 4


def packed(patch: Patch) -> np.ndarray:
    """As it is stored: (rows, columns, 1 + channels), with the weight first."""
    stored = np.empty((*patch.weight.shape, 1 + len(patch.values)), np.float32)
    for index, channel in enumerate([patch.weight, *patch.values]):
        stored[:, :, index] = channel
    return stored


def unpacked(stored: np.ndarray) -> Patch:
    channels = np.ascontiguousarray(stored.transpose(2, 0, 1))
    return Patch(channels[1:], channels[0])


class ScratchImage:
    """`packed` patches inside `window`. What is outside it, or was never written, has weight 0.

    Only one thread may use it. It is not memory-mapped, as a full disk would then crash QGIS.
    """

    def __init__(self, staging: Staging, window: Window, channels: int) -> None:
        self.window, self._depth = window, 1 + channels
        self._file = staging.scratch("image.raw").open("w+b")
        staging.close_first(self._close)

    def write(self, window: Window, stored: np.ndarray) -> None:
        for row in self._rows(window, stored):
            self._file.write(row.data)

    def read(self, window: Window) -> np.ndarray:
        stored = np.zeros((*window.shape, self._depth), np.float32)
        for row in self._rows(window, stored):
            self._file.readinto(row.data)
        return stored

    def discard(self) -> None:
        """Free its space on the disk."""
        self._file.truncate(0)

    def _close(self) -> None:
        # Nothing that it has yet to write is needed, so a full disk is no news here.
        with suppress(OSError):
            self._file.close()

    def _rows(self, window: Window, stored: np.ndarray) -> Iterator[np.ndarray]:
        """Each row of `stored` that is inside the image, with the file at its place."""
        part = window.clip(self.window)
        if part.size:
            inside = part.relative_to(self.window)
            for number, row in enumerate(stored[part.within(window)], start=inside.top):
                pixel = number * self.window.width + inside.left
                self._file.seek(pixel * self._depth * _VALUE_BYTES)
                yield row
