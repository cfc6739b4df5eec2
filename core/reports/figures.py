"""The pictures of objects, for reports, exports and the panel: chips, spectra and maps."""

from __future__ import annotations

import base64
import math
import secrets
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from osgeo import gdal

from ..catalog.close_ups import CloseUp
from ..runtime.gdal_calls import close_now, guarded, read_file
from ..spatial.masks import dilated
from .page import as_xml

MARK, _OBJECT, _SHADE, _GREY = "#00e5ff", "#ff5f45", "#ffd54f", "#8c8c8c"
_LIBRARY = "#2f8fe0"
CHIP_SIDE = 200
# The Inferno ramp, in even steps.
_RAMP = np.array([(0, 0, 4), (87, 16, 110), (188, 55, 84), (249, 142, 9), (252, 255, 164)])
# Of a letter, by the font's size.
_LETTER_WIDTH = 0.6


def jpeg_of(picture: np.ndarray) -> str:
    """A data URI of RGB or RGBA (rows, columns, channels). What is transparent becomes grey."""
    shown = np.where(picture[:, :, 3:].all(axis=2, keepdims=True), picture[:, :, :3], 225)
    name, planes = f"/vsimem/{secrets.token_hex(8)}.jpg", shown.astype(np.uint8).transpose(2, 0, 1)
    with guarded("A picture cannot be made"):
        canvas = gdal.GetDriverByName("MEM").Create("", *picture.shape[1::-1], 3)
        canvas.WriteRaster(0, 0, *picture.shape[1::-1], planes.tobytes())
        close_now(gdal.GetDriverByName("JPEG").CreateCopy(name, canvas, options=["QUALITY=88"]))
        content = read_file(name, gdal.VSIStatL(name).size)
        gdal.Unlink(name)
        if not content:
            raise RuntimeError("GDAL wrote nothing")
    return f"data:image/jpeg;base64,{base64.b64encode(content).decode()}"


def chip_image(close_up: CloseUp, scores: np.ndarray | None = None) -> str:
    """As HTML, with the outline. Or else its `scores`, which go from 0 to 1."""
    steps = np.arange(CHIP_SIDE) * len(close_up.inside) // CHIP_SIDE
    pixels = np.ix_(steps[:: -1 if close_up.south_up else 1], steps)
    if scores is None:
        picture, inside = close_up.picture[pixels], close_up.inside[pixels]
        picture[dilated(inside) & ~inside] = (*bytes.fromhex(MARK[1:]), 255)
    else:
        places = np.nan_to_num(scores[pixels]) * (len(_RAMP) - 1)
        picture = np.dstack([np.interp(places, range(len(_RAMP)), shade) for shade in _RAMP.T])
    return f'<img alt="The object" width="{CHIP_SIDE}" src="{jpeg_of(picture)}">'


