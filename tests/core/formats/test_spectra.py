"""Spectra as instruments, libraries and spreadsheets write them."""

import json
import pickle
import random
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import spectral
from fuzzing import ROUNDS, bounded, damaged
from osgeo import gdal, ogr
from support import SHARED, Run, needs_shared, set_fields

from rx_anomaly.core import RxError
from rx_anomaly.core.formats.spectra.library import Library

NANOMETRES = np.arange(350.0, 2501, 50)
REFLECTANCE = (0.3 + 0.2 * np.sin(NANOMETRES / 200)).round(4)
PANEL = 9000 - 3 * NANOMETRES


def lines(*columns, between="\t"):
    return "".join(between.join(f"{own:.9g}" for own in row) + "\r\n" for row in zip(*columns))


def asd(version, form, kind, *spectra):
    header = bytearray(version.ljust(484, b"\0"))
    struct.pack_into("<B", header, 186, kind)
    struct.pack_into("<ffB", header, 191, 350, 50, {"<f4": 0, "<f8": 2}[form])
    struct.pack_into("<H", header, 204, len(NANOMETRES))
    panel_header = b"\xff\xff" + bytes(16) + struct.pack("<H", 5) + b"panel"
    return bytes(header) + panel_header.join(own.astype(form).tobytes() for own in spectra)


SVC = "/*** Spectra Vista SIG Data ***/\r\nname= x.sig\r\nscan time= 2, 2\r\ndata= \r\n"
SVC += lines(NANOMETRES, PANEL, PANEL * REFLECTANCE, 100 * REFLECTANCE, between="  ")
SED = "Comment: \r\nVersion: 2.3 [1.2.6842]\r\nTemperature (C): 26.1,8.4,-5.7\r\nData:\r\n"
SED += "Wvl\tRad. (Ref.)\tRad. (Target)"
ECOSTRESS = "Name: tarp\nType: manmade\nDescription: 2 sheets of 0.3 mm\nX Units: Wavelength "
ECOSTRESS += "(micrometers)\nY Units: Reflectance (percent)\nAdditional Information: a.txt\n\n"
FILES = {
    "1/tarp.sig": SVC,
    "2/tarp.sig": SVC.replace(".", ","),
    "1/tarp.sed": f"{SED}\tReflect. %\r\n" + lines(NANOMETRES, PANEL, PANEL, 100 * REFLECTANCE),
    "2/tarp.sed": f"{SED}\tReflect. [1.0]\r\n" + lines(NANOMETRES, PANEL, PANEL, REFLECTANCE),
    "3/tarp.sed": f"{SED}\r\n" + lines(NANOMETRES, PANEL, PANEL * REFLECTANCE),
    "1/tarp.asd": asd(b"as7", "<f8", 0, PANEL * REFLECTANCE, PANEL),
    "2/tarp.001": asd(b"ASD", "<f4", 1, REFLECTANCE),
    "1/x.spectrum.txt": ECOSTRESS + lines(NANOMETRES[::-1] / 1000, 100 * REFLECTANCE[::-1]),
    "usgs/ChapterA/splib07a_x.txt": " splib07a Record=7: tarp\n" + lines(REFLECTANCE),
}


def saved(name, content=None):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    content = FILES[name] if content is None else content
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    for count in (len(NANOMETRES), 5) if name.startswith("usgs") else ():
        text = " splib07a Record=1: Wavelengths\n" + lines(NANOMETRES[:count] / 1000)
        Path(f"usgs/splib07a_Wavelengths_{count}.txt").write_text(text)
    return name


def assert_is_tarp(library):
    (spectrum,) = library.spectra
    order = np.argsort(spectrum.wavelengths)
    assert spectrum.name == "tarp"
    assert spectrum.wavelengths[order] == pytest.approx(NANOMETRES)
    assert spectrum.values[order] == pytest.approx(REFLECTANCE, rel=1e-5)


@pytest.mark.parametrize("name", FILES)
def test_an_instruments_file_is_one_spectrum_of_reflectance(name):
    assert_is_tarp(Library.load(saved(name)))


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_one_gives_a_spectrum_or_a_clear_error(name):
    whole = Path(saved(name)).read_bytes()
    for seed in range(ROUNDS):
        print("seed", seed)
        Path(name).write_bytes(damaged(whole, random.Random(seed)))
        with bounded(20):
            for spectrum in Library.load(name).spectra:
                assert len(spectrum.values) == len(spectrum.wavelengths)
                assert not np.isinf(spectrum.values).any()


