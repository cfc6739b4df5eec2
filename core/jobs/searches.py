"""The searches of one image: Detect anomalies, Find more like these, and Detect what changed."""

from __future__ import annotations

from ..formats.opening import Image
from ..formats.spectra.library import Library
from ..reports.objects import write_search_report
from ..runtime.monitor import Monitor, RxError, one_of
from ..runtime.parallel import single_threaded
from ..scene.scene import Scene
from ..scene.selection import Selection
from ..search.change.changes import CHANGES
from ..search.change.two_dates import ChangeSearch
from ..search.request import SearchRequest
from ..search.search import Search, SearchResult
from ..search.similar.examples import Examples
from ..search.similar.likeness import METHODS, LikenessSearch
from ..search.similar.spectral_match import SpectralSearch
from .outputs import Outputs


# The search's matrix products are small. Idle BLAS threads would spin on the cores that it needs.
@single_threaded()
def detect(
    image: Image, request: SearchRequest, outputs: Outputs, monitor: Monitor
) -> SearchResult:
    scene = request.open(image, outputs.staging)
    return _run(Search(scene, request, outputs.staging), outputs, monitor)


def check_one_kind(examples: object, spectra: object, materials: object) -> None:
    if not (examples or spectra):
        raise RxError("EXAMPLES is required, or else SPECTRA. Say what to look for.")
    if examples and spectra:
        raise RxError("Give either EXAMPLES or SPECTRA, and leave the other empty.")
    if materials and not spectra:
        raise RxError("MATERIALS chooses among SPECTRA. With EXAMPLES, leave it empty.")


@single_threaded()
def find_similar(
    image: Image,
    sought: Examples | Library,
    method: str | int,
    request: SearchRequest,
    outputs: Outputs,
    monitor: Monitor,
) -> SearchResult:
    """`method` is one of `METHODS`, or its index."""
    names = {str(key).lower(): name for index, name in enumerate(METHODS) for key in (index, name)}
    name = one_of("METHOD", names.get(str(method).lower(), str(method)), METHODS)
    kind = LikenessSearch if name == METHODS[0] and isinstance(sought, Examples) else SpectralSearch
    outputs.staging.protect(sought.files if isinstance(sought, Library) else ())
    scene = request.open(image, outputs.staging)
    return _run(kind(scene, sought, name, request, outputs.staging), outputs, monitor)


@single_threaded()
def detect_change(
    image: Image,
    before: Image,
    change: str | int,
    request: SearchRequest,
    outputs: Outputs,
    monitor: Monitor,
) -> SearchResult:
    """`image` is the later date. `change` is one of `CHANGES`, or its index."""
    staging, wanted = outputs.staging, one_of("CHANGE", change, CHANGES)
    scene, request = request.following_search(request.open(image, staging))
    source = Selection(request.bands).source_of(before, staging)
    earlier = Scene.choose(source, fill=scene.fill, keep_clouds=scene.keep_clouds)
    return _run(ChangeSearch(scene, earlier, wanted, request, staging), outputs, monitor)


def _run(search: Search, outputs: Outputs, monitor: Monitor) -> SearchResult:
    raster, polygons = outputs.raster(search.scene.grid), outputs.polygons("OUTPUT_POLYGONS")
    report = outputs.file("OUTPUT_HTML")
    searching, writing = monitor.shares([sum(search.work().values()), 1 if report else 0.05])
    reporting, writing = writing.stages(
        {"Writing the report": 20 if report else 0, "Writing the list": 1}
    )
    result = search.run(raster, searching)
    if report:
        write_search_report(report, result, reporting)
    if polygons:
        polygons.write(result.objects, writing)
    return result
