"""Lining up the lenses of one capture, by the edges that their bands share.

A lens is first shifted as a whole. Then chips from all over the frame give its turn and its scale.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...runtime.staging import Staging
from ...spatial.edges import edge_matches, edge_spectrum, peak_of
from ...spatial.window import Window
from ..bands import Band
from ..source import Reader, Source

# The whole is compared at about this size, and may be off by this share of its short side.
_COARSE_SIDE, _FURTHEST = 400, 0.3
_CHIP, _CHIPS_ACROSS, _CHIPS_DOWN, _CHIP_REACH = 128, 4, 3, 16
# A match is believed if it is so many standard deviations better than the others.
_SURE = 5.0
# In pixels: how far off a chip's match may be, and what the lenses differ by at the frame's edge.
_MATCH_ERROR, _USUAL_TURN = 0.5, 2.0


class Lenses:
    """Those beside the `main` one, which sees `frame` with this `focus` in pixels.

    They are lined up only once the image is used, which adds to `warnings` if it fails.
    """

    def __init__(self, main: Reader, frame: Window, focus: float | None) -> None:
        self._main, self.frame, self._focus = main, frame, focus
        self._others: list[_Lens] = []
        self.warnings: list[str] = []

    def add(self, source: Source, band: Band, focus: float | None) -> Reader:
        seen, frame = source.georeferencing.window, self.frame
        scale = seen.width / frame.width
        # Some sensors are coarser, and see more.
        if seen != frame and focus and self._focus and 0.5 < focus / self._focus / scale < 2:
            scale = focus / self._focus
        offset = (complex(*seen[2:]) - 1 - 1j - scale * (complex(*frame[2:]) - 1 - 1j)) / 2
        self._others.append(lens := _Lens(self, source, band, np.array([scale, offset])))
        return lens

    @cached_property
    def moves(self) -> dict[_Lens, np.ndarray]:
        """For each, the a and t with which it sees the frame's column + row × i at a z + t."""
        frame, moves = self.frame, {}
        step, side = math.ceil(max(frame.shape) / _COARSE_SIDE), min(_CHIP, *frame.shape)
        chips = [
            Window(int(left), int(top), side, side)
            for left in np.linspace(0, frame.width - side, _CHIPS_ACROSS)
            for top in np.linspace(0, frame.height - side, _CHIPS_DOWN)
        ]

        def edges(plane: np.ndarray, move: np.ndarray) -> list[np.ndarray]:
            return [_edges(_sampled(plane, move, chip)) for chip in chips]

        def coarse(plane: np.ndarray, move: np.ndarray) -> np.ndarray:
            smooth = ndimage.uniform_filter(plane, max(round(step * abs(move[0])), 1))
            return _edges(_sampled(smooth, move * (step, 1), frame.reduced(step)))

        plane, unmoved = self._main.read(frame, [1])[..., 0].astype(np.float32), np.array([1, 0j])
        whole, parts = coarse(plane, unmoved), edges(plane, unmoved)
        middles = np.array([complex(*chip[:2]) for chip in chips]) + side * (0.5 + 0.5j)
        for lens in self._others:
            plane, move = lens.stored(lens.whole), lens.nominal
            reach = int(_FURTHEST * min(frame.shape) / step)
            if np.isnan(shift := step * _shift(coarse(plane, move), whole, reach)):
                self.warnings.append(
                    f"Its band {lens.band.name} shares too few edges with the others to be lined "
                    "up with them, so a thing may be listed twice."
                )
            else:
                move = np.array([move[0], move[1] + move[0] * shift])
                reach = min(_CHIP_REACH, side // 3)
                shifts = [_shift(*pair, reach) for pair in zip(edges(plane, move), parts)]
                turn, shift = _similarity(middles, np.array(shifts))
                move = np.array([move[0] * turn, move[1] + move[0] * shift])
                whole += coarse(plane, move)
                parts = list(map(np.add, parts, edges(plane, move)))
            moves[lens] = move
        return moves


class _Lens(Reader):
    """What it does not see of the frame is NaN."""

    dtype = np.dtype(np.float32)

    def __init__(self, lenses: Lenses, source: Source, band: Band, nominal: np.ndarray) -> None:
        self._lenses, self._reader, self.band, self.nominal = lenses, source.reader, band, nominal
        self.whole, self.block = source.georeferencing.window, source.reader.block

    def stored(self, window: Window) -> np.ndarray:
        values = self._reader.read(window, [1])[..., 0].astype(np.float32)
        return np.where(values == self.band.nodata, np.float32("nan"), values)

    def read(self, window: Window, numbers: Sequence[int]) -> np.ndarray:
        turn, shift = self._lenses.moves[self]
        corners = turn * (window.outline(1) @ (1, 1j)) + shift
        (left, right), (top, bottom) = (
            (int(along.min()), int(along.max())) for along in (corners.real, corners.imag)
        )
        seen = Window(left, top, right - left, bottom - top).grow(2).clip(self.whole)
        plane = self.stored(seen) if seen.size else np.full((1, 1), np.float32("nan"))
        return _sampled(plane, np.array([turn, shift - complex(*seen[:2])]), window)[..., None]

    def keep_decoded(self, staging: Staging) -> None:
        """A job calls this before it logs the warnings."""
        self._lenses.moves  # noqa: B018

    def release(self) -> None:
        self._reader.release()

    def close(self) -> None:
        self._reader.close()


def _sampled(plane: np.ndarray, move: np.ndarray, window: Window) -> np.ndarray:
    turn, start = move[0], move[0] * complex(*window[:2]) + move[1]
    matrix = [[turn.real, turn.imag, start.imag], [-turn.imag, turn.real, start.real]]
    return ndimage.affine_transform(plane, matrix, output_shape=window.shape, order=1, cval=np.nan)


def _edges(plane: np.ndarray) -> np.ndarray:
    valid = np.isfinite(plane)
    is_usable = valid.any() and min(plane.shape) > 1
    return edge_spectrum(plane, valid) if is_usable else np.zeros(plane.shape, np.complex64)


def _shift(edges: np.ndarray, reference: np.ndarray, reach: int) -> complex:
    """NaN unless it is clear."""
    matches = edge_matches(edges, reference, reach)
    # A normal spread, from the median, since the peak itself would widen a standard deviation.
    is_clear = matches.max() > _SURE * 1.48 * np.median(np.abs(matches))
    return complex(*peak_of(matches)) if is_clear else complex("nan")


def _similarity(places: np.ndarray, shifts: np.ndarray) -> tuple[complex, complex]:
    """The a and t that move the places by those shifts, with little weight on the odd ones."""
    middle, is_known = places.mean(), np.isfinite(shifts)
    design = np.column_stack([(places - middle) / abs(middle), np.ones(len(places))])[is_known]
    trust, weights = np.diag([(_MATCH_ERROR / _USUAL_TURN) ** 2, 1e-3]), np.ones(len(design))
    for tolerance in _MATCH_ERROR * np.array([8, 4, 2, 1, 1]):
        weighted = design.conj().T * weights
        solution = np.linalg.solve(weighted @ design + trust, weighted @ shifts[is_known])
        weights = 1 / (1 + np.abs((shifts[is_known] - design @ solution) / tolerance) ** 4)
    turn = solution[0] / abs(middle)
    return 1 + turn, solution[1] - turn * middle
