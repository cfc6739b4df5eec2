"""Odd folders, interruptions and workers."""

import os
import signal
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRasterLayer
from support import ROOT, Log, Run, harbour, qgis_process, refusal, write

from rx_anomaly.core import Monitor, RxError, files
from rx_anomaly.core.catalog.destination import read_list
from rx_anomaly.core.formats.collection import images_in
from rx_anomaly.core.runtime import processes
from rx_anomaly.core.runtime.monitor import DISK_REMEDY
from rx_anomaly.core.runtime.processes import Processes


def card(count):
    Path("card").mkdir()
    return [write(harbour(n)[0][:80, :80], f"card/{n}.tif", transform=None) for n in range(count)]


def listed(path="list.gpkg"):
    return [(own.values, own.wkb) for own in read_list(path)]


def in_turn():
    with ThreadPoolExecutor(1) as one:
        files.detect_many("card", "expected.gpkg", executor=one)
    return listed("expected.gpkg")


def python(code):
    """A script without a guard round its main part, as a user may well write."""
    Path("lib").mkdir(exist_ok=True)
    Path("lib/rx_anomaly").symlink_to(ROOT)
    Path("script.py").write_text(f"from rx_anomaly.core import files\n{code}")
    environment = os.environ | {"PYTHONPATH": str(Path("lib").resolve())}
    return subprocess.Popen([sys.executable, "script.py"], env=environment, stderr=subprocess.PIPE)


def test_products_count_as_one_image_each():
    names = [f"LC08_L2SP_008059_2019120{day}_20200825_02_T1_" for day in (1, 9)]
    landsat = [start + end for start in names for end in ("SR_B2.TIF", "SR_B3.TIF", "ST_B10.TIF")]
    safe = "S2A_MSIL1C_1.SAFE"
    paths = [*landsat, f"{names[0]}MTL.txt", f"{names[0]}MTL.xml", "a.zip", "cube", "cube.hdr"]
    paths += [f"{safe}/MTD_MSIL1C.xml", f"{safe}/GRANULE/b.jp2", "notes.txt", "._a.jpg"]
    paths += [f"june/{name}.tif" for name in ("B02", "B03", "TCI", "own")] + [
        "june/own.tif.aux.xml"
    ]
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    images, others = images_in(".", Monitor())
    expected = [f"{names[0]}MTL.txt", names[1][:-1], "a.zip", "cube", safe, "june", "own.tif"]
    assert [own.name for own in images] == expected
    assert [Path(own).name for own in others] == ["notes.txt"]


def test_damaged_and_foreign_files_are_named_and_skipped():
    card(2)
    with zipfile.ZipFile("card/S2A_<b>.zip", "w") as download:
        for index, band in enumerate(("B02", "B03", "B04")):
            download.write(write(harbour()[0][:, :, index]), f"T33UAA_20230101T100000_{band}.tif")
    whole = Path(write(harbour()[0])).read_bytes()
    Path("card/cut.tif").write_bytes(whole[: len(whole) // 2])
    Path("card/text.jpg").write_text("no picture")
    Path("card/<i>.txt").write_text("notes")
    write(np.eye(80, dtype=np.uint8), "card/0-truth.tif")
    Run("rx", "card/0.tif", OUTPUT="card/earlier.tif")
    run = Run(
        "detectmany", None, FOLDER="card", OUTPUT_POLYGONS="card/a.gpkg", OUTPUT_HTML="a.html"
    )
    assert (run["IMAGES_DONE"], run["IMAGES_FAILED"], run["COUNT"]) == (3, 2, len(run.features))
    assert {own["source"] for own in run.features} == {"0.tif", "1.tif", "S2A_<b>.zip"}
    assert "could not be searched: cut.tif, text.jpg." in run.warnings
    assert all(name in run.info for name in ("<i>.txt", "0-truth.tif", "earlier.tif"))
    report = Path("a.html").read_text("utf-8")
    assert "&lt;i&gt;.txt" in report
    assert "<b>" not in report
    assert run.log.steps == sorted(run.log.steps)


def test_bad_choices_are_refused():
    images = card(1)
    Path("empty").mkdir()
    for parameters, words in (
        ({}, "either FOLDER or IMAGES"),
        ({"FOLDER": "card", "IMAGES": images}, "either FOLDER or IMAGES"),
        ({"FOLDER": "empty"}, "no image to search"),
        ({"FOLDER": "nowhere"}, "is not a folder"),
        ({"FOLDER": "card", "HEIGHT": 0.5}, "HEIGHT must be"),
        ({"FOLDER": "card", "BANDS": "99"}, "No image could be searched. 0.tif"),
        ({"FOLDER": "card", "OUTPUT_HTML": images[0]}, "would overwrite the input"),
    ):
        assert words in refusal("detectmany", None, OUTPUT_POLYGONS="a.gpkg", **parameters)


def test_one_image_gives_what_detect_gives(project):
    layer = project.addMapLayer(QgsRasterLayer(write(harbour()[0], Path("a.tif").resolve()), "a"))
    extent = "500100,500900,3999200,3999900"
    one, of_many = (
        Run(name, None, OUTPUT_POLYGONS=f"{name}.gpkg", EXTENT=extent, **given).features
        for name, given in (("detect", {"INPUT": layer}), ("detectmany", {"IMAGES": [layer]}))
    )
    assert len(one) == len(of_many)
    for first, second in zip(one, of_many):
        assert first.geometry().asWkt() == second.geometry().asWkt()
        assert all(first[name] == second[name] for name in ("confidence", "uid", "lon", "why"))
        assert (first["peak_row"] + 10, first["peak_col"] + 10) == (
            second["peak_row"],
            second["peak_col"],
        )


def test_after_cancel_a_temporary_list_goes_on(tmp_path):
    card(4)
    temporary = {"FOLDER": str(tmp_path / "card"), "OUTPUT_POLYGONS": "TEMPORARY_OUTPUT"}
    with pytest.raises(QgsProcessingException, match="next run goes on"):
        Run("detectmany", None, Log(cancel_at=20), **temporary)
    assert "searched before" in Run("detectmany", None, **temporary).info
    assert (
        "Searching 0 of 4"
        in Run("detectmany", None, FOLDER="card", OUTPUT_POLYGONS="list.gpkg").info
    )
    assert listed() == in_turn()


def test_after_a_kill_it_goes_on_and_no_worker_is_left():
    card(8)
    run, deadline = python("files.detect_many('card', 'list.gpkg')"), time.monotonic() + 100
    while not list(Path().glob("list-searched/*.npz")):
        assert run.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)
    tasks = Path(f"/proc/{run.pid}/task").glob("*/children")
    workers = [Path("/proc", pid, "cmdline") for own in tasks for pid in own.read_text().split()]
    run.kill()
    run.communicate()
    said = []
    assert files.detect_many("card", "list.gpkg", monitor=Monitor(info=said.append))[1:] == (8, 0)
    assert "searched before" in said[0]
    assert not any(own.exists() and own.read_bytes() for own in workers)


def test_a_full_disk_stops_the_run_and_fails_no_image():
    card(2)
    write(np.tile(harbour()[0], (3, 3, 1)), "card/large.tif")
    files.detect_many(["card/0.tif"], "list.gpkg")
    before = listed()
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (300_000,) * 2)\n"
    search = "files.detect_many('card', 'list.gpkg', scores='scores')"
    errors = python(limit + search).communicate()[1].decode()
    assert "disk is not full" in errors
    assert "next run goes on" in errors
    assert listed() == before
    assert files.detect_many("card", "list.gpkg")[1:] == (3, 0)


