import gc
import importlib.util
import os
import sys
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# Conda turns it on, and positions would then depend on downloads.
os.environ["PROJ_NETWORK"] = "OFF"

# The repository's root is the package, whatever its folder is called.
_spec = importlib.util.spec_from_file_location(
    "rx_anomaly", Path(__file__).parent.parent / "__init__.py"
)
sys.modules["rx_anomaly"] = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sys.modules["rx_anomaly"])

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--write-reference", action="store_true", help="renew the algorithms' page")
    parser.addoption("--all-cases", action="store_true", help="also those that CI has no time for")


def pytest_collection_modifyitems(config, items):
    seen = Counter()

    def is_run(item):
        marker = item.get_closest_marker("one_case_in")
        seen[item.function] += 1
        return not marker or (seen[item.function] - 1) % marker.args[0] == 0

    if not config.getoption("--all-cases"):
        items[:] = filter(is_run, items)


_workers = []


@pytest.hookimpl(optionalhook=True)
def pytest_testnodeready(node):
    _workers.append(node.gateway._io.popen)


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session):
    """xdist ignores how its workers end, and GDAL and Qt objects tend to crash at exit."""
    if codes := [code for worker in _workers if (code := worker.wait(60))]:
        print(f"\nA test process crashed at exit, with the status {codes[0]}.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def plugin(request):
    """Not for `scripts/test-arrays`, which runs without QGIS."""
    if not request.config.pluginmanager.hasplugin("pytest_qgis"):
        yield None
        return
    for name in ("qgis_processing", "qgis_canvas"):
        request.getfixturevalue(name)
    plugin = sys.modules["rx_anomaly"].classFactory(None)
    plugin.initGui()
    # Every collection would otherwise go through all that QGIS and the tests have imported.
    gc.freeze()
    yield plugin
    plugin.unload()


@pytest.fixture(autouse=True)
def _in_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def project():
    from qgis.core import QgsProject

    yield QgsProject.instance()
    QgsProject.instance().clear()
