"""Which columns of a table are wavelengths, which are spectra, and which are neither."""

from __future__ import annotations

import re

import numpy as np

from ...runtime.monitor import RxError
from .cells import BAND, MICRONS, WAVELENGTH, Row, grouped_in_thousands, number_of, read_columns
from .spectrum import LAYOUT, Spectrum, in_nanometres, numbered

_NO_SPECTRUM = re.compile(r"fwhm\b.*|bbl|(band )?name|index|id|unnamed: 0", re.IGNORECASE)
# So many even steps make a column one of wavelengths, whatever its title.
_EVEN_STEPS = 8


def spectra_in_table(
    path: str, raw: bytes, corner: int | None = None
) -> tuple[list[Spectrum], Row]:
    """And the titles of the other columns."""
    titles, table, dropped = read_columns(path, raw, corner)
    words, cells = [title.replace("_", " ") for title in titles], list(map(list, zip(*table)))
    if any(re.search(r"wave ?number|cm-1", word, re.IGNORECASE) for word in words):
        raise RxError(f"{path} has wavenumbers. Convert them to nanometres or micrometres.")
    numbers = [list(map(number_of, column)) for column in cells]
    columns = np.array(numbers, float)
    # A column of notes may hold a number here and there.
    counts = np.isfinite(columns).sum(axis=1)
    usable = [i for i, column in enumerate(numbers) if counts[i] > column.count(None) / 2]
    bands, axes, others = _roles(words, columns, usable)
    if not others:
        raise RxError(f"{path} holds no spectrum. {LAYOUT}")
    spectra, names = [], [titles[i] or name for i, name in zip(others, numbered(len(others)))]
    for index, name in zip(others, names):
        # Wavelengths stand before their values, unless the table starts with values.
        before, after = [i for i in axes if i < index], [i for i in axes if i > index]
        axis = (after[:1] if axes and others[0] < axes[0] else []) or before[-1:]
        # Of paired columns, some end before others.
        is_used = np.isfinite(columns[[index, *axis, *bands[:1]]]).any(axis=0)
        for i in (*bands[:1], *axis, index):
            is_wrong = np.isnan(columns[i]) & is_used if i != index else []
            for row in [numbers[i].index(None)] if None in numbers[i] else np.flatnonzero(is_wrong):
                raise RxError(
                    f'In {path}, "{cells[i][row][:30]}" is not a number. Correct row {row + 1} '
                    f'of the column "{titles[i][:30] or i + 1}".'
                )
        if grouped := grouped_in_thousands(cells[index]):
            raise RxError(
                f'In {path}, "{grouped}" may have a decimal mark or a thousands separator. Save '
                "the numbers without thousands separators, or all with the same decimals."
            )
        centres, band_numbers = None, columns[bands[0], is_used] if bands else None
        for i in axis:
            centres = columns[i, is_used]
            is_in_microns = re.search(MICRONS, words[i], re.IGNORECASE) and centres.min() < 100
            centres = in_nanometres(path, centres, "um" if is_in_microns else "")
            # Only its wavelengths' title tells one column "reflectance" from the next.
            name = f"{titles[i]} {name}" if len(axes) > 1 and names.count(name) > 1 else name
        spectra.append(Spectrum(name, columns[index, is_used], centres, None, band_numbers))
    passed = sorted({*range(len(titles))} - {*bands[:1], *axes, *others})
    dropped += [titles[i] or f"column {i + 1}" for i in passed if titles[i] or any(cells[i])]
    return spectra, dropped


def _roles(
    words: Row, columns: np.ndarray, usable: list[int]
) -> tuple[list[int], list[int], list[int]]:
    """Which columns have band numbers, which wavelengths, and which spectra."""

    def steps(index: int) -> np.ndarray:
        return np.diff(columns[index, np.isfinite(columns[index])])

    def is_ordered(index: int) -> bool:
        gaps = steps(index)
        return len(gaps) > 0 and abs(np.sign(gaps).mean()) > 0.9

    def is_further_axis(index: int, first: int) -> bool:
        gaps, levels = steps(index), np.nanmedian(columns[[index, first]], axis=1)
        if WAVELENGTH.search(words[index]):
            # They may be in another unit than the first.
            is_alike = any(0.2 < levels[0] * unit / levels[1] < 5 for unit in (1, 1e3, 1e-3))
            return is_ordered(index) and is_alike
        is_even = len(gaps) >= _EVEN_STEPS and np.ptp(gaps) < 0.25 * abs(gaps.mean())
        is_paired = index < others[-1] and index % 2 == first % 2
        return is_even and is_paired and 0.5 < levels[0] / levels[1] < 2

    usable = [index for index in usable if not _NO_SPECTRUM.fullmatch(words[index])]
    bands = [index for index in usable if BAND.fullmatch(words[index])]
    others = [index for index in usable if index not in bands]
    axes = [index for index in others if WAVELENGTH.search(words[index])][:1]
    # The rows may be numbered, before their wavelengths.
    if len(others) > 2 - len(bands) and others[0] not in axes and (steps(others[0]) == 1).all():
        is_before = bool(axes or bands) or (columns[others[0], 0] < 100 and is_ordered(others[1]))
        # Two values that differ by 1 may be chance.
        if is_before and (len(columns[0]) > 2 or not words[others[0]]):
            others = others[1:]
    axes = axes or ([] if bands else others[:1])
    axes += [i for i in others if axes and i > axes[0] and is_further_axis(i, axes[0])]
    return bands, axes, [index for index in others if index not in axes]
