from pathlib import Path

import numpy as np
import pytest
from support import cube, memory, refusal

from rx_anomaly.core.runtime.staging import Staging
from rx_anomaly.core.spatial.tile_store import TileStore
from rx_anomaly.core.spatial.window import Window

WHOLE = Window(-3, 4, 70, 50)
VALUES = np.random.default_rng(0).integers(1, 9999, (3, 50, 70), dtype=np.int16)


@pytest.mark.parametrize(("share", "planes"), [(1, (3,)), (1e-9, (3,)), (1, ()), (1e-9, ())])
def test_each_tile_is_computed_once_and_read_back_in_any_window(share, planes):
    """Without planes, it is packed."""
    asked, values, around = [], VALUES if planes else VALUES[0], WHOLE.grow(9)
    padded = np.pad(values, [(0, 0)] * len(planes) + [(9, 9)] * 2, constant_values=-1)

    def compute(tile):
        asked.append(tile)
        return values[(..., *tile.within(WHOLE))]

    with Staging(".") as staging, memory(share):
        tiles = TileStore(
            WHOLE, (32, 16), compute, -1, np.int16, planes, staging if planes else None
        )
        for window in (Window(5, 10, 40, 9), around, Window(60, 50, 12, 8), WHOLE):
            np.testing.assert_array_equal(tiles.read(window), padded[(..., *window.within(around))])
        assert any(Path().rglob("*.raw")) == bool(planes and share < 1)
    assert len(asked) == len(set(asked)) == 3 * 4


@pytest.mark.parametrize("share", [1, 1e-9])
def test_it_holds_what_was_written_in_any_windows_and_0_elsewhere(share):
    expected, rng = np.zeros_like(VALUES), np.random.default_rng(1)
    with Staging(".") as staging, memory(share):
        tiles = TileStore.scratch(staging, WHOLE, (3,), np.int16)
        for corner, sides in rng.integers(1, 45, (12, 2, 2)).tolist():
            window = Window(*corner, *sides).clip(WHOLE)
            part = (..., *window.within(WHOLE))
            expected[part] = rng.permuted(VALUES[part])
            tiles.write(window, expected[part])
            np.testing.assert_array_equal(tiles.read(WHOLE), expected)
            rows, columns = rng.integers(50, size=(9, 4, 1)), rng.integers(70, size=(9, 1, 5))
            found = tiles.at(rows + WHOLE.top, columns + WHOLE.left, slice(1, None))
            np.testing.assert_array_equal(found, expected[1:, rows, columns])


@pytest.mark.parametrize("text", ["0", "2", "half"])
def test_a_share_of_memory_that_is_none_is_refused(monkeypatch, text):
    monkeypatch.setenv("RX_ANOMALY_MEMORY", text)
    assert "RX_ANOMALY_MEMORY must be a share" in refusal("rx", cube())
