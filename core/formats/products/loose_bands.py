"""Scenes that come as one file for each band, and are known by those files' names alone."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...runtime.monitor import RxError
from ..bands import LANDSAT_OLI, LANDSAT_TM, SENTINEL_2, SENTINEL_2_GROUND, is_scaled
from ..source import Source
from .delivery import Delivery


class Naming(NamedTuple):
    """`pattern` matches a file's name without its ending, with the groups `scene` and `band`.

    `bands` has the wavelength of each that is used, and `masks` the quality name of each mask. The
    `scale` and `offset` of 16-bit values, and the `fill`, hold where a file declares none.
    `metadata` ends the name of a file that would have told more. Whether its values have the offset
    of 1000 of newer Sentinel-2 products `is_unknown`, unless its folder is named for its baseline.
    """

    title: str
    pattern: str
    bands: Mapping[str, float]
    masks: Mapping[str, str]
    scale: float = 1e-4
    offset: float = 0.0
    fill: float = 0
    metadata: str = ""
    is_unknown: bool = False


def _numbered(form: str, bands: Mapping[int, float]) -> dict[str, float]:
    return {form.format(number): wavelength for number, wavelength in bands.items()}


_MSI = {name: SENTINEL_2[name] for name in SENTINEL_2_GROUND}
_MSI_BAND, _SCL = r"(?P<band>B\d[\dA]|SCL)(_\d0m)?", {"SCL": "SCL"}
_COLOUR_NAMES = "BLUE GREEN RED REDEDGE1 REDEDGE2 REDEDGE3 NIR NIR08 SWIR16 SWIR22"
_COLOURS = dict(zip(_COLOUR_NAMES.split(), _MSI.values()))
# Values have had an offset since 25 January 2022.
_SINCE_OFFSET = "(?=2022(012[5-9]|013|0[2-9]|1)|202[3-9]|20[3-9])"
_TILE_AND_TIME = rf"(?P<scene>T\d\d[A-Z]{{{{3}}}}_{{}}\d{{{{8}}}}T\d{{{{6}}}})_{_MSI_BAND}"
_HLS = r"(?P<scene>HLS\.{}30\.T\w+\.\w+\.v[\d.]+)\.(?P<band>B\d[\dA]|Fmask)"
_LANDSAT = r"(?P<scene>L[COTE]0[{}]_L{}\w\w_\d+_\d+_\d+_0{}_\w\w)_(?P<band>{})"
_QA_PIXEL, _LEVEL_2 = {"QA_PIXEL": "QA_PIXEL"}, (2.75e-5, -0.2)
_LEVEL_1_MASKS = _QA_PIXEL | {"BQA": "C1_BQA"}
# Only its mask tells that bands which are named by their colours are Landsat's.
_OLI_NAMES = ("BLUE", "GREEN", "RED", "NIR08", "SWIR16", "SWIR22")
_OLI_COLOURS = {name: LANDSAT_OLI[number] for number, name in enumerate(_OLI_NAMES, start=2)}
_LANDSAT_ASSETS = Naming("Landsat level 2", "", _OLI_COLOURS, _QA_PIXEL, *_LEVEL_2)
_NEW_BASELINE = re.compile(r"S2\w_MSIL\w+_N0[4-9]\d\d_")

# A file belongs to the first that matches it.
NAMINGS = (
    # Earth Search and AWS, by file name and by asset name. Other sensors have such colours too.
    Naming(
        "Sentinel-2",
        rf"(?P<scene>|S2[A-Z]_\w+_L[12][AC])_?{_MSI_BAND}",
        _MSI,
        _SCL,
        is_unknown=True,
    ),
    Naming(
        "",
        rf"(?P<scene>)(?P<band>{'|'.join(_COLOURS)}|SCL|QA_PIXEL)",
        _COLOURS,
        _SCL | _QA_PIXEL,
        1,
    ),
    # The Planetary Computer, and images taken out of a SAFE.
    Naming("Sentinel-2", _TILE_AND_TIME.format(_SINCE_OFFSET), _MSI, _SCL, offset=-0.1),
    Naming("Sentinel-2", _TILE_AND_TIME.format(""), _MSI, _SCL, is_unknown=True),
    # A SAFE from before December 2016.
    Naming(
        "Sentinel-2", rf"(?P<scene>S2[AB]_(OPER|USER)_MSI_\w+_T\w{{5}})_{_MSI_BAND}", _MSI, _SCL
    ),
    # The Copernicus Browser.
    Naming(
        "Sentinel-2",
        rf"(?P<scene>.*Sentinel-2_L[12][AC])_{_MSI_BAND}_\(Raw\)",
        _MSI,
        _SCL,
        1 / 65535,
    ),
    Naming("HLS", _HLS.format("S"), _MSI, {"FMASK": "Fmask"}, fill=-9999),
    Naming("HLS", _HLS.format("L"), _numbered("B0{}", LANDSAT_OLI), {"FMASK": "Fmask"}, fill=-9999),
    *(
        naming
        for missions, bands in (("89", LANDSAT_OLI), ("457", LANDSAT_TM))
        for naming in (
            Naming(
                "Landsat level 2",
                _LANDSAT.format(missions, 1, 1, r"sr_band\d|pixel_qa"),
                _numbered("SR_BAND{}", bands),
                {"PIXEL_QA": "pixel_qa"},
                fill=-9999,
            ),
            Naming(
                "Landsat level 2",
                _LANDSAT.format(missions, 2, 2, r"SR_B\d|QA_PIXEL"),
                _numbered("SR_B{}", bands),
                _QA_PIXEL,
                *_LEVEL_2,
                metadata="_MTL.txt",
            ),
            Naming(
                "Landsat level 1",
                _LANDSAT.format(missions, 1, "[12]", r"B\d|QA_PIXEL|BQA"),
                _numbered("B{}", bands),
                _LEVEL_1_MASKS,
                2e-5,
                -0.1,
                metadata="_MTL.txt",
            ),
        )
    ),
)
_PATTERNS = [re.compile(rf"{naming.pattern}\.(tiff?|jp2)", re.IGNORECASE) for naming in NAMINGS]
# With more bands than this that a naming does not know, the files are another sensor's.
_MOST_UNKNOWN = 5


@dataclass
class LooseScene:
    """`files` has the path of each band, by its name in capitals."""

    naming: Naming
    name: str
    files: dict[str, str] = field(default_factory=dict)

    @property
    def bands(self) -> dict[str, str]:
        return {name: self.files[name] for name in self.naming.bands if name in self.files}

    @property
    def masks(self) -> dict[str, str]:
        names = self.naming.masks
        return {names[name]: self.files[name] for name in names if name in self.files}

    @property
    def paths(self) -> list[str]:
        return [*self.bands.values(), *self.masks.values()]


def is_band_file(path: str) -> bool:
    return scene_name(path) is not None


def scene_name(path: str) -> str | None:
    """How the names of its scene's files start, which may be empty. None if it is no band."""
    matches = (pattern.fullmatch(os.path.basename(path)) for pattern in _PATTERNS)
    return next((match["scene"] for match in matches if match), None)


