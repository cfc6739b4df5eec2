"""Synthetic downloads, laid out as their providers lay them out, for the tests and benchmarks.

Each function writes `values` (rows, columns, bands) into `folder`, and returns what a user would
have. `cloud` marks pixels in the product's own way.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from osgeo import gdal, gdal_array, osr

WEST, NORTH, EPSG = 500_000.0, 4_000_000.0, 32633
SENTINEL_BANDS = ("B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B11", "B12")
SENTINEL_20_M = (3, 4, 5, 7, 8, 9)
_LOSSLESS = ["REVERSIBLE=YES", "QUALITY=100"]


def wavelengths(count: int) -> np.ndarray:
    return np.linspace(460, 460 + 100 * min(count - 1, 20), count)


def image(path: Path, values: np.ndarray, pixel: float, options: Sequence[str] = ()) -> None:
    dataset = gdal_array.OpenArray(np.atleast_3d(values).transpose(2, 0, 1))
    dataset.SetGeoTransform((WEST, pixel, 0, NORTH, 0, -pixel))
    dataset.SetProjection(osr.GetUserInputAsWKT(f"EPSG:{EPSG}"))
    path.parent.mkdir(parents=True, exist_ok=True)
    driver = {".jp2": "JP2OpenJPEG", ".bip": "ENVI"}.get(path.suffix.lower(), "GTiff")
    if driver == "GTiff":
        options = [*options, "PHOTOMETRIC=MINISBLACK"]
    elif driver == "JP2OpenJPEG":
        side = 1024 if pixel == 10 else 640
        options = [*_LOSSLESS, f"BLOCKXSIZE={side}", f"BLOCKYSIZE={side}"]
    gdal.GetDriverByName(driver).CreateCopy(str(path), dataset, options=list(options))
    Path(f"{path}.aux.xml").unlink(missing_ok=True)


def sentinel2(
    folder: Path, values: np.ndarray, classes: np.ndarray, level: str = "2A", offset: int = -1000
) -> Path:
    """`classes` are the SCL at 20 m, or at level 1C the clouds at 60 m."""
    safe = folder / f"S2B_MSIL{level}_20240102T100000_N0510_R122_T33SVV_20240102T120000.SAFE"
    granule, names = f"GRANULE/L{level}_T33SVV_A000001_20240102T100000", []

    def add(band: str, plane: np.ndarray, metres: int) -> None:
        name = f"T33SVV_20240102T100000_{band}"
        name = f"R{metres}m/{name}_{metres}m" if level == "2A" else name
        names.append(f"{granule}/IMG_DATA/{name}")
        image(safe / f"{names[-1]}.jp2", plane, metres)

    for index, band in enumerate(SENTINEL_BANDS):
        step = 2 if index in SENTINEL_20_M else 1
        add(band, values[::step, ::step, index], 10 * step)
    if level == "2A":
        add("SCL", classes, 20)
        names.insert(0, f"{granule}/IMG_DATA/R20m/T33SVV_20240102T100000_B02_20m")
    else:
        mask = np.dstack([classes, 0 * classes, 1 + 0 * classes])
        image(safe / granule / "QI_DATA/MSK_CLASSI_B00.jp2", mask, 60)
    divisor, shift = ("BOA_", "BOA") if level == "2A" else ("", "RADIO")
    offsets = [
        f'<{shift}_ADD_OFFSET band_id="{i}">{offset}</{shift}_ADD_OFFSET>' for i in range(13)
    ]
    (safe / f"MTD_MSIL{level}.xml").write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\n<n1:Product xmlns:n1="urn:synthetic">\n'
        + "".join(f"<IMAGE_FILE>{name}</IMAGE_FILE>\n" for name in names)
        + f"<{divisor}QUANTIFICATION_VALUE>10000</{divisor}QUANTIFICATION_VALUE>\n"
        + "\n".join(offsets if offset else [])
        + "\n</n1:Product>\n"
    )
    return safe


def landsat(folder: Path, values: np.ndarray, quality: np.ndarray, level: str = "L2SP") -> Path:
    """Seven bands make Landsat 8, and six Landsat 5. `quality` is QA_PIXEL."""
    is_oli = values.shape[2] == 7
    stem = f"{'LC08' if is_oli else 'LT05'}_{level}_190034_20110102_20200822_02_T1"
    lines = [f'PROCESSING_LEVEL = "{level}"', f'SENSOR_ID = "{"OLI_TIRS" if is_oli else "TM"}"']
    lines += ["SUN_ELEVATION = 30.0", f'FILE_NAME_QUALITY_L1_PIXEL = "{stem}_QA_PIXEL.TIF"']
    tiled = ["TILED=YES", "COMPRESS=DEFLATE"]
    for index, band in enumerate(range(1, 8) if is_oli else (1, 2, 3, 4, 5, 7)):
        name = f"{stem}_{'SR_' * (level == 'L2SP')}B{band}.TIF"
        image(folder / stem / name, values[:, :, index], 30, tiled)
        lines += [f'FILE_NAME_BAND_{band} = "{name}"', f"REFLECTANCE_ADD_BAND_{band} = -0.2"]
        lines.append(f"REFLECTANCE_MULT_BAND_{band} = 2.75e-05")
    image(folder / stem / f"{stem}_QA_PIXEL.TIF", quality, 30, tiled)
    lines += ['PROCESSING_LEVEL = "L1TP"', "REFLECTANCE_MULT_BAND_1 = 2.0000E-05"]
    text = "".join(f"    {line}\n" for line in lines)
    (folder / stem / f"{stem}_MTL.txt").write_text(f"GROUP = LANDSAT_METADATA_FILE\n{text}END\n")
    return folder / stem


def enmap(folder: Path, values: np.ndarray, cloud: np.ndarray, ending: str = ".TIF") -> Path:
    stem = "ENMAP01-____L2A-DT0000000001_20240102T100000Z_001_V010400_20240103T100000Z"
    layout = ["INTERLEAVE=BIP"] if ending == ".BIP" else []
    image(folder / stem / f"{stem}-SPECTRAL_IMAGE{ending}", values, 30, layout)
    masks = {
        "CLASSES": 1 + 0 * cloud,
        "CLOUD": cloud,
        "CIRRUS": 0 * cloud,
        "CLOUDSHADOW": 0 * cloud,
    }
    for kind, mask in masks.items():
        image(folder / stem / f"{stem}-QL_QUALITY_{kind}.TIF", mask.astype(np.uint8), 30)
    bands = "".join(
        f'<bandID number="{number}"><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand>'
        "<GainOfBand>0.0001</GainOfBand><OffsetOfBand>0</OffsetOfBand></bandID>\n"
        for number, centre in enumerate(wavelengths(values.shape[2]), start=1)
    )
    (folder / stem / f"{stem}-METADATA.XML").write_text(
        f"<level_X><specific><bandCharacterisation>\n{bands}</bandCharacterisation></specific>"
        '<product><bandStatistics><bandID number="1"/></bandStatistics></product></level_X>'
    )
    return folder / stem


def planetscope(folder: Path, values: np.ndarray, cloud: np.ndarray) -> Path:
    stem = folder / "PSScene/20240102_100000_12_24a1_3B"
    image(Path(f"{stem}_AnalyticMS_SR_8b_clip.tif"), values, 3)
    mask = np.zeros((*cloud.shape, 8), np.uint8)
    mask[:, :, 0], mask[:, :, 5], mask[:, :, 6] = ~cloud, cloud, 90
    image(Path(f"{stem}_udm2_clip.tif"), mask, 3)
    return stem.parent


def _hdf5(path: Path, arrays: dict[str, Any], attributes: dict[str, dict[str, Any]]) -> Path:
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, **(values if isinstance(values, dict) else {"data": values}))
        for name, own in attributes.items():
            file[name].attrs.update(own)
    return path


def emit(folder: Path, values: np.ndarray, cloud: np.ndarray, table: np.ndarray) -> Path:
    """`table` (2, rows, columns) has the swath's row and column, from 1, at each map pixel."""
    name = "EMIT_L2A_{}_001_20240102T100000_2400207_003.nc"
    flags = np.dstack([cloud, *[0 * cloud] * 3, *[1 + 0 * cloud] * 4]).astype(np.float32)
    _hdf5(folder / name.format("MASK"), {"mask": flags}, {})
    arrays = {
        "reflectance": values,
        "sensor_band_parameters/wavelengths": wavelengths(values.shape[2]),
        "location/glt_y": table[0].astype(np.int32),
        "location/glt_x": table[1].astype(np.int32),
    }
    placed = {"geotransform": [15, 0.0005, 0, 36, 0, -0.0005]}
    return _hdf5(folder / name.format("RFL"), arrays, {"/": placed})


