"""The features that objects carry in their fields `traits` and `look`.

Both come from probes inside an object, in a ring round it and further out. So they depend on the
outline and the image alone, and a drawn object has them like any other.

traits  are what verdicts are learnt from. They are scaled by the image's leading objects, which
        makes them alike from one day to the next.
look    is in the image's own units, to know the object again in another image. Traits will not do:
        in a bare harbour, a roof's traits change with the number of ships.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..numerics.blas import product
from ..numerics.chunks import group_weights
from ..spatial.runs import Outlines
from .reasons import Range

# So many of the first objects set the scale of the traits.
SCALED_BY = 100
# More bands are averaged in this many groups.
MAX_COLOURS = 12
PROBES = 40
_SHARES = (np.arange(PROBES) + 0.5) / PROBES
# Steps of the golden angle spread any stretch of probes evenly round the object.
_TURNS = np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(PROBES))
# Each kind of trait has a weight. The first three have a number for each colour.
_WEIGHTS = {"colour": 1.0, "step": 1.0, "tint of the step": 1.0}
_WEIGHTS |= {"brightness": 0.7, "highlight": 0.7, "contrast": 0.7, "detail": 0.5}
_WEIGHTS |= {"ring": 0.7, "darkest of the ring": 0.5, "clutter": 0.5, "further out": 0.7}
# Shape is not scaled. These have their weight for a step of about this much in their logarithm.
_SHAPE_WEIGHTS = {"area": (1.3, 1.6), "slenderness": (1.3, 0.4), "solidity": (0.5, 0.11)}
_TOTAL_WEIGHT = np.linalg.norm([*_WEIGHTS.values(), *(w for w, _ in _SHAPE_WEIGHTS.values())])
_USUAL_SPREAD = 0.5
_SINGLES = len(_WEIGHTS) - 3 + len(_SHAPE_WEIGHTS)
# As text, a trait is one signed byte in these steps. Any change to the traits needs a new prefix.
_STEP, _PREFIX = np.float32(1 / 40), "t1:"
# Two sightings of one thing differ by less: in colour, as a share of their contrast, and in the
# logarithm of their slenderness.
_COLOUR_APART, _SHAPE_APART = 0.6, 0.8
_LOOK_PREFIX = "l1:"


class Silhouettes(NamedTuple):
    """Of n outlines: `pixels`, `centres` as column + row × i, and the ellipse of their moments."""

    pixels: np.ndarray
    centres: np.ndarray
    long: np.ndarray
    short: np.ndarray
    heading: np.ndarray
    inside: np.ndarray

    @classmethod
    def of(cls, outlines: Outlines) -> Silhouettes:
        rows, firsts, ends = outlines.runs.astype(np.int64).T
        lengths, starts, owners = ends - firsts, outlines.starts, outlines.owners
        pixels = np.add.reduceat(lengths, starts)

        def mean(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(lengths * values, starts) / pixels

        middles = (firsts + ends - 1) / 2 + 1j * rows
        offsets = middles - (centres := mean(middles))[owners]
        spread = mean(np.abs(offsets) ** 2 + (lengths**2 + 1) / 12)
        skew = mean(offsets**2 + (lengths**2 - 1) / 12)
        long, short = (np.sqrt(2 * (spread + sign * np.abs(skew))) for sign in (1, -1))
        nth = (np.cumsum(pixels) - pixels)[:, None] + (pixels[:, None] * _SHARES).astype(np.int64)
        run = np.searchsorted(passed := np.cumsum(lengths), nth, "right")
        inside = ends[run] - (passed[run] - nth) + 1j * rows[run]
        return cls(pixels, centres, long, short, np.exp(0.5j * np.angle(skew)), inside)

    @property
    def places(self) -> np.ndarray:
        """Rows and columns (n, 3 × `PROBES`, 2): inside, in the ring, and further out."""
        side = np.sqrt(self.pixels)[:, None]

        def ring(gaps: np.ndarray) -> np.ndarray:
            along = _TURNS.real * (1.1 * self.long[:, None] + gaps)
            across = _TURNS.imag * (1.1 * self.short[:, None] + gaps)
            return self.centres[:, None] + self.heading[:, None] * (along + 1j * across)

        near, far = ring(1.5 + _SHARES * (2 + side / 2)), ring(5 + side + _SHARES * (12 + 2 * side))
        places = np.hstack([self.inside, near, far])
        return np.floor(np.stack([places.imag, places.real], axis=-1) + 0.5).astype(np.int64)


def colours_of(spectra: np.ndarray, background: Range) -> np.ndarray:
    """(n, bands) → (n, colours). Far from the median it is like a logarithm, to tame a glint."""
    weights = group_weights(spectra.shape[1], MAX_COLOURS) / (2 * background.spread[:, None])
    return np.arcsinh(product(spectra - background.median, weights))


def unscaled_traits(shapes: Silhouettes, values: np.ndarray) -> np.ndarray:
    """(n, k), from the `colours_of` the spectra at the shapes' places."""
    count = values.shape[-1]
    inside, near, far = values.reshape(-1, 3, PROBES, count).swapaxes(0, 1)
    inside = filled(inside, np.zeros((len(inside), count)))
    colour = inside.mean(axis=1)
    near = filled(near, colour)
    ring = np.median(near, axis=1)
    step = colour - ring
    contrast = np.sqrt(np.square(step).mean(axis=1, keepdims=True)) + 1e-3

    def tint(colours: np.ndarray) -> np.ndarray:
        return colours - colours.mean(axis=1, keepdims=True)

    def scatter(probed: np.ndarray, centre: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(probed - centre[:, None]).mean(axis=(1, 2)))

    traits = {
        "colour": tint(colour),
        "step": step / contrast,
        "tint of the step": tint(step) / contrast,
        "brightness": colour.mean(axis=1),
        "highlight": inside.mean(axis=2).max(axis=1),
        "contrast": np.log(contrast + 0.01),
        "detail": np.log(scatter(inside, colour) / contrast[:, 0] + 0.1),
        "ring": ring.mean(axis=1),
        "darkest of the ring": near.mean(axis=2).min(axis=1),
        "clutter": np.log(scatter(near, ring) + 0.01),
        "further out": np.median(filled(far, ring).mean(axis=2), axis=1),
        "area": np.log(shapes.pixels),
        "slenderness": np.log(shapes.long / shapes.short),
        "solidity": np.log(shapes.pixels / (np.pi * shapes.long * shapes.short)),
    }
    return np.column_stack([traits[name] for name in (*_WEIGHTS, *_SHAPE_WEIGHTS)])


