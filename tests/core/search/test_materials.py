"""Searching by the spectra of known materials."""

from pathlib import Path

import numpy as np
import pytest
import spectral
from support import Run, box, budget, points, refusal, vector, write

from rx_anomaly.core import RxError, files
from rx_anomaly.core.formats.spectra.library import Library
from rx_anomaly.core.formats.spectra.spectrum import Spectrum
from rx_anomaly.core.search.similar.materials import resampled, widths_of

FINE, BANDS = np.arange(380.0, 1101, 4), np.linspace(420, 1000, 30)
NAMES, PLACES = ["paint", "tarp, blue"], [(10, 12), (30, 25)]


def materials(wavelengths):
    return 0.3 + 0.15 * np.array([np.sin(wavelengths / 40), np.cos(wavelengths / 25)])


def image(scale=1, **metadata):
    rng = np.random.default_rng(0)
    values = rng.normal(0.2, 0.02, (40, 40, 1)) + rng.normal(0, 0.004, (40, 40, len(BANDS)))
    for (row, column), own in zip(PLACES, materials(BANDS)):
        values[row : row + 2, column : column + 2] += 0.5 * (own - 0.2)
    tags = [{"wavelength": str(own)} for own in BANDS]
    return values, write(values * scale, **{"Metadata": tags, **metadata})


def table(text, encoding="utf-8"):
    Path("spectra.csv").write_bytes(text.encode(encoding))
    return str(Path("spectra.csv").resolve())


def loaded(text, encoding="utf-8"):
    """The names, the wavelengths that all share, and the values."""
    spectra = Library.load(table(text, encoding)).spectra
    (wavelengths,) = {tuple(own.wavelengths.round(6)) for own in spectra}
    return (
        [own.name for own in spectra],
        list(wavelengths),
        [own.values.tolist() for own in spectra],
    )


def as_csv(wavelengths=FINE, count=2):
    rows = np.column_stack([wavelengths, materials(wavelengths)[:count].T]).tolist()
    titles = ",".join(["Wavelength (nm)", *(f'"{own}"' for own in NAMES[:count])])
    return table("\n".join([titles, *(",".join(map(str, row)) for row in rows)]))


@pytest.mark.parametrize("widths", [None, np.linspace(8, 45, 30)])
def test_resampling_is_that_of_spectral_python(widths):
    given = np.cumsum(np.linspace(1, 6, 220)) + 350
    spectrum = np.random.default_rng(0).random(len(given))
    peer = spectral.BandResampler(given, BANDS, None, None if widths is None else list(widths))
    ours = resampled(
        Spectrum("", spectrum, given), BANDS, widths_of(BANDS) if widths is None else widths
    )
    np.testing.assert_allclose(ours, peer(spectrum), rtol=1e-6)


def test_the_map_is_spectral_pythons_ace_of_the_resampled_spectrum():
    values, path = image()
    target = spectral.BandResampler(FINE, BANDS)(materials(FINE)[0])
    run = Run("similar", path, SPECTRA=as_csv(count=1))
    np.testing.assert_allclose(run.values, spectral.ace(values, target), atol=2e-5)


@pytest.mark.parametrize("method", [1, 2, 3])
def test_an_envi_library_in_microns_finds_each_material_in_an_image_of_other_units(method):
    header = {"wavelength": list(FINE / 1000), "spectra names": ["paint", "tarp"]}
    spectral.envi.SpectralLibrary(materials(FINE), header).save("library")
    spectra = str(Path("library.sli").resolve())
    run = Run(
        "similar",
        image(10_000)[1],
        SPECTRA=spectra,
        METHOD=method,
        OUTPUT_POLYGONS="TEMPORARY_OUTPUT",
    )
    assert "multiplied by 10000" in run.warnings
    found = {
        own["why"].split(".")[0]: (own["peak_row"], own["peak_col"]) for own in run.features[:2]
    }
    np.testing.assert_allclose([found["Like paint"], found["Like tarp"]], PLACES, atol=1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "wavelength,a,b\n400,0.25,1\n500,0.5,\n600,0.75,3\n",
        "sep=;\r\nWellenlänge (µm);a;b\r\n0,4;0,25;1\r\n0,5;0,5;NA\r\n0,6;0,75;3\r\n;;\r\n",
        ",Wavelength_nm,a,b\n0,400,0.25,1\n1,500,.5,nan\n2,600,7.5e-1,3",
        "My spectra, 2 of them\n\n# lambda\ta\tb\n0.4\t0.25\t1\n0.5\t0.5\t-1.23e34\n0.6\t0.75\t3",
        "ENVI\nColumn 1: X\nColumn 2: a\nColumn 3: b~~2\n400  0.25 1\n 500 0.5 -9999\n 600 0.75 3",
        'name,400,500,600\na,"0,25",0.5,0.75\nb,1,,3',
        "id,name,X400,X500,X600\n1,a,0.25,0.5,0.75\n2,b,1,,3",
        "Measured in May,,,\nname,400,500,600\na,0.25,0.5,0.75\nb,1,,3",
        "wavelength,a,b\nµm,-,-\n0.4,0.25,1\n0.5,0.5,#N/A\n0.6,0.75,3",
        "band,wavelength,a,b\n-,nm,-,-\n1,400,0.25,1\n2,500,0.5,\n3,600,0.75,3",
        "name,400,500,600\na,0.25,0.5,0.75\nb,1,,3\nTotal,1.25,0.5,3.75",
        "400,500,600\n0.25,0.5,0.75\n1,,3",
        "band,wavelength,fwhm,a,b,\n1,400,9,0.25,1,\n2,500,9,0.5,,\n3,600,9,0.75,3,",
    ],
)
def test_a_table_is_read_as_people_save_it(text, encoding):
    names, wavelengths, values = loaded(text, encoding)
    assert wavelengths == [400, 500, 600]
    np.testing.assert_array_equal(values, [[0.25, 0.5, 0.75], [1, np.nan, 3]])
    assert names in (["a", "b"], ["spectrum 1", "spectrum 2"])


