"""Imports run one way, and need nothing that QGIS does not ship."""

import ast
import runpy
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import tomllib
from support import ROOT, algorithms

# Each part may import itself, the parts before it, and these libraries.
LAYERS = {
    "core.runtime": {"scipy", "osgeo"},
    "core.numerics": {"numpy", "scipy"},
    "core.spatial": {"numpy", "scipy"},
    "core.detectors": {"numpy", "scipy"},
    "core.formats": {"numpy", "scipy", "osgeo"},
    "core.raster": {"numpy", "scipy", "osgeo"},
    "core.scene": {"numpy", "scipy", "osgeo"},
    "core.scores": {"numpy", "scipy"},
    "core.background": {"numpy"},
    "core.catalog": {"numpy", "scipy", "osgeo"},
    "core.search": {"numpy", "scipy", "osgeo"},
    "core.count": {"numpy", "scipy", "osgeo"},
    "core.evaluation": {"numpy"},
    "core.many": {"numpy", "scipy"},
    "core.review": {"numpy", "scipy", "osgeo"},
    "core.reports": {"numpy", "osgeo", "matplotlib"},
    "core.jobs": {"numpy", "osgeo"},
    "core.__init__": set(),
    "core.files": set(),
    "algorithms.support": {"qgis", "osgeo"},
    "algorithms": {"qgis"},
    "gui": {"qgis", "numpy", "processing"},
    "plugin": {"qgis"},
}
SOURCES = [ROOT / "plugin.py"]
SOURCES += [path for top in ("gui", "algorithms", "core") for path in ROOT.glob(f"{top}/**/*.py")]
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}


def imports(module):
    """The project's modules, and the other top-level packages, that `module` imports."""
    own, others = set(), set()
    package = f"root.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"), feature_version=(3, 9))):
        if isinstance(node, ast.Import):
            others.update(alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            others.add(node.module.split(".")[0])
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)[len("root.") :]
            for alias in node.names:
                candidates = (f"{base}.{alias.name}", base, f"{base}.__init__")
                own.add(next(name for name in candidates if name in MODULES))
    return own, others - sys.stdlib_module_names


def layer(module):
    return max((name for name in LAYERS if f"{module}.".startswith(f"{name}.")), key=len)


def test_imports_run_one_way():
    order = list(LAYERS)
    for module in MODULES:
        own, libraries = imports(module)
        assert libraries <= LAYERS[layer(module)], module
        upward = [name for name in own if order.index(layer(name)) > order.index(layer(module))]
        assert not upward, module


def test_the_search_does_not_depend_on_the_global_detectors_machinery():
    used = {own for name in MODULES if layer(name) == "core.search" for own in imports(name)[0]}
    assert "core.detectors" in map(layer, used)
    assert "core.background" not in map(layer, used)


def test_only_the_public_modules_lie_loose_in_core():
    assert {path.name for path in ROOT.glob("core/*.py")} == {"__init__.py", "files.py"}


def test_each_file_in_algorithms_is_one_toolbox_entry():
    names = {path.stem for path in ROOT.glob("algorithms/*.py")}
    assert names == {"__init__", "provider", *algorithms()}


def test_pip_installs_every_folder_of_core():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {name.rpartition(".")[0] for name in MODULES if name.startswith("core.")}
    assert set(listed["packages"]) == {"rx_anomaly", *(f"rx_anomaly.{name}" for name in folders)}


def test_there_is_no_import_cycle():
    graph = TopologicalSorter({module: imports(module)[0] for module in MODULES})
    assert len(list(graph.static_order())) == len(MODULES)


def test_reviews_many_images_and_evaluations_do_not_know_each_other_and_reports_no_review():
    def used_by(part):
        return {layer(used) for name in MODULES if layer(name) == part for used in imports(name)[0]}

    peers = {"core.review", "core.many", "core.evaluation"}
    assert all(used_by(part) & peers <= {part} for part in peers)
    assert "core.review" not in used_by("core.reports")


def test_each_job_is_called_by_a_toolbox_entry_or_the_panel():
    called = {
        name
        for module in MODULES
        if module.startswith(("algorithms.", "gui."))
        for name in imports(module)[0]
    }
    assert {name for name in MODULES if name.startswith("core.jobs.")} - called == {
        "core.jobs.__init__"
    }


def test_only_the_stable_api_of_qgis_is_imported():
    """QGIS renames the rest without notice, as 4.2 did the dialog of an algorithm."""
    names = runpy.run_path(str(ROOT / "scripts/qgis_names.py"))

    def is_unstable(name):
        found = names["find"](name)
        return found is None or "stable API" in " ".join((found.__doc__ or "").split())

    used = [name for name in names["used_names"]() if name.startswith(("qgis.core", "qgis.gui"))]
    assert len(used) > 100
    assert not list(filter(is_unstable, used))
    assert is_unstable("qgis.gui.QgsProcessingAlgorithmDialogBase")
