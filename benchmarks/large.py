"""`detect` on large images made of labelled scenes, with its shortcuts and without them.

The folder is that of the accuracy benchmark. A family's scenes are laid side by side, and repeated
until the image is large. Synthetic single pixels are then set into some of those images.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage

from rx_anomaly.core.catalog.fields import CLEAR
from rx_anomaly.core.search import resolution

from .accuracy import judge
from .harness import header, parser_for_scenes, qgis_session, run
from .labelled import Labelled, families, rank_image, write
from .measures import family_row

_PIXELS, _MOST_BANDS, _GAP = 1.1 * resolution.MANY_PIXELS, 10, 8
# The list is long enough for this many entries for each target.
_ENTRIES = 3
_SINGLE_PIXELS, _FRAMES = 30, 20
# In standard deviations of the differences between neighbouring pixels there.
_STRENGTHS = (8, 25)


def mosaic(scenes: Sequence[Labelled], *, repeats: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The image and its truth. Many bands are averaged to ten. Gaps between scenes are NaN."""
    parts, area = [], 0
    for scene in itertools.cycle(scenes) if repeats else scenes:
        values = np.atleast_3d(gdal.Open(str(scene.image)).ReadAsArray(interleave="pixel"))
        groups = np.array_split(values, min(values.shape[2], _MOST_BANDS), axis=2)
        truth = gdal.Open(str(scene.truth)).ReadAsArray()
        parts.append(np.dstack([*(own.mean(axis=2) for own in groups), truth]).astype("f4"))
        if (area := area + truth.size) > _PIXELS and repeats:
            break
    width = max(int(math.sqrt(area)), *(part.shape[1] for part in parts))
    corners, top, left, bottom = [], 0, 0, 0
    for part in parts:
        if left + part.shape[1] > width:
            top, left = bottom + _GAP, 0
        corners.append((top, left))
        left, bottom = left + part.shape[1] + _GAP, max(bottom, top + len(part))
    whole = np.full((bottom, width, parts[0].shape[2]), np.nan, "f4")
    for (top, left), part in zip(corners, parts):
        whole[top : top + len(part), left : left + part.shape[1]] = part
    return whole[:, :, :-1], whole[:, :, -1] == 1


def set_single_pixels(image: np.ndarray, strength: float, rng: np.random.Generator) -> np.ndarray:
    """Each differs from its surroundings in a random direction. Returns their places (n, 2)."""
    places: list[np.ndarray] = []
    while len(places) < _SINGLE_PIXELS:
        row, column = place = rng.integers(15, np.array(image.shape[:2]) - 15)
        around = image[row - 15 : row + 16, column - 15 : column + 16]
        if (spread := np.diff(around, axis=0).std(axis=(0, 1))).min() > 0:
            direction = rng.standard_normal(len(spread))
            image[row, column] += strength * spread * direction / np.sqrt(np.mean(direction**2))
            places.append(place)
    return np.array(places)


@contextmanager
def shortcuts(are_on: bool) -> Iterator[None]:
    limit = resolution.MANY_PIXELS
    resolution.MANY_PIXELS = limit if are_on else 2**62
    try:
        yield
    finally:
        resolution.MANY_PIXELS = limit


def measured(scenes: Sequence[Labelled], scratch: Path, seed: int) -> Iterator[tuple[str, float]]:
    image, truth = mosaic(scenes)
    scores, objects, rng = scratch / "s.tif", scratch / "o.gpkg", np.random.default_rng(seed)
    large = Labelled("", write(scratch / "large.tif", image), write(scratch / "truth.tif", truth))
    length = max(_ENTRIES * ndimage.label(truth, np.ones((3, 3)))[1], 500)
    places = [set_single_pixels(image, strength, rng) for strength in _STRENGTHS]
    specked = write(scratch / "specked.tif", image)
    for ending, are_on in (("", True), (", without shortcuts", False)):
        with shortcuts(are_on):
            judged = judge(large, scratch, "detect", SEED=seed, MAX_OBJECTS=length)
            run("detect", INPUT=specked, OUTPUT=scores, OUTPUT_POLYGONS=objects, SEED=seed)
        yield f"Box AP{ending}", judged.box_ap
        yield f"AUC{ending}", judged.auc
        ranks = rank_image(objects, scores)
        for strength, own in zip(_STRENGTHS, places):
            found = [rank and np.count_nonzero(ranks == rank) <= 4 for rank in ranks[tuple(own.T)]]
            yield f"Single pixels of {strength} σ listed{ending}", float(np.mean(found))


def confidences(scene: Labelled, scratch: Path, seed: int) -> np.ndarray:
    """Of the targets that its list finds."""
    judged = judge(scene, scratch, "detect", SEED=seed)
    return judged.confidences[judged.hits.new]


def in_frames_and_mosaic(scenes: Sequence[Labelled], scratch: Path, seed: int) -> tuple[int, ...]:
    """How many targets stand out clearly in the first twenty frames, and in a mosaic of those."""
    image, truth = mosaic(frames := scenes[:_FRAMES], repeats=False)
    whole = Labelled("", write(scratch / "large.tif", image), write(scratch / "truth.tif", truth))
    return tuple(
        sum(int((confidences(own, scratch, seed) >= CLEAR).sum()) for own in some)
        for some in (frames, [whole])
    )


def main() -> None:
    parser = parser_for_scenes(__doc__)
    options = parser.parse_args()
    with qgis_session() as scratch:
        scenes, rows = families(options.folder, scratch), dict[str, np.ndarray]()
        for index, own in enumerate(scenes.values()):
            for seed in range(options.seeds):
                for name, value in measured(own, scratch, seed):
                    rows.setdefault(name, np.zeros(len(scenes)))[index] += value / options.seeds
        header("Large images", *scenes, "Mean")
        for name in sorted(rows):
            family_row(name, rows[name], 3 if name.startswith("AUC") else 2)
        framed = {family: own for family, own in scenes.items() if len(own) >= _FRAMES}
        counts = np.array([in_frames_and_mosaic(own, scratch, 0) for own in framed.values()])
        header("Clear targets", *framed, "Mean")
        for name, values in zip(("In twenty frames", "In their mosaic"), counts.T):
            family_row(name, values, 0)


if __name__ == "__main__":
    main()
