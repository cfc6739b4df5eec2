"""An .npz of float64 arrays and a JSON header. See docs/reference/backgrounds.md."""

from __future__ import annotations

import json
import math
import operator
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..detectors.catalogue import configured
from ..detectors.exact import MAX_KRX_PIXELS, KernelModel
from ..detectors.features import FeatureMap, Fourier, Landmarks, Scaling, Spectra
from ..detectors.linear import UniformTargetModel
from ..detectors.model import Model, Provenance
from ..detectors.nystroem import NystroemModel, PublishedNystroemModel
from ..formats.bands import Band
from ..numerics.moments import Mahalanobis
from ..runtime.monitor import RxError
from ..runtime.version import __version__
from .background import Background

FORMAT = "rx-anomaly-background"
FORMAT_VERSION = 1
# Just above the largest model, which is exact KRX at its limit.
MAX_BYTES = 2 * 2**30
_MAX_HEADER_BYTES = 8 * 2**20
_MAX_NUMBER = 1e100
_BAND_FIELDS = ("number", "name", "wavelength", "scale", "offset", "marked_bad")
_REMEDY = "Choose a file that a detector wrote as OUTPUT_MODEL, or learn the background again."
_BAD_FILE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, SyntaxError)
_BAD_VALUE = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)


def save_background(background: Background, path: Path) -> None:
    model = background.model
    features, provenance = model.features, model.provenance
    header = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "method": provenance.method,
        "settings": provenance.settings,
        "pixels": provenance.count,
        "rank": provenance.rank,
        "sigma": model.sigma,
        "single_precision": model.single_precision,
        "band_count": background.band_count,
        "bands": [{key: getattr(band, key) for key in _BAND_FIELDS} for band in background.bands],
        "level": background.level,
    }
    arrays: dict[str, Any] = {
        **vars(features.scaling),
        "mean": model.distance.mean,
        "factor": model.distance.factor,
        "frequencies": getattr(features, "frequencies", None),
        "landmarks": getattr(features, "points", None),
    }
    for name in ("ridge", "grand_mean", "mean_weights", "mean_length"):
        arrays[name] = getattr(model, name, None)
    arrays = {name: np.asarray(value, "<f8") for name, value in arrays.items() if value is not None}
    with path.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_background(path: str) -> Background:
    try:
        with zipfile.ZipFile(path) as archive:
            return _Reader(path, archive).background()
    except OSError as error:
        raise RxError(f"{path} cannot be read: {error.strerror or error}. {_REMEDY}") from error
    except _BAD_FILE + _BAD_VALUE as error:
        raise RxError(f"{path} is damaged or no background model ({error}). {_REMEDY}") from error


class _Reader:
    """Checks the shape that each array claims before it takes any memory for it."""

    def __init__(self, path: str, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_BYTES:
            raise RxError(
                f"{path} is too large: it unpacks to {size / 2**30:,.1f} GiB, and no background "
                f"model exceeds {MAX_BYTES // 2**30} GiB. {_REMEDY}"
            )
        header = None
        if "header.npy" in archive.namelist():
            text = self._array("header", range(_MAX_HEADER_BYTES), dtype="u1")
            header = json.loads(text.tobytes())
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise RxError(f"{path} is not a background model of this plugin. {_REMEDY}")
        if header["version"] > FORMAT_VERSION:
            raise RxError(
                f"{path} has the newer format version {header['version']}, and this release reads "
                f"up to {FORMAT_VERSION}. Update RX Anomaly Detection."
            )
        self._header = header

    def _array(self, name: str, *shape: int | range, dtype: str = "<f8") -> np.ndarray:
        with self._archive.open(f"{name}.npy") as file:
            if np.lib.format.read_magic(file) != (1, 0):
                raise ValueError(f"{name} has an unknown layout")
            claimed, _, claimed_type = np.lib.format.read_array_header_1_0(file)
            allowed = [size if isinstance(size, range) else (size,) for size in shape]
            fits = len(claimed) == len(shape) and all(map(operator.contains, allowed, claimed))
            stored = self._archive.getinfo(f"{name}.npy").file_size - file.tell()
            is_whole = math.prod(claimed) * claimed_type.itemsize == stored
            if not (fits and is_whole and claimed_type == dtype):
                raise ValueError(f"{name} has the wrong shape or type")
            file.seek(0)
            array = np.lib.format.read_array(file, allow_pickle=False)
        if not (math.isfinite(array.min()) and math.isfinite(array.max())):
            raise ValueError(f"{name} is not finite")
        return array

    def background(self) -> Background:
        header = self._header
        bands = tuple(
            Band(
                int(band["number"]),
                str(band["name"]),
                scale=float(band["scale"]),
                offset=float(band["offset"]),
                wavelength=None if band["wavelength"] is None else float(band["wavelength"]),
                marked_bad=bool(band["marked_bad"]),
            )
            for band in header["bands"]
        )
        if min(band.number for band in bands) < 1:
            raise ValueError("a band number is below 1")
        numbers = [(band.wavelength or 0, band.scale, band.offset) for band in bands]
        if not (np.abs(numbers) < _MAX_NUMBER).all():
            raise ValueError("a band's wavelength, scale or offset is out of range")
        try:
            configured(header["method"], **header["settings"])
        except RxError as error:
            raise ValueError(error) from error
        model = self._model(self._features(len(bands)))
        return Background(model, bands, int(header["band_count"]), float(header["level"]))

    def _features(self, bands: int) -> FeatureMap:
        method, centre = self._header["method"], self._array("centre", bands)
        if method == "rx":
            return Spectra(Scaling(centre), None)
        kernel, sigma = self._header["settings"]["kernel"], float(self._header["sigma"])
        weights = self._array("angle_weights", bands) if kernel == "angle" else None
        scaling = Scaling(centre, self._array("gain", bands), weights)
        counts = range(1, MAX_KRX_PIXELS + 1)
        if method in ("rrx", "orx"):
            return Fourier(scaling, sigma, self._array("frequencies", bands, counts))
        return Landmarks(scaling, sigma, kernel, self._array("landmarks", counts, bands))

    def _model(self, features: FeatureMap) -> Model:
        header = self._header
        method, settings = header["method"], header["settings"]
        width = features.width - isinstance(features, Landmarks)
        factor = np.asfortranarray(self._array("factor", width, range(width + 1)))
        shared = (
            Provenance(method, settings, int(header["pixels"]), int(header["rank"])),
            features,
            Mahalanobis(self._array("mean", width), factor),
            bool(header["single_precision"]),
        )
        if method in ("krx", "srx"):
            ridge, grand_mean = float(self._array("ridge")), float(self._array("grand_mean"))
            return KernelModel(*shared, ridge, grand_mean)
        if method == "nrx" and settings["formula"] == "published":
            return PublishedNystroemModel(*shared)
        if method == "nrx":
            ridge, length = float(self._array("ridge")), float(self._array("mean_length"))
            return NystroemModel(*shared, ridge, self._array("mean_weights", width), length)
        if method == "rx" and settings["statistic"] != "rxd":
            return UniformTargetModel(*shared)
        return Model(*shared)
