"""The parameters that several algorithms have."""

from __future__ import annotations

from qgis.core import QgsProcessingParameterBand, QgsProcessingParameterExtent
from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.detectors.base import DEFAULT_SEED
from ...core.scene.ground import SURFACES
from . import desktop, parameter_types
from .parameter_types import described

VALID_PIXELS = {"VALID_PIXELS": "Pixels scored"}
COUNT = {"COUNT": "Number of objects"}
BANDS_LABEL = "Bands (default: all usable)"
BANDS_HELP = (
    "The bands to use, such as 1,3,5 or 10-100. By default all but those that are marked bad, "
    "alpha, quality bands, empty, constant, or noise where water vapour absorbs."
)


def image(label: str = "Image") -> Parameter:
    parameter = parameter_types.raster(
        "INPUT",
        label,
        "A multispectral or hyperspectral raster of any size, or a satellite product as it was "
        "downloaded: its folder, zip, tar or metadata file, or the file of any one band.",
    )
    # QGIS would propose the active layer, which after a run is its scores.
    if layer := desktop.likeliest_image():
        parameter.setGuiDefaultValueOverride(layer)
    return parameter


def scores() -> Parameter:
    return parameter_types.raster("INPUT", "Scores", "One band, in which higher is more anomalous.")


def bands() -> Parameter:
    parameter = QgsProcessingParameterBand("BANDS", BANDS_LABEL, None, "INPUT", True, True)
    return described(parameter, BANDS_HELP)


def surface() -> Parameter:
    parameter = parameter_types.choice(
        "SURFACE",
        "Surface to search",
        "Learn and search only there. Water includes the ships on it, and 60 m of shore for "
        "those at a quay. It is told from the product's classes, or else from bands known "
        "by wavelength or name.",
        [name.capitalize() for name in SURFACES],
    )
    # As buttons, since QGIS starts the list of an optional choice with "[Not selected]".
    parameter.setMetadata({"widget_wrapper": {"useCheckBoxes": True, "columns": 2}})
    return parameter_types.added(parameter)


def pixel_choices(*, with_surface: bool = True) -> tuple[Parameter, ...]:
    return (
        *([surface()] if with_surface else []),
        parameter_types.added(
            parameter_types.switch(
                "KEEP_CLOUDS",
                "Search clouds, sky and glint too",
                "Unless this is on, the thick cloud and shadow that a product marks are left out. "
                "So are a drone photo's sky, and in many photos their glint and stuck pixels.",
            )
        ),
        parameter_types.features(
            "AREA", "Only in these polygons", "Analyse only pixels whose centres lie in these."
        ),
        described(
            QgsProcessingParameterExtent("EXTENT", "Only in this extent", optional=True),
            "Analyse only pixels whose centres lie in it. The output is cut to it.",
        ),
        parameter_types.raster(
            "MASK",
            "Only where this mask is not 0",
            "Analyse only pixels where the first band of this raster is neither 0 nor nodata, "
            "such as a water or cloud-free mask. It may have any CRS and resolution.",
            optional=True,
        ),
        parameter_types.real(
            "NODATA",
            "Undeclared fill value",
            "A fill value that the file does not declare, often 0 or -9999. A pixel that holds it "
            "in every used band is left out, and so is a ragged edge where only some bands do.",
            None,
        ),
    )


def background() -> Parameter:
    return parameter_types.features(
        "BACKGROUND",
        "Learn the background only in these polygons",
        "Learn what is normal from the pixels in these, and score all pixels. They may lie "
        "outside AREA and EXTENT; MASK and SURFACE apply to them too.",
    )


def seed(result: str = "scores") -> Parameter:
    text = f"The same seed gives the same {result}."
    return parameter_types.integer("SEED", "Random seed", text, DEFAULT_SEED)


def formula() -> Parameter:
    return parameter_types.choice(
        "FORMULA",
        "Formula",
        "The regularised formula also counts what the background cannot explain at all, and needs "
        "no tuning. The published one is the paper's, and is sensitive to σ.",
        ("Regularised", "As published"),
    )


def standardize() -> Parameter:
    text = "Turn this on if the bands are in different units, such as reflectance and temperature."
    return parameter_types.switch("STANDARDIZE", "Scale each band to unit variance", text)


def min_pixels() -> Parameter:
    text = "Smaller objects are left out, and the log says how many."
    return parameter_types.integer("MIN_PIXELS", "Smallest object, in pixels", text, 1)


def max_objects(default: int) -> Parameter:
    label = "Longest list of objects (0 = no limit)"
    text = "Objects of a later rank are left out, and the log says how many."
    return parameter_types.added(parameter_types.integer("MAX_OBJECTS", label, text, default))


def truth() -> tuple[Parameter, ...]:
    return (
        parameter_types.raster(
            "TRUTH",
            "Ground truth, as a raster",
            "0 is background, any other value an anomaly, and nodata is left out. It may have any "
            "CRS and resolution. Give this or TRUTH_FEATURES.",
            optional=True,
        ),
        parameter_types.features(
            "TRUTH_FEATURES",
            "Or as points or polygons",
            "The anomalies, in any CRS. Every other valid pixel counts as background.",
            (parameter_types.POINTS, parameter_types.POLYGONS),
        ),
    )


def score_output(
    label: str = "Anomaly scores", *, optional: bool = False, meaning: str = "anomalous"
) -> Parameter:
    text = f"A Float32 raster on the input's grid. Higher is more {meaning}, and nodata is NaN."
    return parameter_types.raster_output(label, text, optional=optional)


def reviewed_objects() -> Parameter:
    text = "The polygons of a search, with your verdicts."
    return parameter_types.features("OBJECTS", "Reviewed objects", text, optional=False)


def objects_output() -> Parameter:
    text = "A polygon for each object, with its rank, place and size, and fields for your review."
    return parameter_types.polygon_output("OUTPUT_POLYGONS", "Ranked objects", text)


def report_output(help_text: str) -> Parameter:
    return parameter_types.file_output("OUTPUT_HTML", "Report", help_text, "HTML files (*.html)")


def table_output(help_text: str) -> Parameter:
    return parameter_types.file_output("OUTPUT_TABLE", "Table", help_text, "CSV files (*.csv)")


def exact() -> Parameter:
    return parameter_types.added(
        parameter_types.switch(
            "EXACT",
            "Full formula for every pixel (slower)",
            "In an image of over half a million pixels, only the highest-scoring and the "
            "unfamiliar pixels get the full formula, and the rest a close estimate. This gives it "
            "to all. The top of the list is the same either way.",
        )
    )
