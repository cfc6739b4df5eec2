from pathlib import Path

import numpy as np
import pytest
from support import cube, memory, refusal

from rx_anomaly.core.spatial.tile_store import TileStore
from rx_anomaly.core.spatial.window import Window

WHOLE = Window(-3, 4, 70, 50)
VALUES = np.random.default_rng(0).integers(1, 9999, (3, 50, 70), dtype=np.int16)


def store(compute=None, file="tiles.raw"):
    return TileStore(WHOLE, (32, 16), compute, 0, np.int16, (3,), file and (lambda: Path(file)))


@pytest.mark.parametrize("file", ["tiles.raw", None])
@pytest.mark.parametrize("share", [1, 0.002])
def test_each_tile_is_computed_once_and_read_back_in_any_window(share, file):
    asked = []
    with memory(share):
        tiles = store(lambda tile: asked.append(tile) or VALUES[(..., *tile.within(WHOLE))], file)
    padded, around = np.pad(VALUES, ((0, 0), (9, 9), (9, 9))), WHOLE.grow(9)
    for window in (Window(5, 10, 40, 9), around, Window(60, 50, 12, 8), WHOLE):
        np.testing.assert_array_equal(tiles.read(window), padded[(..., *window.within(around))])
    tiles.close()
    assert len(asked) == len(set(asked)) == 3 * 4
    assert Path("tiles.raw").exists() == bool(file and share < 1)


@pytest.mark.parametrize("share", [1, 0.002, 1e-9])
def test_it_holds_what_was_written_in_any_windows_and_0_elsewhere(share):
    with memory(share):
        tiles, expected, rng = store(), np.zeros_like(VALUES), np.random.default_rng(1)
    for corner, sides in rng.integers(1, 45, (12, 2, 2)).tolist():
        window = Window(*corner, *sides).clip(WHOLE)
        part = (..., *window.within(WHOLE))
        expected[part] = rng.permuted(VALUES[part])
        tiles.write(window, expected[part])
        np.testing.assert_array_equal(tiles.read(WHOLE), expected)
    tiles.close()


@pytest.mark.parametrize("text", ["0", "2", "half"])
def test_a_share_of_memory_that_is_none_is_refused(monkeypatch, text):
    monkeypatch.setenv("RX_ANOMALY_MEMORY", text)
    assert "RX_ANOMALY_MEMORY must be a share" in refusal("rx", cube())
