"""The plugin in a real QGIS window, which a fault can crash."""

import os
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
from support import ROOT, harbour, write

from rx_anomaly.benchmarks.synthetic_flight import Ground, Pose

SCRIPTS = Path(__file__).parent / "desktop"


def on_the_desktop(script, tmp_path):
    """What one of the `SCRIPTS` prints. QGIS must end without a crash or a Python error."""
    profile = tmp_path / "profiles/default"
    for folder in ("QGIS", "python/plugins"):
        (profile / folder).mkdir(parents=True)
    (profile / "python/plugins/rx_anomaly").symlink_to(ROOT)
    # Newer QGIS would download its default font, and cover our messages with its own.
    settings = "[PythonPlugins]\nrx_anomaly=true\n[fonts]\ndownloadMissingFonts=false\n"
    (profile / "QGIS/QGIS3.ini").write_text(settings)
    Path("start.py").write_text(
        f"import sys\nsys.path.append({str(SCRIPTS)!r})\nimport {script}, user\n"
        f"user.follow({script}.steps())"
    )
    command = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", tmp_path]
    # QGIS takes its Python from the first python3 on PATH, which must be the one beside it.
    path = os.pathsep.join([os.path.dirname(shutil.which("qgis")), os.environ["PATH"]])
    done = subprocess.run(
        ["xvfb-run", "--auto-servernum", *command, "--code", "start.py"],
        env={**os.environ, "PATH": path, "QT_QPA_PLATFORM": "xcb"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert not done.returncode, done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr, done.stdout + done.stderr
    return [line[2:] for line in done.stdout.splitlines() if line.startswith("> ")]


def test_the_menu_the_layers_and_the_review_button(tmp_path):
    write(harbour()[0], "port.tif")
    with zipfile.ZipFile("S2A_scene.zip", "w") as download:
        for index, band in enumerate(("B02", "B03", "B04", "B08")):
            download.write(write(harbour()[0][:, :, index]), f"T33UAA_20230101T100000_{band}.tif")
    order, entries = (
        ["Ranked anomalies: port", "Anomaly scores: port", "port"],
        [
            "Open satellite product…",
            "Detect anomalies…",
            "Detect in many images…",
            "Detect what changed…",
            "Find more like these…",
            "Review objects",
        ],
    )
    assert on_the_desktop("menu", tmp_path) == [
        *[str(order)] * 2,
        "proposed port",
        "help True",
        "“Random seed” must be a number from 0, not -1. "
        "“Random seed” is under Advanced Parameters.",
        f"loaded {(entries, entries, [True])} dialog None",
        str([f"{order[0]} (2)", order[0], f"{order[1]} (2)", *order[1:]]),
        "after a run: newer.gpkg",
        "after another threshold: newer-threshold.gpkg",
        "after a click in the Layers panel: z.gpkg",
        "dropped 4 3",
        "unloaded ([], [], [])",
    ]


def test_a_batch_with_reports_ends_and_each_object_is_shown_in_its_own_photo(tmp_path):
    for seed, card in enumerate(("card1", "card2")):
        Path(card).mkdir()
        write(harbour(seed)[0], f"{card}/photo.tif", transform=None)
    assert on_the_desktop("batch", tmp_path) == [
        "reports 2, tasks 0",
        "card1/photo.tif",
        "card2/photo.tif",
    ]


def test_nothing_that_the_user_does_during_a_run_crashes_qgis(tmp_path):
    write(np.tile(harbour()[0], (6, 5, 1)), "port.tif")
    both = ["Anomaly scores: image", "Ranked anomalies: image"]
    assert on_the_desktop("interruptions", tmp_path) == [
        f"closing the dialog: {[*both, 'image']}",
        f"closing the Toolbox's dialog: {[*both, 'image']}",
        f"closing the panel: {[*both, 'image']}",
        f"removing the image: {both}",
        f"another project: {both}",
        "unloading: ['image']",
        "unloading during a batch: ['image']",
        "quitting",
    ]


def test_a_review_of_photos_can_be_ended_in_any_way_also_on_a_qgis_that_lacks_classes(tmp_path):
    Ground([(-9, 6), (7, 9), (3, -4)]).photograph("card/a.jpg", Pose())
    assert on_the_desktop("endings", tmp_path) == [
        "without drops True True True",
        "without the dialog class True True",
        "dialog None",
        "notes +++",
    ]
