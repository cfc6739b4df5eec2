import csv
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from support import Log, Run, assert_same, budget, cube, fresh, refusal, scores, write

from rx_anomaly.core import Monitor, NystroemRX
from rx_anomaly.core.detectors.catalogue import configured
from rx_anomaly.core.evaluation.truth import Truth, sample_labelled
from rx_anomaly.core.evaluation.tuning import METHODS, tune_settings
from rx_anomaly.core.formats.opening import open_source
from rx_anomaly.core.scene.scene import Scene
from rx_anomaly.core.scene.survey import Needs, survey_with

# Three faint objects of 6, 4 and 2 pixels. The last one's pixels meet only at a corner.
OBJECTS = np.zeros((16, 20), "uint8")
OBJECTS[2:4, 2:5], OBJECTS[10:12, 14:16], OBJECTS[[12, 13], [4, 3]] = 1, 2, 3
TRUTH = (OBJECTS > 0).astype("uint8")
IMAGE = (
    cube(16, 20) + np.random.default_rng(1).integers(-90, 90, (4, 6))[OBJECTS] * TRUTH[..., None]
)
IMAGE = IMAGE.astype("int16")


@pytest.fixture(autouse=True)
def _two_ranks():
    with budget("evaluation.tuning.RANKS", (100, 200)):
        yield


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.one_case_in(3)
def test_tuned_numbers_give_the_tuned_map_which_beats_the_default(method):
    run = Run("tune", IMAGE, TRUTH=write(TRUTH), METHOD=METHODS.index(method))
    settings = {name: run[name] for name in ("SIGMA", "RANK", "FORMULA", "REGULARIZATION")}
    assert_same(scores(method, IMAGE, **settings), run.values)
    tuned, default = (
        roc_auc_score(TRUTH.ravel(), s.ravel()) for s in (run.values, scores(method, IMAGE))
    )
    assert tuned >= default - 1e-3
    assert 0.5 < run["AUC"] <= 1
    assert "3 folds are used" in run.warnings


def test_the_held_out_auc_comes_from_objects_that_had_no_part_in_the_choice():
    scene = Scene.choose(open_source(write(IMAGE)))
    survey = survey_with(scene, Needs.of(NystroemRX()), Monitor())
    labelled = sample_labelled(survey, Truth(open_source(write(TRUTH)), scene), Monitor())
    result = tune_settings(survey, labelled, "rrx", 5, Monitor())
    assert [(fold.objects, fold.pixels) for fold in result.folds] == [(1, 6), (1, 4), (1, 2)]

    folds = OBJECTS.ravel().astype(int) - 1
    for fold, part in enumerate(np.array_split(np.flatnonzero(folds < 0), 3)):
        folds[part] = fold
    held_out = []
    for number, fold in enumerate(result.folds):
        detectors = [
            configured("rrx", **{**vars(fold.chosen.detector), "seed": seed})
            for seed in range(1, 5)
        ]
        maps, tested = [d.fit(IMAGE).score(IMAGE).ravel() for d in detectors], folds == number
        held_out.append(np.mean([roc_auc_score(TRUTH.ravel()[tested], m[tested]) for m in maps]))
    assert result.held_out_auc == pytest.approx(np.average(held_out, weights=[6, 4, 2]))


def test_a_folds_own_pixels_have_no_say_in_its_choice():
    scene = Scene.choose(open_source(write(IMAGE)))
    survey = survey_with(scene, Needs.of(NystroemRX()), Monitor())
    labelled = sample_labelled(survey, Truth(open_source(write(TRUTH)), scene), Monitor())
    largest = np.flatnonzero(labelled.objects == np.bincount(labelled.objects).argmax())
    changed = replace(labelled, spectra=labelled.spectra.copy())
    changed.spectra[largest] = labelled.spectra[-len(largest) :] + 15
    before, after = (
        [vars(f.chosen.detector) for f in tune_settings(survey, own, "rrx", 3, Monitor()).folds]
        for own in (labelled, changed)
    )
    assert before[0] == after[0]
    assert before[1:] != after[1:]


def test_the_promised_auc_holds_with_other_seeds():
    with budget("evaluation.tuning.RANKS", (5, 20, 200)):
        run = Run("tune", IMAGE, TRUTH=write(TRUTH))
    settings = {name: run[name] for name in ("SIGMA", "RANK", "FORMULA", "REGULARIZATION")}
    maps = [scores("nrx", IMAGE, SEED=seed, **settings) for seed in range(50, 60)]
    aucs = [roc_auc_score(TRUTH.ravel(), values.ravel()) for values in maps]
    assert np.mean(aucs) == pytest.approx(run["AUC"], abs=0.005)


