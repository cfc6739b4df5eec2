import numpy as np
import pytest
from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsVectorLayer,
)
from support import EXAMPLE_MODEL, Log, Run, assert_same, cube, fresh, qgis_process, read, write

Source = QgsProcessingModelChildParameterSource


@pytest.fixture
def labelled():
    values, truth = cube(16, 20), np.zeros((16, 20), "uint8")
    truth[7, 11] = truth[2:4, 3] = 1
    values[2:4, 3, 0] += 150
    return write(values), write(truth)


def run_model(**steps):
    """Each step is an algorithm's values, where (step, output) takes an earlier result."""
    import processing

    model = QgsProcessingModelAlgorithm()
    for name, values in steps.items():
        child = QgsProcessingModelChildAlgorithm(f"rxanomaly:{name}")
        child.setChildId(name)
        for parameter, value in values.items():
            linked = isinstance(value, tuple)
            source = Source.fromChildOutput(*value) if linked else Source.fromStaticValue(value)
            child.addParameterSources(parameter, [source])
        model.addChildAlgorithm(child)
    return processing.run(model, {}, feedback=Log())["CHILD_RESULTS"]


def test_the_example_equals_its_steps_in_python_and_on_the_command_line():
    import processing

    image = write(cube(40, 50))
    enhanced = Run("enhance", Run("nrx", image)["OUTPUT"])
    expected = Run("threshold", enhanced["OUTPUT"])
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(EXAMPLE_MODEL))
    assert model.validate() == (True, [])
    names = [parameter.name() for parameter in model.destinationParameterDefinitions()]
    assert names == ["enhance:scores", "threshold:objects"]

    first, second = ({"image": image, **dict(zip(names, (fresh(), fresh(".gpkg"))))} for _ in "12")
    processing.run(model, first, feedback=Log())
    done = qgis_process("run", EXAMPLE_MODEL, "--", *map("=".join, second.items()))
    assert done.returncode == 0, done.stderr
    for values in (first, second):
        assert_same(read(values[names[0]]), enhanced.values)
        assert QgsVectorLayer(values[names[1]]).featureCount() == expected["COUNT"]


def test_tunes_numbers_feed_a_detector(labelled):
    image, truth = labelled
    numbers = {name: ("tune", name) for name in ("SIGMA", "RANK", "FORMULA", "REGULARIZATION")}
    results = run_model(
        tune={"INPUT": image, "TRUTH": truth, "METHOD": 3, "OUTPUT": fresh()},
        srx={"INPUT": image, **numbers},
        evaluate={"INPUT": ("srx", "OUTPUT"), "TRUTH": truth},
    )
    tuned = Run("tune", image, TRUTH=truth, METHOD=3).values
    assert_same(read(results["srx"]["OUTPUT"]), tuned)
    assert not np.allclose(Run("srx", image).values, tuned, rtol=1e-2)


def test_the_best_threshold_feeds_threshold(labelled):
    image, truth = labelled
    results = run_model(
        rx={"INPUT": image},
        evaluate={"INPUT": ("rx", "OUTPUT"), "TRUTH": truth},
        threshold={
            "INPUT": ("rx", "OUTPUT"),
            "METHOD": 1,
            "VALUE": ("evaluate", "BEST_THRESHOLD"),
        },
    )
    best = Run("evaluate", Run("rx", image)["OUTPUT"], TRUTH=truth)["BEST_THRESHOLD"]
    assert results["threshold"]["THRESHOLD"] == best
