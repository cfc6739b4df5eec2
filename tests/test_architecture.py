"""Imports run one way, and need nothing that QGIS does not ship."""

import ast
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from support import ROOT

# Each part may import itself, the parts before it, and these libraries.
LAYERS = {
    "core.errors": set(),
    "core.version": set(),
    "core.monitor": set(),
    "core.detectors": {"numpy", "scipy"},
    "core.parallel": set(),
    "core.staging": set(),
    "core.raster": {"numpy", "osgeo"},
    "core": {"numpy"},
    "core.objects": {"numpy", "scipy", "osgeo"},
    "core.evaluation": {"numpy", "scipy"},
    "core.reports": {"numpy", "matplotlib"},
    "algorithms": {"qgis", "osgeo"},
    "plugin": {"qgis"},
}
SOURCES = [ROOT / "plugin.py", *ROOT.glob("algorithms/*.py"), *ROOT.glob("core/**/*.py")]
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


def test_there_is_no_import_cycle():
    graph = TopologicalSorter({module: imports(module)[0] for module in MODULES})
    assert len(list(graph.static_order())) == len(MODULES)
