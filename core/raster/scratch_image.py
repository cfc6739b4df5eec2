"""A working image on disk, for results that a later pass needs and memory cannot hold."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

from ..runtime.staging import Staging
from ..spatial.patch import Patch
from ..spatial.window import Window

# The image is stored as upright panels this wide, so that a tile takes a few long reads.
_PANEL = 128


class ScratchImage:
    """Patches inside `window`. What is outside it, or was never written, has weight 0.

    Any thread may read it, and one may write. It is not memory-mapped, as a full disk would then
    crash QGIS.
    """

    def __init__(
        self, staging: Staging, window: Window, channels: int, dtype: DTypeLike = np.float32
    ) -> None:
        self.window, self.channels, self.dtype = window, channels, np.dtype(dtype)
        self._panel_width = min(_PANEL, window.width)
        self._file, self._lock = staging.scratch("image.raw").open("w+b"), threading.Lock()
        staging.close_first(self._close)

    def write(self, window: Window, patch: Patch) -> None:
        for panel, part in self._panels(window):
            is_whole = part.width == self._panel_width
            stored = np.empty(self._shape(panel), self.dtype) if is_whole else self._load(panel)
            planes = stored.transpose(1, 0, 2)[:, :, part.within(panel)[1]]
            own = part.within(window)
            planes[0], planes[1:] = patch.weight[own], patch.values[(slice(None), *own)]
            with self._lock:
                self._seek(panel)
                self._file.write(stored.data)

    def read(self, window: Window) -> Patch:
        blank = np.empty if window.clip(self.window) == window else np.zeros
        planes = blank((1 + self.channels, *window.shape), self.dtype)
        for panel, part in self._panels(window):
            stored = self._load(panel).transpose(1, 0, 2)
            planes[(slice(None), *part.within(window))] = stored[:, :, part.within(panel)[1]]
        return Patch(planes[1:], planes[0])

    def discard(self) -> None:
        """Free its space on the disk. That takes a while, for which nothing needs to wait."""
        threading.Thread(target=self._free).start()

    def _free(self) -> None:
        with self._lock, suppress(OSError, ValueError):
            self._file.truncate(0)

    def _close(self) -> None:
        # Nothing that it has yet to write is needed, so a full disk is no news here.
        with self._lock, suppress(OSError):
            self._file.close()

    def _panels(self, window: Window) -> Iterator[tuple[Window, Window]]:
        """The rows of each panel that `window` meets, and the part of `window` in them."""
        inside = window.clip(self.window)
        if inside.size:
            first = inside.left - (inside.left - self.window.left) % self._panel_width
            for left in range(first, inside.right, self._panel_width):
                panel = Window(left, inside.top, self._panel_width, inside.height)
                yield panel, panel.clip(inside)

    def _shape(self, panel: Window) -> tuple[int, int, int]:
        return panel.height, 1 + self.channels, self._panel_width

    def _load(self, panel: Window) -> np.ndarray:
        stored = np.empty(self._shape(panel), self.dtype)
        with self._lock:
            self._seek(panel)
            length = self._file.readinto(stored.data)
        stored.reshape(-1)[length // stored.itemsize :] = 0
        return stored

    def _seek(self, panel: Window) -> None:
        place = panel.relative_to(self.window)
        row = place.left // self._panel_width * self.window.height + place.top
        self._file.seek(row * (1 + self.channels) * self._panel_width * self.dtype.itemsize)