@pytest.mark.parametrize(
    "text",
    [
        'nm,a\n490,812.5\n560,"1,045.25"\n"1,610","1,522"\n"2,190",1.125',
        "nm;a\n490;812,5\n560;1.045,25\n1.610;1.522\n2.190;1,125",
        'name,490,560,"1,610","2,190"\na,812.5,"1,045.25","1,522",1.125',
    ],
)
def test_the_tables_decimal_mark_tells_which_mark_parts_thousands(text):
    assert loaded(text)[1:] == ([490, 560, 1610, 2190], [[812.5, 1045.25, 1522, 1.125]])


def test_three_decimals_are_no_thousands_in_a_table_whose_mark_is_known():
    assert loaded("nm,a\n492.4,810\n559.8,45.125")[2] == [[810, 45.125]]


@pytest.mark.parametrize("units", ["", "nm,DN,DN,DN,DN\n"])
def test_titled_columns_are_not_taken_for_rows_when_the_first_values_rise(units):
    values = "490,600,700,800,900\n560,5,6,7,8\n665,1,2,3,4"
    names, wavelengths, spectra = loaded(f"wavelength,a,b,c,d\n{units}{values}")
    assert (names, wavelengths, spectra[0]) == (["a", "b", "c", "d"], [490, 560, 665], [600, 5, 1])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "no table"),
        ("0.1\n0.2\n0.3", "no spectrum"),
        ("wavenumber,a\n4000,0.1\n5000,0.2", "wavenumbers"),
        (
            "nm,a\n400,0.1\n500,O.2\n600,0.3",
            '"O.2" is not a number. Correct row 2 of the column "a"',
        ),
        ("nm,a\n-400,0.1\n500,0.2", "not all positive"),
        ('nm,a\n400,1\n500,1\n600,1\n700,1\n"1,050",1\n"1,600",1', "two units"),
        ("nm,a\n0.4,0.1\n1e308,0.2", "two units"),
        ('nm,a\n500,810\n600,"5,240"\n700,"6,120"', "thousands separator"),
        ("name;500;600;700\na;810;5.240;6.120", "thousands separator"),
        ("nm,a\n8000,0.1\n8010,0.2", "covers only 0"),
        ("band,a\n1,0.1\n2,0.2", "the same bands"),
    ],
)
def test_a_table_that_will_not_do_is_refused_with_the_reason(text, reason):
    with pytest.raises(RxError, match=reason):
        files.similar(image()[1], None, "scores.tif", spectra=table(text))


def test_bands_that_the_spectra_lack_are_left_out_and_said():
    assert "bands 16-30" in Run("similar", image()[1], SPECTRA=as_csv(FINE[:81])).warnings


def test_an_image_without_wavelengths_is_refused():
    assert "no wavelengths" in refusal("similar", image(Metadata=None)[1], SPECTRA=as_csv())


LIBRARY_HEADER = "ENVI\nsamples = {}\nlines = {}\nbands = 1\ndata type = 4\nbyte order = 0\n"


def test_a_header_does_not_make_a_library_or_an_image_of_a_geopackage():
    path = Path(vector(box(0, 0, 3, 3)))
    for samples in (30, path.stat().st_size // 4):
        path.with_suffix(".hdr").write_text(LIBRARY_HEADER.format(samples, 1))
        assert "is no spectral library" in refusal("similar", image()[1], SPECTRA=str(path))
        assert "is not its header" in refusal("rx", str(path))
    path.with_suffix(".asd").write_bytes(bytes(range(256)) * 10)
    path.with_suffix(".hdr").write_text(LIBRARY_HEADER.format(31, 3))
    with pytest.raises(RxError, match="longer than it should be"):
        Library.load(path.with_suffix(".asd"))


@pytest.mark.parametrize("layout", ["rows", "columns", "ENVI"])
def test_too_many_spectra_are_refused_before_they_are_read(layout):
    """Each file is damaged further on, which reading all of it would report instead."""
    rows = [["wavelength", *range(400, 430)], *([f"s{n}", *[0.5] * 30] for n in range(400))]
    rows[-1][-1] = "damaged"
    path = table(
        "\n".join(",".join(map(str, own)) for own in (rows if layout == "rows" else zip(*rows)))
    )
    if layout == "ENVI":
        (path := Path("many.sli")).touch()
        Path("many.hdr").write_text(LIBRARY_HEADER.format(30, 400))
    with pytest.raises(RxError, match="too many spectra"):
        Library.load(path)


@pytest.mark.parametrize("has_better", [True, False])
def test_tied_scores_end_the_search_for_a_threshold(has_better):
    values = np.random.default_rng(0).normal((10, 50, 90), 1, (40, 40, 3))
    values[::2], values[:, 0] = (90, 50, 10), (90, 50, 10)
    values[11, 20] = (95, 50, 10)
    examples = vector(*points((11, 20) if has_better else (0, 0)))
    parameters = {
        "EXAMPLES": examples,
        "METHOD": 3,
        "KEEP_COLLAR": True,
        "OUTPUT_POLYGONS": "list.gpkg",
    }
    with budget("catalog.segmenting.MAX_RUNS", 10):
        if has_better:
            assert [own["pixels"] for own in Run("similar", values, **parameters).features] == [1]
        else:
            assert "all equal" in refusal("similar", values, **parameters)