def prisma(folder: Path, values: np.ndarray, positions: np.ndarray | None = None) -> Path:
    """Level 2D, or with `positions` (2, rows, columns) of longitude and latitude, level 2C."""
    level, (rows, columns, count) = "L2D" if positions is None else "L2C", values.shape
    swath, arrays = f"HDFEOS/SWATHS/PRS_{level}_HCO", dict[str, Any]()
    facts: dict[str, Any] = {"Epsg_Code": EPSG}
    for kind, bands in zip(("Vnir", "Swir"), np.array_split(np.arange(count), 2)):
        cube = np.insert(values[:, :, bands[::-1]], 0, 77, axis=2).transpose(0, 2, 1)
        arrays[f"{swath}/Data Fields/{kind.upper()}_Cube"] = cube
        facts[f"List_Cw_{kind}"] = [0, *wavelengths(count)[bands[::-1]]]
        facts.update({f"L2Scale{kind}Min": 0.0, f"L2Scale{kind}Max": 6.5535})
    for corner, (row, column) in {"UL": (0.5, 0.5), "LR": (rows - 0.5, columns - 0.5)}.items():
        facts[f"Product_{corner}corner_easting"] = WEST + 30 * column
        facts[f"Product_{corner}corner_northing"] = NORTH - 30 * row
    for name, plane in zip(("Longitude", "Latitude"), [] if positions is None else positions):
        arrays[f"{swath}/Geolocation Fields/{name}"] = plane
    return _hdf5(folder / f"PRS_{level}_STD_20240102100000_0001.he5", arrays, {"/": facts})


