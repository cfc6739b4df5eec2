"""The report of "Detect anomalies": where the top objects are, and why they stand out."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..formats.bands import Band, name_bands
from ..formats.georeferencing import spatial_reference
from ..jobs.detect import Detection
from ..objects.explanation import RANGE, Explanation, Range, Stretch, explain
from ..objects.outlines import place
from ..runtime.monitor import Monitor
from .anomaly_figures import DetectionFigures
from .page import Page

TOP_OBJECTS = 10


def write_report(path: Path, name: str, detection: Detection, monitor: Monitor) -> None:
    ranking = detection.ranking
    scene, page = detection.scene, Page(f"Anomalies in {name}", monitor)
    size = detection.target_size
    sought = f"up to about {size:,} pixels across" if size else "of any size"
    cut = f", of which the first {ranking.count:,} are listed" * (ranking.count < ranking.found)
    page.text(
        f"Targets {sought} were sought in {len(scene.bands)} band(s). The highest-scoring "
        f"{100 * ranking.pixels / ranking.valid_pixels:.2g} % of {ranking.valid_pixels:,} pixels "
        f"form {ranking.found:,} object(s){cut}. They rank by peak score and shape. "
        "Every image has a top percent, so a high rank means unusual here, and worth a look."
    )
    top = list(place(ranking.anomalies(TOP_OBJECTS), scene.grid))
    background = Range.of(detection.sample)
    figures = DetectionFigures(detection, background)
    anomalies = [placed.anomaly for placed in top]
    page.figure(
        "Overview map", figures.overview_inches, partial(figures.overview, anomalies), kept="map"
    )
    shown = ", ".join(str(scene.bands[index].number) for index in detection.overview.shown)
    page.note(f"The top {len(top)} objects, on bands {shown} as red, green and blue.")

    crs = spatial_reference(scene.grid.crs) if scene.grid.crs else None
    digits = 6 if crs and crs.IsGeographic() else 2
    area = "Area (m²)" if crs else "Area (map units)"
    page.table(
        ("Rank", "Peak score", "Mean score", "Pixels", area, "Peak x", "Peak y"),
        [
            (
                placed.anomaly.rank,
                f"{placed.anomaly.peak_score:,.2f}",
                f"{placed.anomaly.mean_score:,.2f}",
                f"{placed.anomaly.pixels:,}",
                f"{placed.area:,.0f}" if placed.area >= 100 else f"{placed.area:.3g}",
                f"{placed.x:.{digits}f}",
                f"{placed.y:.{digits}f}",
            )
            for placed in top
        ],
    )
    if crs:
        page.note(f"Coordinates are in {crs.GetName()}.")
    for anomaly in anomalies:
        explanation = explain(anomaly, scene, ranking.scene, background)
        page.heading(f"Object {anomaly.rank}")
        page.text(_in_words(explanation, scene.bands))
        draw = partial(figures.close_up, explanation, anomaly.peak_score)
        page.figure(
            f"Image, scores and spectrum of object {anomaly.rank}", (10, 2.6), draw, kept="close-up"
        )
        monitor.advance(anomaly.rank / len(anomalies))
    page.note(
        f"The background's range holds {RANGE[0]} to {RANGE[1]} % of the image's pixels in each "
        "band. Shaded bands are those that set the object's peak pixel apart most."
    )
    page.write(path)


def _in_words(explanation: Explanation, bands: Sequence[Band]) -> str:
    def phrase(stretch: Stretch) -> str:
        own = bands[stretch.bands]
        ends = [own[0]] if len(own) == 1 else [own[0], own[-1]]
        if all(band.wavelength for band in ends):
            detail = "–".join(f"{band.wavelength:.0f}" for band in ends) + " nm"
        else:
            detail = " to ".join(band.name for band in ends if band.name)
        return name_bands(own) + (f" ({detail})" if detail else "")

    clauses = []
    for word, higher in (("higher", True), ("lower", False)):
        phrases = [phrase(stretch) for stretch in explanation.telling if stretch.higher == higher]
        clauses += [f"{word} in {' and '.join(phrases)}"] if phrases else []
    if explanation.outside_range:
        return f"Outside the background's range: {'; '.join(clauses)}."
    contrast = f" Against its surroundings it is {'; '.join(clauses)}." if clauses else ""
    return f"Each band is within the background's range, but their mix is unusual.{contrast}"
