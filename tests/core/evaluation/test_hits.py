"""The object measures of `evaluate`, against a plain statement of them."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from osgeo import gdal
from scipy import ndimage
from support import Run, box, fresh, memory, refusal, vector, write

NUMBERS = ("OBJECT_AP", "TARGETS_FOUND", "TARGETS", "FALSE_OBJECTS", "OVERLAP", "BOX_AP")
SCORES = np.random.default_rng(0).random((40, 50))


def expected(objects, truth):
    labels, targets = ndimage.label(truth, np.ones((3, 3)))
    near = [ndimage.maximum_filter(labels == label, 5) for label in range(1, targets + 1)]
    left, total, overlaps = list(range(targets)), 0, []
    for rank, inside in enumerate(objects, start=1):
        best = max(left, key=lambda index: (near[index] & inside).sum(), default=None)
        if best is not None and 10 * (near[best] & inside).sum() >= inside.sum():
            left.remove(best)
            total += (targets - len(left)) / rank
            target = labels == best + 1
            overlaps += [(target & inside).sum() / (target | inside).sum()] * (rank <= 30)
    found, overlap = targets - len(left), np.median(overlaps) if overlaps else None
    return [total / targets, found, targets, len(objects) - found, overlap, box_ap(objects, labels)]


def box_ap(objects, labels):
    def grown_box(mask):
        grown, (rows, columns) = np.zeros(np.add(mask.shape, 2), bool), np.nonzero(mask)
        grown[rows.min() : rows.max() + 3, columns.min() : columns.max() + 3] = True
        return grown

    left, total = [grown_box(labels == label + 1) for label in range(labels.max())], 0
    for rank, own in enumerate(map(grown_box, objects), start=1):
        overlaps = [(own & target).sum() / (own | target).sum() for target in left]
        if max(overlaps, default=0) >= 0.2:
            del left[np.argmax(overlaps)]
            total += (labels.max() - len(left)) / rank
    return total / labels.max()


def ranked(boxes, ranks, epsg=32633):
    features = [
        {"type": "Feature", "properties": {"rank": rank}, "geometry": box(*corners)}
        for corners, rank in zip(boxes, ranks)
    ]
    source, path = fresh(".geojson"), fresh(".gpkg")
    Path(source).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert gdal.VectorTranslate(path, source, srcSRS="EPSG:32633", dstSRS=f"EPSG:{epsg}")
    return path


@given(st.integers(0, 999), st.sampled_from([32633, 4326]))
def test_given_objects_in_any_order_and_crs(seed, epsg):
    rng = np.random.default_rng(seed)
    truth = rng.random(SCORES.shape) < 0.006
    truth[20:23, 20:26] = True
    corners = rng.integers(0, 36, (15, 2))
    boxes, ranks = np.hstack([corners, corners + rng.integers(1, 14, (15, 2))]), rng.permutation(15)
    masks = np.zeros((15, *SCORES.shape), bool)
    for rank, (left, top, right, bottom) in zip(ranks, boxes):
        masks[rank, top:bottom, left:right] = True
    objects = ranked(boxes.tolist(), (ranks + 1).tolist(), epsg)
    with memory(0.0002):
        run = Run("evaluate", SCORES, TRUTH=write(truth.astype("uint8")), OBJECTS=objects)
    assert [run[name] for name in NUMBERS] == pytest.approx(expected(masks, truth))


def test_scores_alone_are_outlined_as_threshold_does():
    truth = SCORES > 0.997
    truth[5, 5] = True
    given = {"TRUTH": write(truth.astype("uint8"))}
    alone = Run("evaluate", SCORES, OUTPUT_HTML=fresh(".html"), **given)
    polygons = Run("threshold", SCORES, OUTPUT_POLYGONS=fresh(".gpkg"))["OUTPUT_POLYGONS"]
    outlined = Run("evaluate", SCORES, OBJECTS=polygons, **given)
    assert [alone[name] for name in NUMBERS] == [outlined[name] for name in NUMBERS]
    assert 0.5 < alone["OBJECT_AP"] < 1
    page = Path(alone["OUTPUT_HTML"]).read_text(encoding="utf-8")
    assert 'alt="Targets found against objects looked at"' in page


def test_a_part_stands_for_its_target_in_object_ap_but_not_in_box_ap():
    truth = np.zeros(SCORES.shape, "uint8")
    truth[10:30, 10:20] = 1
    objects = ranked([(10, 10, 12, 12), (10, 14, 20, 30)], [1, 2])
    run = Run("evaluate", SCORES, TRUTH=write(truth), OBJECTS=objects)
    assert (run["OBJECT_AP"], run["BOX_AP"]) == (1, 0.5)


def test_one_polygon_over_a_row_of_targets_finds_one():
    truth = np.zeros(SCORES.shape, "uint8")
    for left in (5, 15, 25):
        truth[10:14, left : left + 5] = 1
    objects = ranked([(5, 10, 30, 14), (15, 10, 20, 14)], [1, 2])
    run = Run("evaluate", SCORES, TRUTH=write(truth), OBJECTS=objects)
    # The long polygon has most pixels near the middle target, so the second finds nothing new.
    # By boxes, it overlaps all three alike and takes the first.
    assert [run[name] for name in NUMBERS] == pytest.approx([1 / 3, 1, 3, 1, 0.2, 2 / 3])


def test_overlap_counts_only_the_first_thirty_objects():
    truth = np.zeros(SCORES.shape, "uint8")
    truth[30:34, 30:34] = 1
    boxes = [(left, 0, left + 1, 1) for left in range(30)] + [(30, 30, 34, 34)]
    late = Run("evaluate", SCORES, TRUTH=write(truth), OBJECTS=ranked(boxes, range(1, 32)))
    assert late["TARGETS_FOUND"] == 1
    assert not late["OVERLAP"]
    early = Run("evaluate", SCORES, TRUTH=write(truth), OBJECTS=ranked(boxes[1:], range(1, 31)))
    assert early["OVERLAP"] == 1


def test_objects_on_unlabelled_ground_are_not_false():
    truth = np.zeros(SCORES.shape, "uint8")
    truth[:10], truth[30, 30] = 255, 1
    objects = ranked([(2, 2, 5, 5), (900, 2, 905, 5), (30, 30, 31, 31)], [1, 2, 3])
    run = Run("evaluate", SCORES, TRUTH=write(truth, NoDataValue=255), OBJECTS=objects)
    assert [run[name] for name in NUMBERS] == [1, 1, 1, 0, 1, 1]
    assert "Left out 2 objects" in run.info


def test_objects_need_ranks_and_must_lie_on_the_image():
    truth = {"TRUTH_FEATURES": vector(box(3, 3, 5, 5))}
    assert '"rank"' in refusal("evaluate", SCORES, OBJECTS=vector(box(3, 3, 5, 5)), **truth)
    far = ranked([(900, 2, 905, 5)], [1])
    assert "does not overlap" in refusal("evaluate", SCORES, OBJECTS=far, **truth)


def test_constant_scores_keep_their_pixel_measures():
    run = Run("evaluate", np.ones((40, 50)), TRUTH_FEATURES=vector(box(3, 3, 5, 5)))
    assert run["AUC"] == 0.5
    assert not run["OBJECT_AP"]
    assert "cannot be outlined" in run.warnings
