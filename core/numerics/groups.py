"""Many bands as a few averages of neighbours."""

from __future__ import annotations

import numpy as np


def group_weights(bands: int, most: int) -> np.ndarray:
    """The weights (bands, groups) that average them in up to `most` groups."""
    count = min(bands, most)
    members = np.arange(bands)[:, None] * count // bands == np.arange(count)
    return members / members.sum(axis=0)
