"""List every name of QGIS and Qt that the plugin uses, to check them against a newer release.

    python3 scripts/qgis_names.py           prints them
    python3 scripts/qgis_names.py PyQt6     prints those of Qt that this binding lacks

A method that is called on an object has no known class, and is listed as .name.
"""

from __future__ import annotations

import ast
import importlib
import re
import sys
from functools import reduce
from pathlib import Path

ROOT = Path(__file__).parent.parent


def used_names() -> list[str]:
    """Such as qgis.core.QgsWkbTypes.Type.MultiPolygon."""
    names: set[str] = set()
    for path in (ROOT / "plugin.py", *ROOT.glob("algorithms/**/*.py"), *ROOT.glob("gui/*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        imported = {
            alias.name: f"{node.module}.{alias.name}"
            for node in nodes
            if isinstance(node, ast.ImportFrom) and not node.level
            if re.match(r"qgis|processing", node.module or "")
            for alias in node.names
        }
        names.update(imported.values())
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            first, _, rest = ast.unparse(node).partition(".")
            if first in imported and re.fullmatch(r"[\w.]+", rest):
                names.add(f"{imported[first]}.{rest}")
            elif re.fullmatch(r"[a-z]+[A-Z]\w*", node.attr):
                names.add(f".{node.attr}")
    return sorted(names)


def find(name: str) -> object:
    """None if the libraries that are installed lack it."""
    module = re.match(r"(qgis\.PyQt|PyQt\d|qgis)\.\w+", name)
    if module is None:
        return None
    steps = name[module.end() :].split(".")[1:]
    start: object = importlib.import_module(module[0])
    return reduce(lambda owner, step: getattr(owner, step, None), steps, start)


if __name__ == "__main__":
    listed = used_names()
    for binding in sys.argv[1:]:
        of_qt = (name.replace("qgis.PyQt", binding) for name in listed if "qgis.PyQt" in name)
        listed = [name for name in of_qt if find(name) is None]
    print("\n".join(listed))
