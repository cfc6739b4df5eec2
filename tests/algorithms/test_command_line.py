"""The real qgis_process, in a subprocess and a throwaway profile."""

import configparser
import json
import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
from qgis.core import QgsVectorLayer
from support import ROOT, assert_same, cube, qgis_process, read, scores, write


def test_the_readmes_command_finds_every_planted_target_and_leaves_the_profile_alone():
    Path("home").mkdir()
    environment = {**os.environ, "RESULTS": "my results", "HOME": str(Path("home").resolve())}
    done = subprocess.run([ROOT / "scripts/demo"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "my results/synthetic-report.html" in done.stdout.splitlines()[-1]
    truth = read("my results/synthetic-truth.tif")
    top = list(QgsVectorLayer("my results/synthetic-objects.gpkg").getFeatures())[:8]
    assert [truth[found["peak_row"], found["peak_col"]] for found in top] == [1] * 8
    assert not list(Path("home").rglob("QGIS*"))


def test_a_header_and_bands_as_people_type_them():
    write(cube(), "cübe 衛星.img", driver="ENVI")
    values = ["INPUT=cübe 衛星.hdr", "BANDS=1,3", "BANDS=5-6", "OUTPUT=out.tif"]
    done = qgis_process("run", "rxanomaly:nrx", "--json", "--", *values)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["results"]["VALID_PIXELS"] == 720
    assert_same(read("out.tif"), scores("nrx", cube()[:, :, [0, 2, 4, 5]]))


def test_an_error_is_a_message_and_a_failing_exit_status():
    values = [f"INPUT={write(cube())}", "BANDS=99", "OUTPUT=out.tif"]
    done = qgis_process("run", "rxanomaly:rx", "--", *values)
    assert done.returncode != 0
    assert "bands 1 to 6" in done.stderr
    assert "Traceback" not in done.stderr + done.stdout
    assert not Path("out.tif").exists()


def test_the_zip_follows_the_repositorys_rules_and_runs_in_a_fresh_profile():
    tracker = "https://example.org/a%20b"
    subprocess.run([ROOT / "scripts/package", "--into", ".", "--tracker", tracker], check=True)
    (path,) = Path().glob("rx_anomaly-*.zip")
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        archive.extractall()
    assert path.stat().st_size < 25e6
    assert {name.split("/")[0] for name in names} == {"rx_anomaly"}
    assert "rx_anomaly/LICENSE" in names
    assert not [name for name in names if "/." in name or "test" in name or "pyc" in name]
    metadata = configparser.ConfigParser()
    metadata.read("rx_anomaly/metadata.txt", encoding="utf-8")
    assert metadata["general"]["tracker"] == tracker
    assert path.name == f"rx_anomaly-{metadata['general']['version']}.zip"

    # qgis_process must load none of the panel.
    shutil.rmtree("rx_anomaly/gui")
    environment = {**os.environ, "PLUGIN": str(Path("rx_anomaly").resolve())}
    values = [f"INPUT={write(cube())}", "OUTPUT=out.tif"]
    done = qgis_process("run", "rxanomaly:detect", "--", *values, env=environment)
    assert done.returncode == 0, done.stderr
    assert np.argmax(read("out.tif")) == 7 * 30 + 11
