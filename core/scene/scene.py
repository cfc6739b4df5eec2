"""A raster with the user's choice of bands and pixels, read block by block."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import starmap
from typing import Any, Callable, TypeVar

import numpy as np

from ..formats.bands import CLOUD, Band, is_from_satellite, name_bands, parse_bands
from ..formats.source import Source
from ..raster.grid import Grid
from ..raster.values import (
    Block,
    Decoded,
    Pixels,
    check_scaling,
    decode,
    is_scaled,
    read_ahead,
    reader_count,
)
from ..runtime.monitor import Monitor, RxError, one_of
from ..runtime.parallel import piece, pipeline
from ..spatial.tile_store import PIECE
from ..spatial.window import Window
from .collars import Collars
from .ground import SURFACES, Ground
from .partial_fill import PartialFill
from .regions import RasterRegion, Region, ShapeRegion, Shapes, WindowRegion, mask_region

Result = TypeVar("Result")

# The memory budget. About a dozen blocks of BLOCK_BYTES are under way at once.
BLOCK_BYTES = 4 * 2**20
BLOCK_PIXELS = 2**18
# A stored tile or strip is read whole up to this size, and in parts beyond it.
MAX_READ_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Scene:
    """The `bands` of a `source` inside `window`, less the pixels outside any of `regions`.

    `alpha` bands mask the rest. A pixel that holds `fill` in every band is left out. `notes` say
    what was dropped, for the log. `valid_pixels` is known once the scene has been surveyed.
    Only a search has `collars`. `bands_are_named` if the user chose them.
    """

    source: Source
    source_grid: Grid
    bands: tuple[Band, ...]
    window: Window
    partial_fill: PartialFill
    regions: tuple[Region, ...] = ()
    alpha: tuple[Band, ...] = ()
    fill: float | None = None
    notes: tuple[str, ...] = ()
    bands_are_named: bool = False
    valid_pixels: int | None = None
    collars: Collars | None = None
    surface: str = SURFACES[0]
    keep_clouds: bool = False

    @classmethod
    def choose(
        cls,
        source: Source,
        *,
        bands: str | Iterable[Any] | None = None,
        area: Shapes | None = None,
        extent: Shapes | None = None,
        mask: Source | None = None,
        fill: float | None = None,
        surface: str | int = 0,
        keep_clouds: bool = False,
    ) -> Scene:
        named = parse_bands(bands, len(source.bands))
        used, alpha, notes = _choose_bands(source, named)
        check_scaling(used, source.path)
        grid = Grid.of_source(source)
        window = grid.window
        regions: list[Region] = []
        if extent is not None:
            regions.append(ShapeRegion.of("EXTENT", extent, grid))
            window = regions[0].bounds
        if area is not None:
            regions.append(ShapeRegion.of("AREA", area, grid))
        if mask is not None:
            regions.append(mask_region(mask, grid))
        choices = (tuple(regions), tuple(alpha), fill, tuple(notes), bool(named))
        scene = cls(source, grid, tuple(used), window, PartialFill(source, fill), *choices)
        return scene.on(one_of("SURFACE", surface, SURFACES), keep_clouds)

    def on(self, surface: str, keep_clouds: bool) -> Scene:
        """With this ground in place of its own."""
        ground = Ground(self.source, self.source_grid, surface, keep_clouds)
        regions = [region for region in self.regions if not isinstance(region, Ground)]
        regions += [ground] if ground.bands else []
        return replace(self, regions=tuple(regions), surface=surface, keep_clouds=keep_clouds)

    @classmethod
    def of_scores(cls, source: Source, fill: float | None = None) -> Scene:
        scene = cls.choose(source, fill=fill)
        if len(scene.bands) != 1:
            raise RxError(
                f"{source.path} has {len(scene.bands)} bands, but a score raster has one. "
                "Run a detector on the image first, and use its output."
            )
        return scene

    def within(self, *regions: Region) -> Scene:
        """Pixels to learn from: those in `regions`. Only AREA and EXTENT do not hold for them."""
        masks = [region for region in self.regions if isinstance(region, (RasterRegion, Ground))]
        return replace(self, window=self.source_grid.window, regions=(*regions, *masks))

    def output_view(self, written: Source) -> Scene:
        """An output of this scene as a scene, which reads only where this one has pixels."""
        bounds = self.bounds.relative_to(self.window)
        return replace(Scene.of_scores(written), regions=(WindowRegion(bounds),))

    def with_bands(self, bands: Sequence[Band]) -> Scene:
        numbers = [band.number for band in bands]
        alpha = tuple(band for band in self.alpha if band.number not in numbers)
        return replace(self, bands=tuple(bands), alpha=alpha)

    @property
    def grid(self) -> Grid:
        """The grid of the outputs."""
        return self.source_grid.cut(self.window)

    @property
    def bounds(self) -> Window:
        """A window that holds every chosen pixel."""
        bounds = self.window
        for region in self.regions:
            bounds = bounds.clip(region.bounds)
        return bounds

    @property
    def spectral_band_count(self) -> int:
        return len(self.source.bands) - len(self.alpha) - len(self.source.quality_bands)

    @property
    def job_size(self) -> int:
        """The number of pixels to score, or else a bound on it."""
        return self.valid_pixels or self.bounds.size

    @property
    def pixel_bytes(self) -> int:
        """The memory that reading one pixel takes."""
        return self.source.bytes_to_read(self.bands)

    def no_valid_pixel(self) -> RxError:
        choices = [region.name for region in self.regions]
        choices += ["NODATA"] if self.fill is not None else []
        return RxError(
            f"{self.source.path} has no valid pixel: all are nodata, masked, or outside the chosen "
            f"area. Check {' and '.join(choices) or 'its nodata value and mask'}."
        )

    def allowed(self, window: Window) -> np.ndarray | None:
        """Where the regions let pixels through; None if there are no regions."""
        allow = None
        for region in self.regions:
            allow = _both(allow, region.contains(window))
            if allow is not None and not allow.any():
                break
        return allow

    @property
    def _numbers(self) -> list[int]:
        return [band.number for band in self.bands]

    def _narrow(self, window: Window) -> tuple[Window, np.ndarray | None] | None:
        """The smallest part of `window` that holds its chosen pixels, and which those are."""
        window = window.clip(self.bounds)
        allow = self.allowed(window) if window.size else np.zeros(0, bool)
        if allow is None:
            return window, None
        if not allow.any():
            return None
        part = Window.of_mask(allow).placed_in(window)
        return part, allow[part.within(window)]

    def _masked(self, window: Window, allow: np.ndarray | None, values: np.ndarray) -> Block:
        allow = _both(allow, self.source.reader.unmasked(window, self._numbers))
        for band in self.alpha:
            allow = _both(allow, self.source.reader.read(window, [band.number])[:, :, 0] > 0)
        block = self.partial_fill.settle(Block(window, values, allow), self.bands)
        return self.collars.settle(block, self.bands) if self.collars else block

    def read(self, window: Window) -> Block | None:
        """The chosen part of `window`; None if there is none."""
        part = self._narrow(window)
        return part and self._masked(*part, self.source.reader.read(part[0], self._numbers))

    def decode(self, block: Block) -> Decoded:
        return decode(block, self.bands, self.fill)

    def pixels_in(self, window: Window) -> Decoded | None:
        """A one-off read of a small window."""
        block = self.read(window)
        self.source.reader.release()
        return None if block is None else self.decode(block)

    def pixels_over(self, window: Window) -> Pixels:
        """Like `pixels_in`, but for all of `window`. What lies outside the scene is not valid."""
        valid, part = np.zeros(window.shape, bool), self.pixels_in(window)
        if part is None:
            return Pixels(window, np.zeros((0, len(self.bands))), valid)
        valid[part.window.within(window)] = part.mask
        return Pixels(window, part.spectra, valid)

    def image_over(self, window: Window) -> np.ndarray:
        """(rows, columns, bands) in float64, NaN where the scene has no pixel."""
        pixels = self.pixels_over(window)
        return pixels.scatter(pixels.spectra.astype(np.float64))

    def blocks(
        self, monitor: Monitor, max_pixels: int = BLOCK_PIXELS, *, ahead: bool = True
    ) -> Generator[Block, None, None]:
        """Every chosen pixel once, in windows that follow the file's own tiles or strips."""
        value_bytes = 8 if is_scaled(self.bands) else self.source.reader.dtype.itemsize
        max_pixels = max(min(max_pixels, piece(BLOCK_BYTES) // (len(self.bands) * value_bytes)), 1)
        with closing(self._stored_blocks(monitor, ahead)) as stored:
            for block in stored:
                rows_each = _in_whole_pieces(max(max_pixels // block.window.width, 1))
                yield from map(block.part, block.window.tiles_from_corner(max_pixels, rows_each))

    def _stored_blocks(self, monitor: Monitor, ahead: bool) -> Generator[Block, None, None]:
        source, pixel_bytes = self.source, self.pixel_bytes
        width, height = self._read_size(pixel_bytes)
        windows = self.bounds.tiles(width, height)

        def chosen(windows: Iterable[Window]) -> Iterator[tuple[Window, np.ndarray | None]]:
            for window in windows:
                monitor.check()
                yield from filter(None, [self._narrow(window)])

        readers = reader_count(source.reader, width * height * pixel_bytes)
        # An alpha band is read on this thread, which would decode each tile a second time.
        if ahead and readers > 1 and not self.alpha:
            read = read_ahead(source.reader, chosen(windows), self._numbers, readers)
            with closing(read):
                yield from starmap(self._masked, read)
            return
        for stored in windows:
            rows = max(MAX_READ_BYTES // (stored.width * pixel_bytes), 1)
            for window, allow in chosen(stored.tiles_from_corner(stored.width, rows)):
                yield self._masked(window, allow, source.reader.read(window, self._numbers))
            source.reader.release()

    def _read_size(self, pixel_bytes: int) -> tuple[int, int]:
        """As many whole stored blocks as fit the budget, and at least one."""
        width, height = self.source.reader.block
        pixels = min(piece(BLOCK_BYTES) // pixel_bytes, 4 * BLOCK_PIXELS)
        count = max(pixels // (min(width, self.source_grid.width) * height), 1)
        across = min(count, math.ceil(self.source_grid.width / width))
        down = count // across
        return width * across, height * (_in_whole_pieces(down) if height % PIECE[1] else down)

    @property
    def as_stored(self) -> Scene:
        """Without the bands' scale and offset."""
        return replace(self, bands=tuple(replace(b, scale=1.0, offset=0.0) for b in self.bands))

    def stream(
        self,
        compute: Callable[[Decoded], Result],
        consume: Callable[[Result], object],
        monitor: Monitor,
        *,
        max_pixels: int = BLOCK_PIXELS,
    ) -> None:
        """One pass: `compute` runs on all cores, and `consume` on this thread, in order."""
        with closing(self.blocks(monitor, max_pixels)) as blocks:
            items = ((block, self.fraction_at(block.window)) for block in blocks)
            pipeline(items, lambda b: compute(self.decode(b)), consume, monitor)

    def fraction_at(self, window: Window) -> float:
        """How much of a pass is done once `window` is."""
        done = window.relative_to(self.bounds)
        return (done.top * self.bounds.width + done.right * done.height) / self.bounds.size


def _in_whole_pieces(rows: int) -> int:
    """Those are quicker to keep on the disk."""
    return rows // PIECE[1] * PIECE[1] or rows


def _both(a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray | None:
    return b if a is None else a if b is None else a & b


def _choose_bands(source: Source, named: list[int]) -> tuple[list[Band], list[Band], list[str]]:
    """The `named` or else the usable bands, the alpha bands, and what was dropped, for the log."""
    if source.bands[0].colour == "Palette":
        raise RxError(
            f"{source.path} is a palette image: its values are colour numbers, not "
            "measurements. Convert it with PCT to RGB first."
        )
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
            "This image has no cloud mask, so any clouds are searched too. To leave them out, "
            + ("set MASK." if source.product else "give the whole download, or set MASK.")
        )
    if not used:
        raise RxError("Every band is marked as bad or as alpha. Name those to use in BANDS.")
    return used, alpha, notes


def _lacks_cloud_mask(source: Source) -> bool:
    """Where one is usual, and no warning says so already. NEON flies under clear skies."""
    if any(band.quality and band.quality.marks(CLOUD) for band in source.quality_bands):
        return False
    is_said = any("cloud" in text for text in (*source.warnings, *source.notes))
    return not is_said and (source.product not in ("", "NEON") or is_from_satellite(source.bands))
