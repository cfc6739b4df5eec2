"""Accuracy on real scenes, through the algorithms with their defaults."""

import numpy as np
import pytest
import spectral
from sklearn.metrics import roc_auc_score
from support import SCENES, SHARED, Run, fresh, load_scene, needs_shared, read, scores, write

from rx_anomaly.benchmarks.examples import EXAMPLES, Trial
from rx_anomaly.benchmarks.labelled import families
from rx_anomaly.benchmarks.learning import Listed, Review

pytestmark = needs_shared


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder, loaded = tmp_path_factory.mktemp("scenes"), {p.stem: load_scene(p) for p in SCENES}
    return {
        name: (write(data, folder / f"{name}.tif"), truth) for name, (data, truth) in loaded.items()
    }


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    return families(SHARED, tmp_path_factory.mktemp("labelled"), with_burns=True)


def auc(truth, values):
    return roc_auc_score(truth.ravel(), values.ravel())


@pytest.mark.parametrize("path", SCENES, ids=lambda path: path.stem)
@pytest.mark.one_case_in(3)
def test_rx_equals_spectral_python(path):
    data, _ = load_scene(path)
    np.testing.assert_allclose(scores("rx", data), spectral.rx(data.astype(float)), rtol=1e-4)


@pytest.mark.one_case_in(4)
@pytest.mark.parametrize(
    ("method", "mean", "lowest"),
    [*((method, 0.96, 0.89) for method in ("srx", "rrx", "orx", "nrx")), ("detect", 0.982, 0.935)],
)
def test_defaults_are_accurate_and_warn_of_nothing(scenes, method, mean, lowest):
    runs = [(Run(method, image), truth) for image, truth in scenes.values()]
    aucs = [auc(truth, run.values) for run, truth in runs]
    assert np.mean(aucs) >= mean
    assert min(aucs) >= lowest
    assert not any(run.warnings for run, _ in runs)


def test_nrx_follows_exact_krx():
    """On half a scene. The benchmark has whole ones."""
    values, truth = (own[::2] for own in load_scene(SHARED / "scenes/abu-urban-3.mat"))
    exact = Run("krx", image := write(values))
    assert "from 5,000 pixels" in exact.info
    assert (
        np.corrcoef(np.log(exact.values).ravel(), np.log(scores("nrx", image)).ravel())[0, 1] > 0.95
    )
    assert auc(truth, exact.values) > 0.93


def test_local_rx_is_sound_on_two_hundred_bands(scenes):
    image, truth = scenes["abu-urban-3"]
    assert auc(truth, scores("localrx", image)) > 0.93


def test_detect_leaves_no_ring_along_a_real_collar():
    from scipy.ndimage import binary_dilation

    image = str(SHARED / "rasters/landsat7-rgb.tif")
    run, zeros = Run("detect", image, OUTPUT_POLYGONS=fresh(".gpkg")), read(image) == 0
    values = run.values
    # Dark water that is 0 in some bands is data, unless it leads to a pixel that is 0 in all.
    collar = binary_dilation(zeros.all(axis=0), np.ones((3, 3)), 0, zeros.any(axis=0))
    assert np.isnan(values[collar]).all()
    assert np.isnan(values[~collar]).mean() < 0.003
    top, edge = values >= np.nanquantile(values, 0.995), binary_dilation(zeros.all(axis=0))
    assert top[edge & ~collar].mean() < 0.03
    assert sum(edge[own["peak_row"], own["peak_col"]] for own in run.features[:20]) <= 1


def measures(image, truth, **settings):
    run = Run("detect", str(image), OUTPUT_POLYGONS=fresh(".gpkg"), **settings)
    found = Run("evaluate", run["OUTPUT"], TRUTH=str(truth), OBJECTS=run["OUTPUT_POLYGONS"])
    return found["AUC"], found["OBJECT_AP"], found["BOX_AP"]


@pytest.mark.one_case_in(4)
@pytest.mark.parametrize(
    ("family", "size", "floors"),
    [
        ("hyperspectral", 0, (0.982, 0.82, 0.82)),
        ("hyperspectral", 7, (0.979, 0.81, 0.81)),
        ("drone", 0, (0.96, 0.66, 0.66)),
        ("drone", 50, (0.95, 0.7, 0.67)),
        ("ships", 0, (0.935, 0.345, 0.315)),
        ("radar", 0, (0.925, 0.715, 0.705)),
        ("burns", 0, (0.945, 0.52, 0.52)),
        ("thermal", 0, (0.76, 0.375, 0.295)),
        ("trees", 0, (0.865, 0.635, 0.545)),
        ("seals", 0, (0.97, 0.7, 0.7)),
        ("gulls", 0, (0.665, 0.49, 0.36)),
        ("specks", 0, (0.99, 0.99, 0.99)),
        ("buried", 0, (0.755, 0.865, 0.615)),
        ("plants", 0, (0.96, 0.665, 0.665)),
        ("turbines", 0, (0.715, 0.865, 0.74)),
    ],
)
def test_detect_holds_in_every_family(labelled, family, size, floors):
    """Of AUC, object AP and box AP, within 0.02 of what it reaches on up to eight scenes."""
    own = labelled[family][:: 6 if len(labelled[family]) > 8 else 1]
    found = [measures(scene.image, scene.truth, TARGET_SIZE=size, MAX_OBJECTS=80) for scene in own]
    assert (np.mean(found, axis=0) >= floors).all(), np.mean(found, axis=0)


@pytest.mark.parametrize("name", ["thermal-band", "jpeg-water", "slanted-stripes"])
def test_synthetic_faults_do_not_outrank_the_targets(name):
    image = str(SHARED / f"inputs/{name}.tif")
    truth = np.zeros(read(image).shape[1:], "uint8")
    for row, column in ((36, 54), (49, 72), (63, 48), (72, 90), (20, 96)):
        truth[row : row + 2, column : column + 2] = 1
    assert measures(image, write(truth, transform=None))[1] == 1


@pytest.mark.parametrize(("family", "floor"), [("hyperspectral", 0.77), ("ships", 0.37)])
@pytest.mark.one_case_in(2)
def test_search_by_example_holds(labelled, tmp_path, family, floor):
    """One draw on each scene. The benchmark has more."""
    found = []
    for scene in labelled[family]:
        trial, count, rng = Trial(scene, tmp_path), EXAMPLES[family], np.random.default_rng(0)
        if trial.count > count:
            given = (rng.permutation(trial.count)[:count] + 1).tolist()
            trial.search("similar", EXAMPLES=trial.clicks(given, rng))
            found.append(trial.object_ap(given))
    assert np.mean(found) >= floor


def test_verdicts_find_more_ships_and_their_search_helps_in_other_ports(labelled):
    ports = [Listed.of(own, 0) for own in labelled["ships"] if own.name in ("athens", "casablanca")]
    reviews = [Review.of(own) for own in ports]
    found = sum(port.found(review.looked) for port, review in zip(ports, reviews))
    assert found >= 1.25 * sum(port.found(port.fixed) for port in ports)
    assert min(port.gain(other.classifier) for port, other in zip(ports, reviews[::-1])) > 0.025
