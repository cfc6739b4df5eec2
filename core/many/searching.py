"""Searching the images that are not in the store yet, side by side."""

from __future__ import annotations

import hashlib
import os
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Callable, NamedTuple

import numpy as np

from ..catalog.catalog import Catalog
from ..catalog.fields import BY_CAMERA, BY_MAP, BY_NOTHING, BY_TAGS
from ..catalog.sightings import view_text
from ..formats.folders import listing_once
from ..formats.identity import stamps_of, state_of
from ..formats.opening import Image
from ..raster.grid import Grid, metres_per_pixel
from ..raster.photo_grid import PhotoGrid
from ..runtime.monitor import Cancelled, Monitor, RxError, WriteError, how_many
from ..runtime.parallel import POLL_SECONDS, worker_count
from ..runtime.paths import public_name
from ..runtime.processes import NoWorkersError, Processes
from ..runtime.version import __version__
from ..search.request import SearchRequest
from .one_image import NoImageError, Task, search_one
from .store import Facts, Store, unpacked

# A larger image fills all cores by itself, and several would multiply the disk that it needs.
_SMALL_BYTES = 64 * 2**20
_FEW, _TINY_BYTES = 3, 2**19
# So many are handed to an executor at once, which bounds memory.
_MOST_UNDER_WAY = 256
# How far an image may be off: a map grid in pixels, a photo that was fitted to the other by its
# height, and any other photo by metres and its height.
_PIXELS_OFF, _FITTED_OFF, _TAGS_OFF = 1.0, 0.012, (1.0, 0.02)
_GOES_ON = "The next run goes on where this one stopped."


@dataclass
class Searched:
    """Its objects are in the file `stored`. Those of the numbers `left_out` are not on the ground.

    Photos of one `block` were fitted together.
    """

    image: Image
    stored: Path
    facts: Facts
    grid: Grid
    block: int | None = None
    left_out: set[int] = field(default_factory=set)

    def objects(self, without: Iterable[int] = ()) -> Catalog:
        objects = unpacked(self.stored)
        return objects.take(~np.isin(objects.ids, [*self.left_out, *without]))

    @property
    def camera(self) -> str:
        return self.facts.camera

    @property
    def slacks(self) -> tuple[float, float]:
        """The metres that it may be off: from any other image, and from one of its block."""
        if isinstance(grid := self.grid, PhotoGrid):
            return _TAGS_OFF[0] + _TAGS_OFF[1] * grid.altitude, _FITTED_OFF * grid.altitude
        return (_PIXELS_OFF * (metres_per_pixel(grid) or 0),) * 2

    @property
    def file(self) -> str:
        return public_name(self.image.path)

    @property
    def date(self) -> str:
        return self.facts.time[:10]

    @property
    def placed_by(self) -> str:
        if self.grid.is_placed:
            return BY_TAGS if isinstance(self.grid, PhotoGrid) else BY_MAP
        return BY_CAMERA if self.facts.position else BY_NOTHING

    @property
    def fields(self) -> dict[str, Any]:
        """Those that all of its objects share."""
        return {
            "source": self.image.name,
            "recipe": self.facts.recipe,
            "date": self.date or None,
            "placed_by": self.placed_by,
            "file": self.file,
            "view": view_text(self.grid if isinstance(self.grid, PhotoGrid) else self.image.crs),
            "file_hash": self.facts.file_hash,
        }


class Outcome(NamedTuple):
    """`searched` are in the order of time. The other images are named, with the reason."""

    searched: list[Searched]
    failed: list[tuple[str, str]]
    left_out: list[tuple[str, str]]