def scenes_among(paths: Sequence[str]) -> list[LooseScene]:
    """Those with a band and at least one more file."""
    scenes: dict[tuple[int, str], LooseScene] = {}
    # Of a band at 10, 20 and 60 m, the finest comes first.
    for path in sorted(paths, key=os.path.basename):
        folder, name = os.path.split(path)
        matches = ((index, pattern.fullmatch(name)) for index, pattern in enumerate(_PATTERNS))
        indices = [(index, match) for index, match in matches if match]
        # A mask's name may fit several namings, and then serves whichever has bands.
        for index, match in indices if indices and _is_mask(*indices[0]) else indices[:1]:
            scene = LooseScene(NAMINGS[index], match["scene"] or os.path.basename(folder))
            scene = scenes.setdefault((index, match["scene"] or folder), scene)
            scene.files.setdefault(match["band"].upper(), path)
    return [
        scene
        for scene in scenes.values()
        if scene.bands and len(scene.paths) > 1
        if len(scene.files) - len(scene.paths) <= _MOST_UNKNOWN
    ]


def _is_mask(index: int, match: re.Match[str]) -> bool:
    return match["band"].upper() in NAMINGS[index].masks


def opened_note(names: Sequence[str]) -> str:
    return (
        f"Opened the scene's files as one image: {', '.join(names)}. To use only some of these "
        "bands, give their places in that list as BANDS."
    )


def read(scene: LooseScene) -> Source:
    naming, delivery = scene.naming, Delivery(scene.paths[0])
    if not naming.title and "QA_PIXEL" in scene.files and scene.bands.keys() <= _OLI_COLOURS.keys():
        naming = _LANDSAT_ASSETS
    elif not naming.title and scene.files.keys() & {"SCL", "REDEDGE1", "SWIR16"}:
        naming = naming._replace(is_unknown=True)
    elif naming.is_unknown and _NEW_BASELINE.search(scene.paths[0]):
        naming = naming._replace(offset=-0.1, is_unknown=False)
    images = {name: delivery.raster(path) for name, path in scene.bands.items()}
    delivery.use_finest_grid(list(images.values()))
    parts = []
    for name, image in images.items():
        stored, dtype = image.bands[0], image.reader.dtype
        # The Copernicus Browser can add a band that marks the fill.
        if len(image.bands) > 2:
            raise RxError(f"{image.path} has several bands, so it is not {name} of a scene.")
        scale, offset = stored.scale, stored.offset
        if (scale, offset) == (1, 0) and dtype.itemsize == 2:
            scale, offset = naming.scale, naming.offset
        nodata = naming.fill if stored.nodata is None and naming.title else stored.nodata
        facts = {"name": name, "scale": scale, "offset": offset, "nodata": nodata}
        parts.append(delivery.part(delivery.aligned(image), wavelength=naming.bands[name], **facts))
    for name, path in scene.masks.items():
        parts.append(delivery.part(delivery.aligned(delivery.raster(path)), name=name))
    source = delivery.product(naming.title, parts) if naming.title else delivery.joined(parts)
    source.title = scene.name
    is_bare = not is_scaled([image.bands[0] for image in images.values()])
    source.may_have_offset = naming.is_unknown and is_bare
    source.notes.append(opened_note([*scene.bands, *scene.masks]))
    if naming.title and not scene.masks:
        source.warnings.append(
            f"There is no cloud mask ({' or '.join(naming.masks)}) beside the bands, so clouds "
            "are searched too. If the provider has one, put it in the same folder."
        )
    if naming.metadata and not delivery.find(scene.name + naming.metadata):
        missing = scene.name + naming.metadata
        source.warnings.append(f"{missing} is missing, so the usual scale is assumed.")
    return source
