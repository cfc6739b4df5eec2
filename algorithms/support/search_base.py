"""What the searches share."""

from __future__ import annotations

from typing import ClassVar

from qgis.core import QgsProcessingParameterDefinition as Parameter

from ...core.catalog.fields import CLEAR
from ...core.search.request import SearchRequest
from ...core.search.saved_search import ENDING, SavedSearch
from ...core.search.search import SearchResult
from . import base, parameter_types, parameters, styles
from .base import Inputs, LayerOutputs, Monitor, Parameters, Results
from .parameter_types import added, advanced


class SearchAlgorithm(base.Algorithm):
    """`LABELS` start the names of the score layer and of the polygon layer."""

    GROUP = base.START
    NUMBERS: ClassVar[dict[str, str]] = {**parameters.COUNT, **parameters.VALID_PIXELS}
    LABELS: ClassVar[tuple[str, str]]
    # What a higher score means.
    HIGHER: ClassVar[str] = "anomalous"

    def search(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> SearchResult:
        raise NotImplementedError

    def output_parameters(self) -> Parameters:
        yield parameters.score_output(self.LABELS[0], meaning=self.HIGHER)
        yield parameters.objects_output()
        yield parameters.report_output("A map of the top objects, and a close-up of each.")

    def work(self, inputs: Inputs, outputs: LayerOutputs, monitor: Monitor) -> Results:
        result = self.search(inputs, outputs, monitor)
        outputs.present(self.LABELS[0], styles.scores(result.scores))
        outputs.present(self.LABELS[1], styles.OBJECTS, "OUTPUT_POLYGONS")
        return {"COUNT": len(result.objects), "VALID_PIXELS": result.scores.valid_pixels}


def size_hints() -> Parameters:
    yield added(
        parameter_types.real(
            "TARGET_METRES",
            "Largest target, in metres (0 = any size)",
            "A hint, for a georeferenced image or a drone photo. Objects of about this size are "
            "favoured over far larger and far smaller ones.",
            0.0,
            0,
            decimals=2,
        )
    )
    yield from advanced(
        parameter_types.integer(
            "TARGET_SIZE",
            "Largest target in pixels (0 = any size)",
            "The same hint for any image. Give one of the two. From 40 on, the search works on a "
            "reduced image, which is quicker, and can miss targets of under a tenth of this size.",
            0,
        )
    )


def search_choices(bands: Parameter) -> Parameters:
    """Most people need only the surface, or a search that they saved."""
    yield parameters.surface()
    yield parameter_types.file(
        "SEARCH",
        "Saved search",
        "Rank by what a review of another image taught. It also brings that search's bands, "
        "and its size and ground unless you set them here.",
        f"Saved searches (*{ENDING})",
    )
    yield from advanced(*_list_choices(), *_ground_choices(bands), parameters.seed())


def retired_switches() -> Parameters:
    """Models of earlier releases may set these. The search needs neither."""
    return map(parameter_types.hidden, (parameters.standardize(), parameters.exact()))


def _list_choices() -> Parameters:
    yield parameters.max_objects(SearchRequest.max_objects)
    yield added(
        parameter_types.real(
            "MIN_CONFIDENCE",
            "Least confidence (0 = list all)",
            f"Leave out objects with a lower confidence. From {CLEAR} on, an object stands out "
            "clearly. The number means the same in every image.",
            SearchRequest.min_confidence,
            0,
            1,
            decimals=2,
        )
    )
    yield added(parameters.min_pixels())
    yield parameter_types.real(
        "TOP_PERCENT",
        "Most pixels to outline, in percent",
        "If set, the objects together cover at most this share of the valid pixels. One "
        "that would pass it is left out. The scores do not depend on it.",
        None,
        0,
        100,
        decimals=4,
    )


def _ground_choices(bands: Parameter) -> Parameters:
    yield bands
    yield from parameters.pixel_choices(with_surface=False)
    yield added(
        parameter_types.switch(
            "KEEP_COLLAR",
            "Search an undeclared collar too",
            "One constant value that reaches the border over a large area is left out as "
            "fill, and so is a fringe of nearly that value beside any fill, unless this is "
            "on. Turn it on for overexposed snow or sky.",
        )
    )
    yield parameters.background()


def request_of(inputs: Inputs) -> SearchRequest:
    return SearchRequest(
        **vars(inputs.selection()),
        target_size=inputs.integer("TARGET_SIZE"),
        top_percent=inputs.optional_real("TOP_PERCENT"),
        target_metres=inputs.real("TARGET_METRES"),
        max_objects=inputs.integer("MAX_OBJECTS"),
        min_pixels=inputs.integer("MIN_PIXELS"),
        seed=inputs.integer("SEED"),
        min_confidence=inputs.real("MIN_CONFIDENCE"),
        keep_collar=inputs.switch("KEEP_COLLAR"),
        search=SavedSearch.load(inputs.file("SEARCH")) if inputs.raw("SEARCH") else None,
    )
