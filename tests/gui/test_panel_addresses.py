"""An image on a web server, which here is one of the test's own."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsSettings, QgsVectorLayer
from support import Run, fresh, harbour, write

from rx_anomaly.core.runtime import paths

# In a process of its own, since GDAL may hold Python's lock while it waits for an answer.
SERVER = """
import http.server, pathlib, re

class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        pathlib.Path("asked").touch()
        file = pathlib.Path("served" + "".join(pathlib.Path(self.path.partition("?")[0]).suffixes))
        if not file.is_file():
            print(self.path, file=open("missing", "a"))
            return self.send_error(404)
        content = file.read_bytes()
        wanted = re.findall(r"\\d+", self.headers.get("Range", ""))
        first, last = map(int, wanted or (0, len(content)))
        part = content[first : last + 1]
        print(len(part) if self.command == "GET" else 0, file=open("sent", "a"))
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(part)))
        self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(content)}")
        self.end_headers()
        self.wfile.write(part if self.command == "GET" else b"")

    do_HEAD = do_GET

server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
"""


@pytest.fixture
def host(monkeypatch):
    write(harbour()[0], "served.tif")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", SERVER], **pipes) as server:
        yield f"127.0.0.1:{int(server.stdout.readline())}"
        server.kill()
    QgsSettings().remove("rx_anomaly/addresses")


def search(algorithm, address):
    outputs = {"OUTPUT_POLYGONS": str(Path("objects.gpkg").resolve()), "MAX_OBJECTS": 5}
    if algorithm == "detect":
        Run("detect", address, OUTPUT="objects-scores.tif", **outputs)
    else:
        Run("detectmany", None, IMAGES=[address], **outputs)


def shows_a_chip(desk):
    desk.project.clear()
    desk.add(QgsVectorLayer(str(Path("objects.gpkg").resolve()), "objects"))
    return desk.review.close_up.close_up is not None


@pytest.mark.parametrize("algorithm", ["detect", "detectmany"])
def test_the_review_opens_an_address_only_for_the_user_who_searched_it(desk, host, algorithm):
    search(algorithm, f"/vsicurl/http://{host}/port.tif")
    # As after a restart.
    paths._known.clear()
    assert shows_a_chip(desk)

    # As on another user's machine.
    desk.project.clear()
    paths._known.clear()
    QgsSettings().remove("rx_anomaly/addresses")
    Path("asked").unlink()
    assert not shows_a_chip(desk)
    assert not Path("asked").exists()


@pytest.mark.parametrize("algorithm", ["detect", "detectmany"])
def test_no_password_or_key_is_written_down(desk, host, algorithm):
    search(algorithm, address := f"/vsicurl/http://me:secret@{host}/port.tif?key=secret.1")
    assert shows_a_chip(desk)
    assert not [own for own in Path().glob("objects*.*") if b"secret" in own.read_bytes()]
    assert not QgsSettings().value("rx_anomaly/addresses")
    paths._known.clear()
    assert not shows_a_chip(desk)
    desk.add(QgsRasterLayer(address, "renamed"))
    assert desk.review.close_up.close_up is not None


@pytest.mark.one_case_in(2)
@pytest.mark.parametrize(
    ("algorithm", "prefix", "bands"),
    [("detect", "/vsicurl/", 3), ("detect", "", 20), ("rx", "", 3)],
)
def test_a_cloud_optimised_geotiff_is_fetched_once(host, algorithm, prefix, bands):
    """It is larger than the 16 MB that GDAL keeps of a download."""
    side = int((5e6 / bands) ** 0.5)
    local = write(np.random.default_rng(0).random((side, side, bands), "f4"))
    gdal.Translate(
        "served.tif",
        local,
        format="COG",
        creationOptions=["OVERVIEWS=NONE", "COMPRESS=NONE", "BLOCKSIZE=256"],
    )
    outputs = {"OUTPUT_POLYGONS": fresh(".gpkg"), "MAX_OBJECTS": 5} if algorithm == "detect" else {}
    remote = Run(algorithm, f"{prefix}http://{host}/cog.tif", **outputs)
    sent = sum(map(int, Path("sent").read_text("utf-8").split()))
    assert sent < 1.05 * Path("served.tif").stat().st_size
    assert not Path("missing").exists()
    np.testing.assert_allclose(remote.values, Run(algorithm, local).values, rtol=1e-3, atol=0.02)


def test_a_plain_geotiff_on_a_server_keeps_the_nodata_that_a_file_beside_it_declares(host):
    values = harbour()[0].copy()
    values[:9] = 7
    write(values, "served.tif")
    bands = (
        f'<PAMRasterBand band="{n + 1}"><NoDataValue>7</NoDataValue></PAMRasterBand>'
        for n in range(values.shape[2])
    )
    Path("served.tif.aux.xml").write_text(f"<PAMDataset>{''.join(bands)}</PAMDataset>", "utf-8")
    assert np.isnan(Run("rx", f"/vsicurl/http://{host}/plain.tif").values[:9]).all()
