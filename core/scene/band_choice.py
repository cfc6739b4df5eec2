"""Which bands of a source are spectra, and which are masks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from ..formats.band_names import is_from_satellite
from ..formats.bands import Band, name_bands, parse_bands
from ..formats.quality import CLOUD
from ..formats.source import Source
from ..runtime.errors import RxError


class BandChoice(NamedTuple):
    """`notes` say what was dropped, for the log."""

    used: tuple[Band, ...]
    alpha: tuple[Band, ...]
    notes: tuple[str, ...]
    are_named: bool


def choose_bands(source: Source, choice: str | Iterable[Any] | None) -> BandChoice:
    """The bands named in `choice`, or else all that the file gives no reason to drop."""
    if source.bands[0].colour == "Palette":
        raise RxError(
            f"{source.path} is a palette image: its values are colour numbers, not "
            "measurements. Convert it with PCT to RGB first."
        )
    named = parse_bands(choice, len(source.bands))
    alpha = [band for band in source.bands if band.is_alpha and band.number not in named]
    used, notes = [source.bands[number - 1] for number in named], []
    if alpha:
        notes.append(f"Using {name_bands(alpha)} as a mask: marked as alpha.")
    if not named:
        quality = source.quality_bands
        used = [b for b in source.bands if not (b.is_alpha or b.marked_bad or b in quality)]
        if bad := [band for band in source.bands if band.marked_bad]:
            notes.append(f"Dropped {name_bands(bad)}: marked bad in the file (bbl).")
        if quality and not source.product:
            names = ", ".join(band.name or band.file_name for band in quality)
            notes.append(f"Dropped {name_bands(quality)}: quality, not spectra ({names}).")
    if _lacks_cloud_mask(source):
        notes.append(
            "This image has no cloud mask, so any clouds are searched too. To leave them out, give "
            + ("a MASK." if source.product else "the whole download, or a MASK.")
        )
    if not used:
        raise RxError("Every band is marked as bad or as alpha. Name those to use in BANDS.")
    return BandChoice(tuple(used), tuple(alpha), tuple(notes), bool(named))


def _lacks_cloud_mask(source: Source) -> bool:
    """Where one is usual, and no warning says so already. NEON flies under clear skies."""
    if any(band.quality and band.quality.marks(CLOUD) for band in source.quality_bands):
        return False
    is_said = any("cloud" in text for text in (*source.warnings, *source.notes))
    return not is_said and (source.product not in ("", "NEON") or is_from_satellite(source.bands))