def _svg(width: float, height: float, font: float, parts: Iterable[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
        f'viewBox="0 0 {width:.0f} {height:.0f}" font-family="sans-serif" font-size="{font:.0f}">'
        f"{''.join(parts)}</svg>"
    )


def _path(lines: Iterable[np.ndarray], stroke: str, fill: str = "none", **style: object) -> str:
    """Through the points (n, 2) of each line."""
    steps = "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.tolist()) for line in lines)
    further = "".join(f' {name.replace("_", "-")}="{value}"' for name, value in style.items())
    return f'<path d="{steps}" stroke="{stroke}" fill="{fill}" fill-rule="evenodd"{further}/>'


def _text(x: float, y: float, text: str, colour: str, anchor: str = "start") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{colour}">{as_xml(text)}</text>'


def spectrum_plot(close_up: CloseUp, width: float, height: float, font: float, ink: str) -> str:
    """As SVG: the peak, its surroundings, the range of most ground, and the bands that tell."""
    axis, reason, background = close_up.axis, close_up.reason, close_up.background
    target = [] if close_up.target is None else [close_up.target]
    lines = [background.low, background.high, reason.surroundings, reason.spectrum]
    spectra = np.array(lines + target)
    top, bottom, room = 1.5 * font, height - 1.5 * font, width / len(axis.x)
    x = axis.places * width
    y = bottom - (spectra - spectra.min()) * (bottom - top) / (np.ptp(spectra) or 1.0)
    low, high, around, peak, *sought = ([np.c_[x, line][run] for run in axis.runs] for line in y)
    parts = []
    for shaded in (x[stretch.bands] for stretch in reason.telling):
        left, right = shaded.min() - room / 3, shaded.max() + room / 3
        box = np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
        parts.append(_path([box], "none", _SHADE, opacity=0.3))
    ranges = (np.vstack([lower, upper[::-1]]) for lower, upper in zip(low, high))
    parts.append(_path(ranges, _GREY, _GREY, opacity=0.35, stroke_width=6 if len(x) == 1 else 0))
    parts += [_path(around, ink, stroke_dasharray="4,3"), _path(peak, _OBJECT, stroke_width=1.8)]
    for line, colour in ((y[2], ink), (y[3], _OBJECT)) if axis.few else ():
        parts += [
            f'<circle cx="{a:.1f}" cy="{b:.1f}" r="2" fill="{colour}"/>' for a, b in zip(x, line)
        ]
    parts += [_text(0, font, "— Object", _OBJECT), _text(5 * font, font, "- - Around", ink)]
    for runs in sought:
        parts.append(_path(runs, _LIBRARY, stroke_width=1.4))
        parts.append(_text(11 * font, font, "— Library", _LIBRARY))
    parts.append(_text(width, font, f"{float(f'{spectra.max():.3g}'):g}", ink, "end"))
    names, letter = [name.removeprefix("Band ")[:10] for name in axis.names], _LETTER_WIDTH * font
    free = 0.0
    for index in np.argsort(x):
        half = (len(names[index]) + 1) * letter / 2
        if (middle := min(max(x[index], half), width - half)) - half >= free:
            parts.append(_text(middle, height - 0.3 * font, names[index], ink, "middle"))
            free = middle + half * (1 if axis.few else 3)
    return _svg(width, height, font, parts)


class Map:
    """An SVG of the `box` (left, top, right, bottom) of some plane, whose y runs down."""

    def __init__(self, box: ArrayLike, side: float) -> None:
        self._corner, far = np.reshape(box, (2, 2)).astype(float)
        self._scale = side / ((far - self._corner) * (1, 1.3)).max()
        self._size, self._parts = (far - self._corner) * self._scale, list[str]()

    def _at(self, points: ArrayLike) -> np.ndarray:
        return (points - self._corner) * self._scale

    def picture(self, picture: np.ndarray) -> None:
        """It fills the box."""
        step, (width, height) = max(int(picture.shape[1] / self._size[0]), 1), self._size
        size = f'width="{width:.1f}" height="{height:.1f}" preserveAspectRatio="none"'
        self._parts.append(f'<image {size} href="{jpeg_of(picture[::step, ::step])}"/>')

    def shapes(self, rings: Iterable[np.ndarray], stroke: str, fill: str = "none") -> None:
        self._parts.append(_path(map(self._at, rings), stroke, fill))

    def mark(self, point: ArrayLike, label: str, colour: str = MARK) -> None:
        """A ring, with any label beside it."""
        (x, y), radius = self._at(point), 10 if label else 4
        circle = f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="none" stroke='
        rings = f'{circle}"#000" stroke-width="3"/>{circle}"{colour}" stroke-width="1.5"/>'
        self._parts.append(rings)
        if label:
            side = ("start", 13) if x < self._size[0] - 45 else ("end", -13)
            self._parts.append(_haloed(_text(x + side[1], max(y + 4, 12), label, colour, side[0])))

    def scale_bar(self, metres: float) -> None:
        """For so many `metres` in a unit of the plane."""
        most = self._size[0] / 4 * metres / self._scale
        length = max(n * 10 ** math.floor(math.log10(most / n)) for n in (1, 2, 5))
        y, right = self._size[1] - 8, 8 + length / metres * self._scale
        bar = [np.array([(8, y), (right, y)])]
        label = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
        self._parts += [_path(bar, "#000", stroke_width=5), _path(bar, "#fff", stroke_width=2.5)]
        self._parts.append(_haloed(_text(8, y - 7, label, "#fff")))

    def __str__(self) -> str:
        return _svg(self._size[0], self._size[1], 12, self._parts)


def _haloed(text: str) -> str:
    return f'<g stroke="#000" stroke-width="3" paint-order="stroke" font-weight="bold">{text}</g>'