def test_a_zip_of_the_usgs_is_one_library():
    name = saved("usgs/ChapterA/splib07a_x.txt")
    saved("usgs/ChapterM/splib07a_y.txt", FILES[name].replace("tarp", "Gypsum HS333"))
    archive = shutil.make_archive("all", "zip", ".", "usgs")
    assert Library.load(archive).names == ["tarp", "Gypsum HS333"]
    assert_is_tarp(Library.load("usgs", "tarp"))
    shutil.copy(name, alone := saved("far/away/a.txt", ""))
    with pytest.raises(RxError, match="file of 44 wavelengths"):
        Library.load(alone)


PROFILE = {"x": (NANOMETRES / 1000).tolist(), "y": REFLECTANCE.tolist(), "xUnit": "Micrometers"}


def enmap_box(content):
    store = ogr.GetDriverByName("GPKG").CreateDataSource("a.gpkg")
    layer, is_text = store.CreateLayer("a", geom_type=ogr.wkbNone), isinstance(content, str)
    layer.CreateField(ogr.FieldDefn("name"))
    layer.CreateField(ogr.FieldDefn("profiles", ogr.OFTString if is_text else ogr.OFTBinary))
    feature = ogr.Feature(layer.GetLayerDefn())
    feature["name"] = "tarp"
    if is_text:
        feature["profiles"] = content
    else:
        feature.SetFieldBinaryFromHexString("profiles", content.hex())
    layer.CreateFeature(feature)
    return "a.gpkg"


@pytest.mark.parametrize("encode", [json.dumps, lambda own: json.dumps(own).encode(), pickle.dumps])
def test_a_library_of_enmap_box(encode):
    assert_is_tarp(Library.load(enmap_box(encode(PROFILE))))


def test_one_as_geojson_keeps_its_bad_bands_out():
    profile = PROFILE | {"bbl": [0] + [1] * (len(NANOMETRES) - 1)}
    feature = {
        "type": "Feature",
        "geometry": None,
        "properties": {"name": "a", "profiles": profile},
    }
    text = json.dumps({"type": "FeatureCollection", "features": [feature]})
    (spectrum,) = Library.load(saved("a.geojson", text)).spectra
    np.testing.assert_array_equal(spectrum.values, [np.nan, *REFLECTANCE[1:]])


@pytest.mark.parametrize(
    "content", [pickle.dumps({"y": Path("a")}), b"qbjs\1", '{"y": [1], "x": 2}']
)
def test_a_profile_that_is_no_plain_data_is_refused(content):
    with pytest.raises(RxError, match="Export it from EnMAP-Box"):
        Library.load(enmap_box(content))


A, B = ([400, 500, 600], [0.1, 0.2, 0.4]), ([450, 550], [0.5, 0.3])


@pytest.mark.parametrize(
    ("text", "expected", "passed"),
    [
        ("nm,a,nm,b\n400,.1,450,.5\n500,.2,550,.3\n600,.4,,", {"a": A, "b": B}, ""),
        ("nm;b;µm;a\n450;0,5;0,4;0,1\n550;0,3;0,5;0,2\n;;0,6;0,4", {"b": B, "a": A}, ""),
        ("a,,b,\nnm,R,nm,R\n400,.1,450,.5\n500,.2,550,.3\n600,.4,,", {"a": A, "b": B}, ""),
        ("a,nm,b,nm\n.1,400,.5,450\n.2,500,.3,550\n.4,600,,", {"a": A, "b": B}, ""),
        ("nm,a,nm,b\n400,.1,450,\n500,.2,550,\n600,.4,,", {"a": A}, "b"),
        ("no,name,400,500,600\n1,a,.1,.2,.4\n2,b,.1,.2,.4\nSum,,.2,.4,.8", {"a": A, "b": A}, "no"),
        ("No.,nm,a\n41,400,.1\n42,500,.2\n43,600,.4", {"a": A}, "No."),
        ("Nr,Länge,a\n1,400,.1\n2,500,.2\n3,600,.4", {"a": A}, "Nr"),
        ("nm,a,remark\n400,.1,\n500,.2,wet; 2 3\n600,.4,see; 1 2", {"a": A}, "remark"),
        ("nm,ID 7,Wavellite\n400,.1,.1\n500,.2,.2\n600,.4,.4", {"ID 7": A, "Wavellite": A}, ""),
        ("nm,Index,Name of a\n400,7,.1\n500,2,.2\n600,9,.4", {"Name of a": A}, "Index"),
        ("sample,material,400,500,600\n41,a,.1,.2,.4", {"a": A}, "sample"),
        ("site,Plot2,lat,name,400,500,600\nx,7,47.1,a,.1,.2,.4", {"a": A}, "site, Plot2, lat"),
    ],
)
def test_a_table_drops_no_column_without_a_word(text, expected, passed):
    library = Library.load(saved("a.csv", text))
    found = {own.name: (own.wavelengths.tolist(), own.values.tolist()) for own in library.spectra}
    assert found == expected
    assert [own.partition("over: ")[2] for own in library.warnings] == [f"{passed}."] * bool(passed)


