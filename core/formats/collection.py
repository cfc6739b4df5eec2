"""The images in a folder and below it. A product of many files counts as one."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from typing import Any

from ..runtime.gdal_calls import as_text, split_options
from ..runtime.monitor import Monitor, RxError, how_many
from ..runtime.paths import beside, name_of, public_name
from .cameras.captures import capture_of
from .folders import listing_once, starting_with, walk
from .opening import Image, is_meant_alone
from .products import finding, loose_bands

MAX_FILES = 200_000
_IMAGE = re.compile(
    r".*\.(tiff?|jpe?g|png|bmp|webp|jp2|j2k|ntf|nitf|img|vrt|pix|ecw|sid|nc4?|h5|he5|hdf5?|mat|npy"
    r"|dat|bsq|bil|bip|zip|tar|tgz|tar\.gz)",
    re.IGNORECASE,
)
_PRODUCT_FOLDER = re.compile(r".*\.(SAFE|zarr)", re.IGNORECASE)
# These belong to an image or a layer, so nobody needs to hear that they were left out.
COMPANION = re.compile(
    r".*(\.(aux\.xml|aux|ovr|msk|hdr|prj|wld|[tjp][fgp]w|qml|qmd|rpb|gpkg|npz)|-wal|-shm)"
    r"|thumbs\.db|desktop\.ini",
    re.IGNORECASE,
)
# How the other files of a product end, after the name that all of them start with.
_KEY_ENDING = re.compile(r"(_MTL\.\w+|-METADATA\.XML|_[13]B_Analytic[^/\\]*)$", re.IGNORECASE)
# What else comes with bands whose names do not tell their scene.
_BESIDE_BANDS = re.compile(
    r"(.*_)?(TCI|AOT|WVP|PVI|visual|preview|thumbnail|coastal|nir09|cirrus|cloud|snow)(_\d0m)?\.\w+",
    re.IGNORECASE,
)


def among_many(given: Image | str) -> Image:
    """With its name and its files."""
    image = Image(given) if isinstance(given, str) else given
    path = os.path.abspath(image.path) if os.path.exists(image.path) else image.path
    folder, name = os.path.split(public_name(split_options(path)[0]))
    # Sentinel-2's metadata has one name in every product.
    name = os.path.basename(folder) if name.startswith(("MTD_MSIL", "manifest")) else name
    files = tuple(_files_below(path)) if os.path.isdir(path) else (path,)
    return image._replace(path=path, name=as_text(name), files=files)


def title_of_images(given: str | Sequence[Image]) -> str:
    """What to call a folder, or some chosen images."""
    if isinstance(given, str):
        return os.path.basename(os.path.abspath(given))
    return how_many(len(given), "image")


@listing_once()
def images_in(folder: str, monitor: Monitor) -> tuple[list[Image], list[str]]:
    """The images, and the paths of files that are none, going by their names alone."""
    if not os.path.isdir(folder):
        raise RxError(f"{folder} is not a folder. Choose the one that holds the images.")
    top, images, others, count = os.path.abspath(folder), list[Image](), list[str](), 0
    for place, folders, names in walk(top, monitor.warn):
        monitor.check()
        folders[:] = [name for name in folders if name[0] not in ".$" and name != "__MACOSX"]
        paths = [os.path.join(place, name) for name in names if name[0] != "."]
        if (count := count + len(paths)) > MAX_FILES:
            raise RxError(f"{folder} holds over {MAX_FILES:,} files. Choose a folder inside it.")
        if _PRODUCT_FOLDER.fullmatch(place) or any(name.startswith("MTD_MSIL") for name in names):
            images.append(among_many(place))
            folders.clear()
            continue
        products = list(_products_among(paths))
        taken = {file for product in products for file in product.files}
        # SNAP keeps a product's bands in a folder beside it.
        of_snap = {f"{name[:-4]}.data" for name in names if name.endswith(".dim")}
        folders[:] = [name for name in folders if name not in of_snap]
        headed = {path[:-4] for path in paths if path.lower().endswith(".hdr")}
        for path in (file for file in paths if file not in taken and not COMPANION.fullmatch(file)):
            stem, ending = os.path.splitext(path)
            if _IMAGE.fullmatch(path) or path in headed or (stem in headed and ending == ".raw"):
                products.append(among_many(path))
            else:
                others.append(as_text(path))
        images += sorted(products)
    return images, others


@listing_once()
def with_captures(images: Sequence[Image], bands: Any, monitor: Monitor) -> list[Image]:
    """One image in place of the band files of each capture, unless these `bands` mean one file."""
    kept, taken = [], set[str]()
    for image in (image for image in images if image.path not in taken):
        monitor.check()
        files = capture_of(image.path)
        if len(files) > 1 and not is_meant_alone(image.path, bands):
            taken.update(paths := sorted(file.path for file in files))
            main = next((file.path for file in files if file.is_main), paths[0])
            image = among_many(main)._replace(files=tuple(paths))
        kept.append(image)
    return kept


def _products_among(paths: list[str]) -> Iterator[Image]:
    """Of the files of one folder, which are in order."""
    taken: set[str] = set()
    # An image that was taken out of its download is an image like any other.
    keys = filter(os.path.isfile, dict.fromkeys(filter(None, map(finding.key_file_of, paths))))
    starts = [(among_many(key), _KEY_ENDING.sub("", key)) for key in keys]
    for scene in loose_bands.scenes_among(paths):
        first, named = scene.paths[0], beside(scene.paths[0], scene.name)
        start = named if first.startswith(named) else ""
        starts.append((Image(first, as_text(scene.name), ()), start))

    def is_band(path: str) -> bool:
        return bool(loose_bands.is_band_file(path) or _BESIDE_BANDS.fullmatch(name_of(path)))

    for image, start in sorted(starts, key=lambda named: not named[1]):
        if image.path not in taken:
            related = starting_with(paths, start) if start else filter(is_band, paths)
            files = [file for file in related if file not in taken]
            taken.update(files)
            yield image._replace(files=tuple(f for f in files if not f.endswith(".aux.xml")))


def _files_below(folder: str) -> list[str]:
    levels = walk(folder, lambda _: None)
    found = (os.path.join(place, name) for place, _, names in levels for name in names)
    return sorted(path for path in found if not path.endswith(".aux.xml"))
