from __future__ import annotations

from ..core.formats.spectra.library import Library
from ..core.jobs.searches import check_one_kind, find_similar
from ..core.search.search import SearchResult
from ..core.search.similar.examples import Examples
from ..core.search.similar.likeness import METHODS
from .support import parameter_types, parameters, search_base
from .support.base import Inputs, LayerOutputs, Monitor, Parameters
from .support.parameter_types import advanced


class Similar(search_base.SearchAlgorithm):
    ID = "similar"
    NAME = "Find more like these"
    ICON = "similar"
    GUIDE = "tasks/materials"
    TAGS = "similar,example,target detection,matched filter,ace,spectral angle,sam,search,library"
    LABELS = ("Likeness", "Similar objects")
    HIGHER = "like the examples"
    HELP = """Finds objects like your examples. Choose it once you know what you are after: a click
    near the middle of one to three objects is enough.

    The examples may also be objects that you have reviewed. Confirmed ones are then the examples,
    rejected ones count against, and the rest do not count.

    Instead of examples, it takes the spectra of known materials from a library.

    The default method compares each pixel's spectrum and its surroundings, and suits any number of
    bands. The others are the classical target detectors, which compare spectra alone."""

    def declare_parameters(self) -> Parameters:
        yield parameters.image()
        yield parameter_types.features(
            "EXAMPLES",
            "Examples",
            "Points or polygons in any CRS, or a reviewed layer. They may lie outside AREA and "
            "EXTENT. Selected features count even if they are not reviewed.",
            (parameter_types.POINTS, parameter_types.POLYGONS),
        )
        yield parameter_types.file(
            "SPECTRA",
            "Or spectra of known materials",
            "An ENVI or EnMAP-Box library, a table, a spectrometer's file, or a file or zip of the "
            "USGS or ECOSTRESS. The spectra are resampled to the image's bands.",
            "Spectra (*.sli *.hdr *.csv *.txt *.tsv *.asd *.sig *.sed *.gpkg *.geojson *.zip)",
        )
        yield parameter_types.text(
            "MATERIALS",
            "Only these materials",
            "Names of spectra, or parts of their names, with semicolons between them. If it is "
            "empty, all are sought.",
        )
        method = parameter_types.choice(
            "METHOD",
            "Method",
            "The last three use the mean of the examples' pixels. With SPECTRA the first stands "
            "for ACE, or on fewer than 16 bands for the matched filter. The angle is in radians, "
            "and negated so that higher is more alike.",
            [name[0].upper() + name[1:] for name in METHODS],
        )
        yield from advanced(method, *search_base.size_hints())
        yield from search_base.search_choices(parameters.bands())
        yield from search_base.retired_switches()
        yield from self.output_parameters()

    def search(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> SearchResult:
        given, method = inputs.raw("EXAMPLES"), inputs.choice("METHOD", METHODS)
        check_one_kind(given is not None, inputs.raw("SPECTRA"), inputs.raw("MATERIALS"))
        sought: Examples | Library
        if given is None:
            sought = Library.load(inputs.file("SPECTRA"), inputs.raw("MATERIALS"))
        else:
            are_selected = getattr(given, "selectedFeaturesOnly", False)
            sought = Examples(inputs.catalog("EXAMPLES"), are_selected=are_selected)
        request = search_base.request_of(inputs)
        return find_similar(inputs.image(), sought, method, request, outputs, monitor)