class Searching:
    """If the images `are_chosen`, none is taken for a mask."""

    def __init__(self, store: Store, monitor: Monitor, *, are_chosen: bool) -> None:
        self._store, self._monitor = store, monitor
        self._are_chosen, self._outcome = are_chosen, Outcome([], [], [])
        self._warned: dict[str, list[str]] = {}
        self._count = 1

    def run(
        self,
        images: Sequence[Image],
        request: SearchRequest,
        scores: Path | None,
        scratch: Path,
        executor: Executor | None,
    ) -> Outcome:
        self._count = len(images)
        if scores:
            scores.mkdir(parents=True, exist_ok=True)
        tasks = self._tasks(images, request, scores, scratch)
        known = len(images) - len(tasks)
        before = f" {how_many(known, 'was', 'were')} searched before." if known else ""
        self._monitor.info(f"Searching {len(tasks):,} of {how_many(len(images), 'image')}.{before}")
        try:
            small = [task for task in tasks if _is_small(task.image)]
            if executor is not None:
                self._side_by_side(tasks, executor)
            elif (workers := min(worker_count(), len(small))) > 1 and _are_worth_workers(small):
                rest = [task for task in tasks if not _is_small(task.image)]
                with Processes(workers, search_one.__module__) as processes:
                    rest += self._side_by_side(deque(small), processes)
                self._in_turn(rest)
            else:
                self._in_turn(tasks)
        except RxError as error:
            done = f"Searched so far: {len(self._outcome.searched):,} of {len(images):,} images."
            raise type(error)(f"{error} {done} {_GOES_ON}") from error
        for text, names in self._warned.items():
            others = f" and {len(names) - 1:,} more" if len(names) > 1 else ""
            self._monitor.warn(f"{min(names)}{others}: {text}")
        self._outcome.searched.sort(key=lambda searched: (searched.facts.time, searched.image.path))
        self._outcome.failed.sort()
        self._outcome.left_out.sort()
        return self._outcome

    @listing_once()
    def _tasks(
        self, images: Sequence[Image], request: SearchRequest, scores: Path | None, scratch: Path
    ) -> deque[Task]:
        tasks, longest, asked = deque[Task](), request.max_objects, _fingerprint(request)
        # Twice an even share, as some images hold more than others.
        room = longest and max(SearchRequest.max_objects, min(2 * longest // len(images), longest))
        request = replace(request, max_objects=room)
        stems = Counter(Path(image.name).stem.lower() for image in images)
        for image in images:
            stem = Path(image.name).stem
            if stems[stem.lower()] > 1:
                stem += f"-{self._store.path_of(image).name[:6]}"
            raster = str(scores.absolute() / f"{stem}-scores.tif") if scores else ""
            state = (image._replace(title=""), stamps_of(image.files), state_of(image.path))
            # Scores that are there must be of this very search.
            key = hashlib.sha256(ascii((state, asked, raster)).encode()).hexdigest()
            facts = self._store.facts_of(image, key, room)
            if facts and (not raster or os.path.exists(raster)):
                self._take(image, facts)
            else:
                tasks.append(Task(image, request, key, raster, str(scratch), self._are_chosen))
            self._advance()
        return tasks

    def _in_turn(self, tasks: Sequence[Task]) -> None:
        for task in tasks:
            part = self._monitor.part(self._done / self._count, (self._done + 1) / self._count)
            self._finish(task, partial(search_one, task, part))

    def _side_by_side(self, tasks: deque[Task], executor: Executor) -> list[Task]:
        """Returns those that are left, if its workers do not start."""
        running: dict[Future[bytes], Task] = {}
        try:
            while tasks or running:
                while tasks and len(running) < _MOST_UNDER_WAY:
                    task = tasks.popleft()
                    running[executor.submit(search_one, task)] = task
                for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                    self._finish(running[future], future.result)
                    del running[future]
                self._monitor.check()
        except NoWorkersError:
            self._monitor.warn("No worker process starts, so the images are searched in turn.")
        except BrokenExecutor as error:
            raise RxError(f"The executor has broken down: {error}") from error
        finally:
            for future in running:
                future.cancel()
        return [*running.values(), *tasks]

    def _finish(self, task: Task, search: Callable[[], bytes]) -> None:
        image = task.image
        try:
            content = search()
        except (Cancelled, NoWorkersError, BrokenExecutor):
            raise
        except NoImageError as error:
            self._outcome.left_out.append((image.name, str(error)))
        except (WriteError, OSError) as error:
            raise WriteError(f"{image.name}: {error}") from error
        # Whatever one odd file does, the others are still worth searching.
        except Exception as error:
            reason = str(error) if isinstance(error, RxError) else f"It failed with {error!r}."
            self._outcome.failed.append((image.name, reason))
            self._monitor.warn(f"{image.name} is skipped. {reason}")
        else:
            self._take(image, facts := self._store.keep(image, content))
            self._monitor.info(f"{self._done:,} of {self._count:,}: {image.name}")
            for text in facts.warnings:
                text = text.replace(image.path, "the image")
                self._warned.setdefault(text[0].upper() + text[1:], []).append(image.name)
        self._advance()

    def _take(self, image: Image, facts: Facts) -> None:
        stored = self._store.path_of(image)
        self._outcome.searched.append(Searched(image, stored, facts, facts.grid))

    @property
    def _done(self) -> int:
        searched, failed, left_out = self._outcome
        return len(searched) + len(failed) + len(left_out)

    def _advance(self) -> None:
        self._monitor.advance(self._done / self._count)


def _fingerprint(request: SearchRequest) -> str:
    """All that an image's objects depend on, apart from the image."""
    mask, search = request.mask, request.search
    files = [*(mask.files if mask else ()), *([search.path] if search else [])]
    for_each = replace(request, search=None, max_objects=0, min_confidence=0)
    return ascii((__version__, for_each, files, stamps_of(files), mask and state_of(mask.path)))


def _are_worth_workers(tasks: Sequence[Task]) -> bool:
    """Starting them takes longer than searching a few tiny images."""
    sizes = (os.path.getsize(file) for task in tasks for file in task.image.files)
    return len(tasks) > _FEW or sum(sizes) > _TINY_BYTES


def _is_small(image: Image) -> bool:
    """Whether an image is small enough for a worker process.

    One that only this process can see, such as an image in memory, never is.
    """
    with suppress(OSError):
        return sum(map(os.path.getsize, image.files)) <= _SMALL_BYTES
    return False