def test_untitled_pairs_are_told_by_their_even_steps():
    text = lines(NANOMETRES, REFLECTANCE, NANOMETRES + 7, REFLECTANCE / 2, between=",")
    assert [own.wavelengths[0] for own in Library.load(saved("a.csv", text)).spectra] == [350, 357]


@pytest.mark.parametrize("seed", range(3))
def test_noise_is_left_out_and_a_narrow_absorption_is_not(seed):
    fine, rng = np.arange(350.0, 2501), np.random.default_rng(seed)
    clean = 0.4 - 0.3 * np.exp(-(((fine - 2205) / 6) ** 2))
    light = 1 - np.exp(-(((fine - 1380) / 60) ** 4)) - np.exp(-(((fine - 1870) / 80) ** 4))
    noisy = clean + rng.normal(0, 0.001, len(fine)) / (light + 1e-4)
    library = Library.load(saved("a.txt", lines(fine, noisy)))
    values = library.spectra[0].values
    assert np.nanmax(np.abs(values - clean)) < 0.08
    assert np.isfinite(values[light > 0.5]).all()
    assert library.warnings[0].count("–") == 2


@pytest.mark.parametrize(
    ("materials", "expected"),
    [
        ("gypsum 7", ["Gypsum 7"]),
        ("tarp, blue", ["tarp, blue"]),
        ("Gypsum 7, gypsum 8", ["Gypsum 7", "Gypsum 8"]),
        ("TARP; gyp*2998", ["Gypsum 2998", "tarp, blue"]),
        (["tarp"], ["tarp, blue"]),
        ("gypsum", "too many spectra"),
        ("trap", 'no spectrum is named "trap". There are 3,000, such as tarp, blue'),
    ],
)
@pytest.mark.one_case_in(3)
def test_materials_are_chosen_from_thousands(materials, expected):
    names = [*(f"Gypsum {number}" for number in range(2999)), '"tarp, blue"']
    text = "name,400,500,600\n" + "".join(f"{name},.1,.2,.3\n" for name in names)
    if isinstance(expected, str):
        with pytest.raises(RxError, match=expected):
            Library.load(saved("a.csv", text), materials)
    else:
        assert Library.load(saved("a.csv", text), materials).names == expected


def test_an_envi_library_of_thousands():
    header = {"wavelength": list(NANOMETRES), "spectra names": [*map(str, range(1999)), "tarp"]}
    spectral.envi.SpectralLibrary(np.linspace(0, 1, 2000)[:, None] * REFLECTANCE, header).save("a")
    assert_is_tarp(Library.load("a.sli", "tarp"))


PLACES = [(8, 9), (12, 38), (22, 22), (33, 7), (35, 34)]
THREE = ["tarpaulin", "roof paint", "gypsum", "tarpaulin", "roof paint"]


@needs_shared
@pytest.mark.parametrize(
    "kind", ["plain-library", "paired-columns", "numbered-rows", "field-noise", "svc-sig"]
)
def test_the_five_spots_of_a_given_library_lead(kind):
    (spectra,) = (own for own in (SHARED / "kinds" / kind).iterdir() if own.stem != "cube")
    given = {"SPECTRA": str(spectra), "OUTPUT_POLYGONS": "a.gpkg"}
    run = Run("similar", str(spectra.with_name("cube.bsq")), **given, OUTPUT_HTML="a.html")
    found = sorted((own["peak_row"], own["peak_col"], own["material"]) for own in run.features[:5])
    np.testing.assert_allclose([own[:2] for own in found], np.add(PLACES, 0.5), atol=0.5)
    assert [own[2] for own in found] == THREE or spectra.suffix != ".csv"
    assert ("as noise" in run.warnings) == (kind == "field-noise")
    assert "multiplied by 10000" in run.warnings
    assert "— Library" in Path("a.html").read_text("utf-8")


@needs_shared
def test_the_field_material_is_ours_only_in_a_list_of_materials():
    folder = SHARED / "kinds/plain-library"
    cube, given = str(folder / "cube.bsq"), {"SPECTRA": str(folder / "materials.csv")}
    for name in ("gypsum", "tarp"):
        run = Run("similar", cube, **given, MATERIALS=name, OUTPUT_POLYGONS="a.gpkg")
        assert {own["material"][:4] for own in run.features} == {name[:4]}
    Run("detect", cube, OUTPUT_POLYGONS="b.gpkg")
    store = gdal.OpenEx("b.gpkg", gdal.OF_UPDATE)
    store.GetLayer().CreateField(ogr.FieldDefn("material"))
    del store
    set_fields("b.gpkg", lambda own: own["rank"] == 1, material="slate")
    with pytest.raises(Exception, match=r"b\.gpkg"):
        Run("similar", cube, **given, OUTPUT_POLYGONS="b.gpkg")
