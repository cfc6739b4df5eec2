"""ENVI headers as Windows, other programs and hand edits leave them."""

from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from support import UTM, Run, assert_same, cube, extent, refusal, scores

from rx_anomaly.core import LinearRX, files

CLEAN = cube()
HEADER = """ENVI
description = {Coast, 20 °C}
samples = 30
lines = 24
bands = 6
header offset = 128
file type = ENVI Standard
data type = 2
interleave = bil
byte order = 1
map info = {UTM, 1, 1, 500000, 4000000, 10, 10, 33, North, WGS-84}
data ignore value = -9999
wavelength units = µm
wavelength = {0.45, 0.55, 0.65, 0.85, 1.6, 2.2}
bbl = {1, 1, 0, 1, 1, 0}
"""


def envi(header, name="cube.img"):
    values = CLEAN.copy()
    values[0] = -9999
    Path(name).write_bytes(bytes(128) + values.transpose(0, 2, 1).astype(">i2").tobytes())
    Path("cube.hdr").write_bytes(header if isinstance(header, bytes) else header.encode())
    return str(Path(name).resolve())


def expected(bands=(0, 1, 3, 4)):
    return np.vstack([np.full((1, 30), np.nan), scores("rx", CLEAN[1:, :, list(bands)])])


VARIANTS = {
    "plain": HEADER,
    "crlf": HEADER.replace("\n", "\r\n"),
    "cr": HEADER.replace("\n", "\r"),
    "upper case": HEADER.upper(),
    "title case": HEADER.title().replace("Envi", "ENVI"),
    "no spaces": HEADER.replace(" = ", "="),
    "many spaces": HEADER.replace(" = ", "   =   ").replace("\n", "  \n"),
    "tabs": HEADER.replace(" = ", "\t=\t"),
    "indented": HEADER.replace("\n", "\n  "),
    "one key indented": HEADER.replace("byte order", " byte order"),
    "no-break spaces": HEADER.replace(" = ", "\xa0=\xa0"),
    "latin-1": HEADER.encode("latin-1"),
    "mixed encodings": HEADER.encode().replace("°".encode(), b"\xb0"),
    "byte-order mark": HEADER.encode("utf-8-sig"),
    "utf-16": HEADER.encode("utf-16"),
    "lists over lines": HEADER.replace(", ", ",\n ").replace("{", "{\n"),
    "brace on the next line": HEADER.replace("= {", "=\n{"),
    "decimal bbl": HEADER.replace("{1, 1, 0, 1, 1, 0}", "{1.0, 1.0, 0.0,\n1.000e+00, 1.0, 0.0}"),
    "comments": HEADER + "; bbl = {1, 1, 1, 1, 1, 1}\n",
    "no last newline": HEADER.strip(),
    "a key given again": HEADER.replace("samples", "byte order = 0\nsamples"),
    "a key given again, indented": HEADER.replace("byte order", "byte order = 0\n byte order"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_headers(variant):
    run = Run("rx", envi(VARIANTS[variant]))
    assert_same(run.values, expected())
    # Parts of rows are read another way.
    part = scores("rx", envi(VARIANTS[variant]), EXTENT=extent(2, 1, 20, 24))
    assert_same(part, scores("rx", CLEAN[1:, 2:20, [0, 1, 3, 4]]))
    assert "Dropped bands 3, 6: marked bad" in run.info
    output = gdal.Open(run["OUTPUT"])
    assert output.GetGeoTransform() == UTM
    assert "33N" in output.GetProjection()
    assert files.learn("cube.img", LinearRX()).bands[0].wavelength == 450


def test_bad_bands_are_used_when_named():
    assert_same(scores("rx", envi(HEADER), BANDS="1-3"), expected((0, 1, 2)))


@pytest.mark.parametrize("name", ["cube", "cube.img", "cube.bil", "cube.rfl"])
def test_the_header_leads_to_its_data_file(name):
    envi(HEADER, name)
    assert_same(scores("rx", str(Path("cube.hdr").resolve())), expected())


def test_an_edited_header_wins_over_a_stale_aux_xml():
    path = envi(HEADER.replace("{1, 1, 0, 1, 1, 0}", "{0, 1, 1, 1, 1, 1}"))
    gdal.Info(path, stats=True)
    assert "bbl" in Path(f"{path}.aux.xml").read_text()
    assert_same(scores("rx", envi(HEADER)), expected())


def test_gains_and_offsets_are_applied():
    path = envi(HEADER + "data gain values = {1, 2, 1, 3, 4, 1}\n")
    physical = (CLEAN * [1, 2, 1, 3, 4, 1])[1:, :, [0, 1, 3, 4]]
    assert_same(scores("nrx", path)[1:], scores("nrx", physical.astype("int16")))


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("{1, 1, 0, 1, 1, 0}", "{1, 1, 0}", "bbl"),
        ("{1, 1, 0, 1, 1, 0}", "{1, 1, 0, 1, 1, 0", "closing brace"),
        ("lines = 24", "lines = 25", "truncated"),
        ("samples = 30", "samples = 3O", "samples"),
        ("= bil", "= lines", "interleave"),
        pytest.param(HEADER, "", 'must start with "ENVI"', id="empty"),
    ],
)
def test_a_header_that_cannot_be_trusted_is_refused(old, new, named):
    assert named in refusal("rx", envi(HEADER.replace(old, new)))


def test_a_header_without_data_is_refused():
    Path(envi(HEADER)).unlink()
    assert "no data file" in refusal("rx", str(Path("cube.hdr").resolve()))
