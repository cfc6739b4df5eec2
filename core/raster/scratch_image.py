"""A working image on disk, for results that a later pass needs and memory cannot hold."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..runtime.staging import Staging
from ..spatial.patch import Patch
from ..spatial.window import Window

# The image is stored as upright panels this wide, so that a tile takes a few long reads.
_PANEL = 128


class ScratchImage:
    """Patches inside `window`. What is outside it, or was never written, has weight 0.

    Only one thread may use it. It is not memory-mapped, as a full disk would then crash QGIS.
    """

    def __init__(self, staging: Staging, window: Window, channels: int) -> None:
        self.window, self._depth = window, 1 + channels
        self._file = staging.scratch("image.raw").open("w+b")
        staging.close_first(self._close)

    def write(self, window: Window, patch: Patch) -> None:
        for panel, part in self._panels(window):
            is_whole = part.width == _PANEL
            stored = np.empty(self._shape(panel), np.float32) if is_whole else self._load(panel)
            planes = stored.transpose(1, 0, 2)[:, :, part.within(panel)[1]]
            own = part.within(window)
            planes[0], planes[1:] = patch.weight[own], patch.values[(slice(None), *own)]
            self._seek(panel)
            self._file.write(stored.data)

    def read(self, window: Window) -> Patch:
        planes = np.zeros((self._depth, *window.shape), np.float32)
        for panel, part in self._panels(window):
            stored = self._load(panel).transpose(1, 0, 2)
            planes[(slice(None), *part.within(window))] = stored[:, :, part.within(panel)[1]]
        return Patch(planes[1:], planes[0])

    def discard(self) -> None:
        """Free its space on the disk."""
        self._file.truncate(0)

    def _close(self) -> None:
        # Nothing that it has yet to write is needed, so a full disk is no news here.
        with suppress(OSError):
            self._file.close()

    def _panels(self, window: Window) -> Iterator[tuple[Window, Window]]:
        """The rows of each panel that `window` meets, and the part of `window` in them."""
        inside = window.clip(self.window)
        if inside.size:
            first = inside.left - (inside.left - self.window.left) % _PANEL
            for left in range(first, inside.right, _PANEL):
                panel = Window(left, inside.top, _PANEL, inside.height)
                yield panel, panel.clip(inside)

    def _shape(self, panel: Window) -> tuple[int, int, int]:
        return panel.height, self._depth, _PANEL

    def _load(self, panel: Window) -> np.ndarray:
        stored = np.empty(self._shape(panel), np.float32)
        self._seek(panel)
        stored.reshape(-1)[self._file.readinto(stored.data) // stored.itemsize :] = 0
        return stored

    def _seek(self, panel: Window) -> None:
        place = panel.relative_to(self.window)
        row = place.left // _PANEL * self.window.height + place.top
        self._file.seek(row * self._depth * _PANEL * np.dtype(np.float32).itemsize)
