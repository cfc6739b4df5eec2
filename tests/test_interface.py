"""What models, scripts and programs rely on. Entries in data/interface.json may only be added."""

import configparser
import inspect
import json
from pathlib import Path

from qgis.core import QgsProcessingParameterDefinition
from support import DATA, DETECTORS, ROOT, algorithms

from rx_anomaly import core
from rx_anomaly.core import files
from rx_anomaly.core.catalog import fields
from rx_anomaly.core.search.request import SearchRequest

RELEASED = json.loads((DATA / "interface.json").read_text(encoding="utf-8"))
Flag = QgsProcessingParameterDefinition.Flag


def is_required(parameter):
    return not parameter.flags() & Flag.FlagOptional and parameter.defaultValue() is None


def test_released_algorithms_keep_their_parameters_options_and_outputs():
    for name, released in RELEASED["algorithms"].items():
        algorithm = algorithms()[name]
        parameters = {p.name(): p for p in algorithm.parameterDefinitions()}
        assert {n: p.type() for n, p in parameters.items()}.items() >= released[
            "parameters"
        ].items()
        assert {n for n, p in parameters.items() if is_required(p)} <= set(released["required"])
        # The model builder calls a model invalid if it lacks one that is not optional.
        added = [p for n, p in parameters.items() if n not in released["parameters"]]
        added += [parameters[n] for n in released["optional"]]
        assert all(p.flags() & Flag.FlagOptional for p in added)
        assert {output.name() for output in algorithm.outputDefinitions()} >= set(
            released["outputs"]
        )
        for parameter, options in released["options"].items():
            assert parameters[parameter].options()[: len(options)] == options


def test_released_library_names_keep_their_arguments():
    modules = {"core": core, "files": files}
    for dotted, arguments in RELEASED["library"].items():
        module, name, *members = dotted.split(".")
        assert name in modules[module].__all__
        found = getattr(modules[module], name)
        for member in members:
            found = getattr(found, member)
        if arguments is not None:
            assert list(inspect.signature(found).parameters)[: len(arguments)] == arguments


def test_released_fields_keep_their_order_and_types():
    for name in (own for own in RELEASED if "fields" in own):
        now = getattr(fields, name.upper().replace(" ", "_"))
        assert list(now.items())[: len(RELEASED[name])] == list(RELEASED[name].items())


def test_released_settings_are_still_keywords_of_the_searches():
    assert set(RELEASED["settings"]) <= set(inspect.signature(SearchRequest).parameters)


def test_only_input_and_output_are_required_of_a_detector():
    for name in (*DETECTORS, "detect"):
        required = [p.name() for p in algorithms()[name].parameterDefinitions() if is_required(p)]
        assert required == ["INPUT", "OUTPUT"]


def test_a_newcomer_sees_few_entries_and_few_parameters():
    first = min(own.group() for own in algorithms().values())
    starters = {name for name, own in algorithms().items() if own.group() == first}
    assert starters == {"detect", "detectmany", "change", "similar", "open"}
    for algorithm in algorithms().values():
        inputs = [own for own in algorithm.parameterDefinitions() if not own.isDestination()]
        shown = [own for own in inputs if not own.flags() & (Flag.FlagAdvanced | Flag.FlagHidden)]
        assert len(shown) <= 6, algorithm.name()
        assert not any(own.flags() & Flag.FlagAdvanced for own in inputs if is_required(own))
        assert not any("no effect" in own.help().lower() for own in inputs)


def test_every_algorithm_has_help_tags_and_an_icon():
    for algorithm in algorithms().values():
        assert "Choose" in algorithm.shortHelpString() or "Start" in algorithm.shortHelpString()
        assert "anomaly" in algorithm.tags()
        assert Path(algorithm.svgIconPath()).is_file()
        assert not algorithm.icon().pixmap(16).isNull()
        assert all(parameter.help() for parameter in algorithm.parameterDefinitions())


def test_the_plugin_and_the_library_have_one_version():
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    assert metadata["general"]["version"] == core.__version__


def test_the_plugin_can_be_disabled_and_enabled(plugin):
    from qgis.core import QgsApplication

    plugin.unload()
    assert QgsApplication.processingRegistry().algorithmById("rxanomaly:rx") is None
    plugin.initProcessing()
    plugin.initGui()
    assert set(algorithms()) >= set(RELEASED["algorithms"])