def filled(probed: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Probes (n, p, c) without data get the mean of the rest, or if there is none `otherwise`."""
    known = np.isfinite(probed).all(axis=2, keepdims=True)
    counts = known.sum(axis=1)
    means = np.where(counts, np.where(known, probed, 0).sum(axis=1) / counts.clip(1), otherwise)
    return np.where(known, probed, means[:, None])


def colours_in(width: int) -> int:
    """How many groups of bands lie behind so many traits."""
    return (width - _SINGLES) // 3


@dataclass(frozen=True)
class Scaler:
    """traits = measured × `gain` + `offset`. Unlike objects then lie about 1 apart."""

    gain: np.ndarray
    offset: np.ndarray

    @classmethod
    def of(cls, measured: np.ndarray, traits: np.ndarray | None = None) -> Scaler:
        """From an image's leading objects, or from any few whose `traits` are known."""
        colours = colours_in(measured.shape[1])
        kinds = np.repeat(np.arange(len(_WEIGHTS)), [colours] * 3 + [1] * (len(_WEIGHTS) - 3))
        looks = slice(len(kinds))

        def spreads(values: np.ndarray) -> np.ndarray:
            return np.sqrt(np.bincount(kinds, values[:, looks].var(axis=0)))[kinds]

        weights = np.array(list(_WEIGHTS.values()))[kinds] / _TOTAL_WEIGHT
        if traits is None:
            gain, centre = weights / np.hypot(spreads(measured), 0.01), np.zeros(len(kinds))
        else:
            # Where the few do not differ, they are taken to have a usual spread.
            gain = (spreads(traits) + 1e-3 * weights / _USUAL_SPREAD) / (spreads(measured) + 1e-3)
            centre = traits[:, looks].mean(axis=0)
        shape_gain = [weight / step / _TOTAL_WEIGHT for weight, step in _SHAPE_WEIGHTS.values()]
        offset = centre - gain * measured[:, looks].mean(axis=0)
        return cls(np.r_[gain, shape_gain], np.r_[offset, np.zeros(len(shape_gain))])

    def __call__(self, measured: np.ndarray) -> np.ndarray:
        """Rounded as their text is."""
        return np.clip(np.round((measured * self.gain + self.offset) / _STEP), -127, 127) * _STEP


def traits_text(number: float, traits: np.ndarray) -> str:
    """With a number that belongs to them. It fits the text field of a shapefile."""
    steps = np.round(traits / _STEP).astype(np.int8)
    return _PREFIX + base64.b64encode(np.array(number, "<f4").tobytes() + steps.tobytes()).decode()


def traits_in(texts: Iterable[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers (n,) and the traits (n, k). The number is NaN for what is not such a text.

    So it is for traits of another number of bands than most have.
    """
    packed = list(map(_unpacked, texts))
    sizes = np.array([len(data) for data in packed], int)
    size = int(np.bincount(sizes[sizes > 0], minlength=1).argmax()) or 4
    unknown = np.array(np.nan, "<f4").tobytes().ljust(size, b"\0")
    rows = b"".join(data if len(data) == size else unknown for data in packed)
    table = np.frombuffer(rows, np.int8).reshape(len(packed), size)
    numbers = table[:, :4].copy().view("<f4")[:, 0]
    return np.where(np.isfinite(numbers), numbers, np.nan), table[:, 4:] * _STEP


def _unpacked(text: Any) -> bytes:
    if not (isinstance(text, str) and text.startswith(_PREFIX)):
        return b""
    try:
        packed = base64.b64decode(text[len(_PREFIX) :], validate=True)
    except ValueError:
        return b""
    colours, rest = divmod(len(packed) - 4 - _SINGLES, 3)
    return packed if 0 < colours <= MAX_COLOURS and not rest else b""


def looks_of(shapes: Silhouettes, values: np.ndarray) -> list[str]:
    """The slenderness of each, its colour and its ring's, from groups of bands at its places."""
    inside, near, _ = np.split(values, 3, axis=1)
    inside = filled(inside, np.zeros_like(inside[:, 0]))
    ring = np.median(filled(near, inside.mean(axis=1)), axis=1)
    # The purer half, which does not depend on how much of a mixed edge was outlined.
    strengths = np.linalg.norm(inside - ring[:, None], axis=2, keepdims=True)
    is_pure = strengths >= np.median(strengths, axis=1, keepdims=True)
    colour = (inside * is_pure).sum(axis=1) / is_pure.sum(axis=1)
    return list(map(spectrum_text, np.c_[np.log(shapes.long / shapes.short), colour, ring]))


def unlikeness(look: str, others: Sequence[str], are_cut: Any) -> np.ndarray:
    """Under 1 for what may be the same thing. Shape does not count for pairs that `are_cut`."""
    first, values = spectrum_in(look), np.full(len(others), np.inf)
    rows = [index for index, other in enumerate(others) if len(other) == len(look)]
    if not (len(first) % 2 and len(first) > 1 and rows):
        return values
    looks = np.array([first, *(spectrum_in(others[index]) for index in rows)])
    colours, rings = np.split(looks[:, 1:], 2, axis=1)
    steps = colours - rings
    # Haze changes an object's colour, and the season its step from the ring, but seldom both.
    apart = np.min([np.linalg.norm(each[1:] - each[0], axis=1) for each in (colours, steps)], 0)
    contrasts = np.linalg.norm(steps, axis=1)
    in_colour = apart / ((contrasts[1:] + contrasts[0]) / 2 + 1e-30) / _COLOUR_APART
    in_shape = np.abs(looks[1:, 0] - first[0]) / _SHAPE_APART * ~np.asarray(are_cut, bool)[rows]
    values[rows] = np.nan_to_num(np.maximum(in_colour, in_shape), nan=np.inf)
    return values


def steps_in(look: str) -> np.ndarray:
    """By how much each of its colours exceeds its ring's."""
    return np.subtract(*spectrum_in(look)[1:].reshape(2, -1))


def spectrum_text(values: np.ndarray) -> str:
    content = values.clip(-1e38, 1e38).astype("<f4").tobytes()
    return _LOOK_PREFIX + base64.b64encode(content).decode()


def spectrum_in(text: str) -> np.ndarray:
    try:
        values = np.frombuffer(base64.b64decode(text.removeprefix(_LOOK_PREFIX)), "<f4")
    except ValueError:
        return np.zeros(0)
    return values.astype(float) if np.isfinite(values).all() else np.zeros(0)