def test_a_crash_costs_only_its_own_call():
    with Processes(1, "os") as pool:
        first = pool.submit(os.getpid).result()
        with pytest.raises(RxError, match="crashed"):
            pool.submit(os.kill, first, signal.SIGSEGV).result()
        assert pool.submit(os.getpid).result() not in (first, os.getpid())


def test_on_macos_the_bundles_wrapper_is_tried_first(monkeypatch):
    bundle = Path("QGIS.app/Contents/MacOS").resolve()
    bundle.mkdir(parents=True)
    wrapper, python = bundle / "python", sys.executable
    monkeypatch.setattr(sys, "executable", str(bundle / "QGIS"))
    for script, expected in ((f'WRAPPED=yes exec {python} "$@"', "yes"), ("exit 1", None)):
        wrapper.write_text(f"#!/bin/sh\n{script}\n")
        wrapper.chmod(0o755)
        with Processes(1, "os") as pool:
            assert pool.submit(os.getenv, "WRAPPED").result() == expected


def test_an_image_is_skipped_whatever_its_error_says():
    card(2)
    Path(f"card/{DISK_REMEDY}.tif").write_text("damaged")
    assert files.detect_many("card", "list.gpkg")[1:] == (2, 1)


def test_without_workers_the_images_are_searched_in_turn(monkeypatch):
    card(4)
    monkeypatch.setattr(processes, "_START", "import no_such_library")
    assert files.detect_many("card", "list.gpkg")[1:] == (4, 0)


def test_dask_gives_the_same_list_though_a_worker_is_killed():
    card(6)
    run = python(
        """
import os
from distributed import Client, LocalCluster
from rx_anomaly.core import Monitor

def kill(text):
    if text.startswith("1 of"):
        busy = next(worker for worker, tasks in client.processing().items() if tasks)
        os.kill(pids[busy], 9)
        open("killed", "w").close()

if __name__ == "__main__":
    with Client(LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None)) as client:
        pids = client.run(os.getpid)
        executor = client.get_executor()
        files.detect_many("card", "list.gpkg", executor=executor, monitor=Monitor(info=kill))
"""
    )
    errors = run.communicate(timeout=200)[1].decode()
    assert not run.returncode, errors
    assert Path("killed").exists()
    assert listed() == in_turn()


def test_from_the_command_line():
    images = [f"IMAGES={Path(own).resolve()}" for own in card(4)]
    done = qgis_process("run", "rxanomaly:detectmany", "--", *images, "OUTPUT_POLYGONS=list.gpkg")
    assert "IMAGES_DONE:\t4" in done.stdout, done.stderr
    assert "No worker" not in done.stdout + done.stderr
    assert listed() == in_turn()