def test_defaults_that_cannot_be_beaten_stay():
    values, truth = cube(16, 20), np.zeros((16, 20), "uint8")
    values[2, 3, 0] += 3000
    truth[[7, 2], [11, 3]] = 1
    run = Run("tune", values, TRUTH=write(truth))
    assert (run["RANK"], run["FORMULA"], run["REGULARIZATION"]) == (200, 0, 1e-3)
    assert "None really beats the defaults" in run.info


def test_compare_can_tune_sigma():
    settings = {"RANKS": "50", "FORMULA": 1, "SAMPLE_SIZE": 50, "OUTPUT_HTML": fresh(".html")}
    aucs = []
    for widths in ((0.02,), (4,), (0.02, 4)):
        with budget("evaluation.comparison.WIDTHS", widths):
            run = Run("compare", IMAGE, TRUTH=write(TRUTH), TUNE_SIGMA=True, **settings)
        aucs.append(float(run.info.split("NRX (rank 50): AUC ")[1].split()[0]))
    assert aucs[0] + 0.1 < aucs[1] == aucs[2]
    assert "its tuned σ" in Path(run["OUTPUT_HTML"]).read_text(encoding="utf-8")


def test_one_object_gives_settings_but_no_auc():
    truth = write((OBJECTS == 1).astype("uint8"))
    run = Run("tune", IMAGE, TRUTH=truth, METHOD=3, OUTPUT_HTML=fresh(".html"))
    assert not run["AUC"]
    assert run["SIGMA"] > 0
    assert "only one object" in run.warnings
    assert "only one object" in Path(run["OUTPUT_HTML"]).read_text(encoding="utf-8")


def test_large_images_are_sampled_and_the_report_shows_the_held_out_auc():
    with budget("evaluation.truth.MAX_BACKGROUND_SAMPLE", 100):
        run = Run("tune", IMAGE, TRUTH=write(TRUTH), METHOD=3, OUTPUT_HTML=fresh(".html"))
    assert "100 background pixels" in run.info
    page = Path(run["OUTPUT_HTML"]).read_text(encoding="utf-8")
    assert f"Held-out AUC: {run['HELD_OUT_AUC']:.4f}" in page
    assert f"Expect an AUC of {run['AUC']:.4f}" in page


def test_compare_reports_what_the_detectors_give():
    outputs = {"OUTPUT_TABLE": fresh(".csv"), "OUTPUT_HTML": fresh(".html")}
    Run("compare", IMAGE, TRUTH=write(TRUTH), RANKS="10; 20", REPEATS=2, SAMPLE_SIZE=99, **outputs)
    with open(outputs["OUTPUT_TABLE"], encoding="utf-8") as file:
        rows = {(row["method"], row["rank"]): row for row in csv.DictReader(file)}
    ranked = [(method, rank) for method in ("SRX", "RRX", "ORX", "NRX") for rank in ("10", "20")]
    assert list(rows) == [("RX", ""), ("KRX", ""), *ranked]
    assert rows.pop(("KRX", ""))["pixels"] == "99"
    for (method, rank), row in rows.items():
        maps = [scores(method.lower(), IMAGE, RANK=rank, SEED=seed) for seed in (0, 1)]
        aucs = [roc_auc_score(TRUTH.ravel(), values.ravel()) for values in maps]
        reported = [float(row["auc_mean"]), float(row["auc_std"])]
        assert reported == pytest.approx([np.mean(aucs), np.std(aucs, ddof=1)], abs=1e-3)
        assert float(row["seconds_mean"]) > 0
    assert Path(outputs["OUTPUT_HTML"]).read_text(encoding="utf-8").count("<img") == 2


@pytest.mark.parametrize("ranks", ["fifty", "1", "50,9999", "1.5"])
def test_bad_ranks(ranks):
    assert "RANKS" in refusal("compare", IMAGE, TRUTH=write(TRUTH), RANKS=ranks)


@pytest.mark.parametrize("algorithm", ["tune", "compare"])
def test_cancel_does_not_wait_for_a_factorisation(algorithm):
    log, may_end, ended = Log(), threading.Event(), threading.Event()

    def endless_cholesky(matrix):
        log.cancel()
        may_end.wait(20)
        ended.set()
        return False

    with budget("numerics.blas.cholesky", endless_cholesky):
        assert "Cancelled" in refusal(algorithm, IMAGE, TRUTH=write(TRUTH), METHOD=3, log=log)
    assert not ended.is_set()
    may_end.set()
