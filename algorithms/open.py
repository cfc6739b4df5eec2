from __future__ import annotations

from qgis.core import QgsProcessingParameterFile

from ..core.formats.opening import Image
from ..core.jobs.open_product import open_product
from .support import base, parameter_types, styles
from .support.base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .support.parameter_types import described

_PRODUCT_FILES = (
    "Products (*.zip *.tar *.gz *.tgz *.xml *.XML *_MTL.txt *.nc *.h5 *.he5 *.tif "
    "*.tiff *.jp2 *.dim *.safe *.mat *.npy);;All files (*)"
)


class Open(base.Algorithm):
    ID = "open"
    NAME = "Open satellite product"
    GROUP = base.START
    ICON = "open"
    GUIDE = "reference/products"
    TAGS = (
        "import,download,stack,sentinel,landsat,hls,enmap,emit,prisma,neon,tanager,pace,planet,"
        "snap,matlab"
    )
    HELP = """Makes a download one layer, in natural colour. It knows Sentinel-1 and 2, Landsat,
    HLS, EnMAP, EMIT, PRISMA, NEON, Tanager, PACE and PlanetScope, scenes with one file for each
    band, SNAP's .dim, and MATLAB and NumPy cubes.

    Choose it to look at a product, and to have it in the other dialogs' lists of layers. They also
    take the download itself, with the same result.

    The layer has the spectral bands on one grid, scaled and with their wavelengths, followed by
    the product's cloud and surface classes."""

    def declare_parameters(self) -> Parameters:
        yield described(
            QgsProcessingParameterFile("PRODUCT", "Download", fileFilter=_PRODUCT_FILES),
            "The zip or tar, the metadata file (such as MTD_MSIL2A.xml or …_MTL.txt), the one "
            "file of the product, or the file of any one band. A folder's path will do too.",
        )
        yield described(
            parameter_types.VirtualRasterDestination("OUTPUT", "Product"),
            "A .vrt points to the download, which must stay where it is. What it cannot point to "
            "is copied into a .bands.tif beside it. A .tif is a copy of everything.",
        )

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        source = Image(inputs.file("PRODUCT")).open(inputs.staging)
        picture = open_product(source, outputs.layer_file(source), monitor)
        outputs.present_as(source.title, styles.picture(picture))
        return {}