def neon(folder: Path, values: np.ndarray) -> Path:
    group, system = "SITE/Reflectance", "SITE/Reflectance/Metadata/Coordinate_System"
    arrays = {
        f"{group}/Reflectance_Data": {"data": values, "chunks": True, "compression": "gzip"},
        f"{group}/Metadata/Spectral_Data/Wavelength": wavelengths(values.shape[2]),
        f"{group}/Metadata/Ancillary_Imagery/Weather": np.ones((*values.shape[:2], 3), np.uint8),
        f"{system}/EPSG Code": str(EPSG),
        f"{system}/Map_Info": f"UTM, 1.000, 1.000, {WEST}, {NORTH}, 1.0, 1.0, 33, North, WGS-84, 0",
    }
    attributes: dict[str, dict[str, Any]] = {
        f"{group}/Reflectance_Data": {"Data_Ignore_Value": -9999.0, "Scale_Factor": 10000.0},
        group: {"Band_Window_1_Nanometers": [1340, 1445], "Band_Window_2_Nanometers": [1790, 1955]},
    }
    return _hdf5(folder / "NEON_D01_SITE_DP3_500000_3999000_reflectance.h5", arrays, attributes)


def tanager(
    folder: Path, values: np.ndarray, cloud: np.ndarray, positions: np.ndarray | None = None
) -> Path:
    """An ortho scene, or with `positions` a basic one."""
    group = f"HDFEOS/{'GRIDS' if positions is None else 'SWATHS'}/HYP"
    cube, (rows, columns, count) = f"{group}/Data Fields/surface_reflectance", values.shape
    arrays = {
        cube: values.transpose(2, 0, 1),
        f"{cube}_uncertainty": np.ones((count, rows, columns), np.float32),
        f"{group}/Data Fields/beta_cloud_mask": cloud.astype(np.uint8),
        "HDFEOS INFORMATION/StructMetadata.0": np.bytes_(
            f"GROUP=GRID_1\n\tUpperLeftPointMtrs=({WEST:f},{NORTH:f})\n"
            f"\tLowerRightMtrs=({WEST + 30 * columns:f},{NORTH - 30 * rows:f})\n\tZoneCode=33\n"
        ),
    }
    for name, plane in zip(("Longitude", "Latitude"), [] if positions is None else positions):
        arrays[f"{group}/Geolocation Fields/{name}"] = plane
    attributes = {cube: {"wavelengths": wavelengths(count)}}
    return _hdf5(folder / "20240102_100000_00_4001_sr_hdf5.h5", arrays, attributes)


def pace(folder: Path, values: np.ndarray, cloud: np.ndarray, positions: np.ndarray) -> Path:
    cube, chunks = "geophysical_data/Rrs", tuple(map(min, values.shape, (32, 256, 40)))
    arrays = {
        cube: {"data": values, "chunks": chunks, "compression": "gzip"},
        f"{cube}_unc": {"shape": values.shape, "dtype": values.dtype, "chunks": chunks},
        "geophysical_data/l2_flags": cloud.astype(np.int32) << 9 | 1 << 20,
        "sensor_band_parameters/wavelength_3d": wavelengths(values.shape[2]),
        "sensor_band_parameters/wavelength": wavelengths(values.shape[2] + 3),
        "navigation_data/longitude": positions[0].astype(np.float32),
        "navigation_data/latitude": positions[1].astype(np.float32),
    }
    attributes = {cube: {"scale_factor": 1e-4, "_FillValue": np.int16(-32767)}}
    return _hdf5(folder / "PACE_OCI.20240102T100000.L2.OC_AOP.V3_0.nc", arrays, attributes)
