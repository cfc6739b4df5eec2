"""A netCDF or HDF5 file with one variable for each band, as openEO, SNAP and xarray write it."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from ...runtime.errors import RxError
from ...runtime.gdal_calls import open_unthreaded
from ..band_names import wavelengths_of
from ..bands import Band
from ..joined import Part, join
from ..quality import quality_named
from ..source import Source
from .netcdf_hdf5 import DRIVERS, file_and_variable, open_variable

# A band's number, such as B8A, band_3 or Oa08_reflectance; its wavelength; or a polarisation.
_BAND = re.compile(
    r"(\w+_)?(B|band_?|Oa)\d\d?A?(_\w+)?|(rho[stw]|Rrs|Rw)_?(?P<nanometres>\d{3,4})"
    r"|coastal|(red_?edge|nir|swir)_?\d*|(\w+_)?[VH]{2}",
    re.IGNORECASE,
)


def open_band_variables(path: str, dataset: Any) -> Source | None:
    if dataset is None or dataset.RasterCount or dataset.GetDriver().ShortName not in DRIVERS:
        return None
    members = {
        file_and_variable(member)[1].rpartition("/")[2]: member
        for member, _ in dataset.GetSubDatasets()
    }
    quality = [name for name in members if quality_named(name)]
    names = [name for name in members if _is_band(name) and name not in quality]
    if len(names) < 2:
        return None
    opened = {name: _variable(members[name]) for name in (*names, *quality)}
    first = opened[names[0]]
    fitting = {
        n: own
        for n, own in opened.items()
        if own.georeferencing.window == first.georeferencing.window
    }
    if not set(names) <= set(fitting):
        return None
    if len(first.bands) > 1:
        raise RxError(
            f"{path} holds {len(first.bands)} dates or layers of {', '.join(names)}. Save one as a "
            f'file of its own, for example with gdalmdimtranslate -subset "t(VALUE)". Or give one '
            f"band through all dates as the input, such as {members[names[0]]}"
        )
    parts = [
        Part(own.reader, replace(own.bands[0], name=name, wavelength=_wavelength(name, own)))
        for name, own in fitting.items()
    ]
    source = join(path, first.georeferencing, parts, [path])
    source.notes.append(f"Opened {len(parts)} variables as one image: {', '.join(fitting)}.")
    return source


def _is_band(name: str) -> bool:
    is_angle = re.search("zenith|azimuth|detector|err$|unc", name)
    return not is_angle and bool(_BAND.fullmatch(name) or wavelengths_of([Band(1, name)])[0])


def _variable(member: str) -> Source:
    source = open_variable(member, open_unthreaded(member))
    if source is None:
        raise RuntimeError(f"{member} is no variable")
    return source


def _wavelength(name: str, source: Source) -> float | None:
    match = _BAND.fullmatch(name)
    return (
        float(match["nanometres"]) if match and match["nanometres"] else source.bands[0].wavelength
    )
