"""Searching the images that are not in the store yet, side by side."""

from __future__ import annotations

import os
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Callable, NamedTuple

from ..formats.collection import Image
from ..formats.folders import listing_once
from ..objects.sightings import BY_CAMERA, BY_MAP, BY_NOTHING, BY_TAGS
from ..raster.grid import Grid
from ..raster.photo_grid import PhotoGrid
from ..runtime.addresses import public_name
from ..runtime.errors import Cancelled, RxError, WriteError
from ..runtime.monitor import Monitor
from ..runtime.parallel import POLL_SECONDS, worker_count
from ..runtime.processes import NoWorkersError, Processes
from ..search.outputs import Detection
from ..search.settings import DetectSettings
from .found import Facts, Found
from .one_image import Choices, NoImageError, Task, key_of, search_one
from .store import Store

# A larger image fills all cores by itself, and several would multiply the disk that it needs.
_SMALL_BYTES = 64 * 2**20
_FEW, _TINY_BYTES = 3, 2**19
# So many are handed to an executor at once, which bounds memory.
_MOST_UNDER_WAY = 256
_GOES_ON = "The next run goes on where this one stopped."


@dataclass
class Searched:
    """Its objects are in the file `stored`. Photos of one `block` were fitted together."""

    image: Image
    stored: Path
    time: str
    grid: Grid
    position: list[float] | None
    recipe: str
    file_hash: str
    block: int | None = None

    @property
    def file(self) -> str:
        return public_name(self.image.path)

    @property
    def date(self) -> str:
        return self.time[:10]

    @property
    def placed_by(self) -> str:
        if self.grid.is_placed:
            return BY_TAGS if isinstance(self.grid, PhotoGrid) else BY_MAP
        return BY_CAMERA if self.position else BY_NOTHING

    def found(self) -> Found:
        return Found(self.stored)


class Outcome(NamedTuple):
    """`searched` are in the order of time. The other images are named, with the reason."""

    searched: list[Searched]
    failed: list[tuple[str, str]]
    left_out: list[tuple[str, str]]


class Searching:
    """`detect` is the job for one image. If the images `are_chosen`, none is taken for a mask."""

    def __init__(
        self, detect: Callable[..., Detection], store: Store, monitor: Monitor, *, are_chosen: bool
    ) -> None:
        self._detect, self._store, self._monitor = detect, store, monitor
        self._are_chosen, self._outcome = are_chosen, Outcome([], [], [])
        self._warned: dict[str, list[str]] = {}
        self._count = 1

    def run(
        self,
        images: Sequence[Image],
        choices: Choices,
        scores: Path | None,
        scratch: Path,
        executor: Executor | None,
    ) -> Outcome:
        self._count = len(images)
        if scores:
            scores.mkdir(parents=True, exist_ok=True)
        tasks = self._tasks(images, choices, scores, scratch)
        before = f" {len(images) - len(tasks):,} were searched before." * (len(tasks) < len(images))
        self._monitor.info(f"Searching {len(tasks):,} of {len(images):,} image(s).{before}")
        try:
            small = [task for task in tasks if _is_small(task.image)]
            if executor is not None:
                self._side_by_side(tasks, executor)
            elif (workers := min(worker_count(), len(small))) > 1 and _are_worth_workers(small):
                rest = [task for task in tasks if not _is_small(task.image)]
                with Processes(workers, self._detect.__module__) as processes:
                    rest += self._side_by_side(deque(small), processes)
                self._in_turn(rest)
            else:
                self._in_turn(tasks)
        except RxError as error:
            done = f"{len(self._outcome.searched):,} of {len(images):,} images are searched."
            raise type(error)(f"{error} {done} {_GOES_ON}") from error
        for text, names in self._warned.items():
            others = f" and {len(names) - 1:,} more" * (len(names) > 1)
            self._monitor.warn(f"{min(names)}{others}: {text}")
        self._outcome.searched.sort(key=lambda own: (own.time, own.image.path))
        self._outcome.failed.sort()
        self._outcome.left_out.sort()
        return self._outcome

    @listing_once()
    def _tasks(
        self, images: Sequence[Image], choices: Choices, scores: Path | None, scratch: Path
    ) -> deque[Task]:
        text, tasks, longest = choices.text, deque[Task](), choices.settings.max_objects
        # Twice an even share, as some images hold more than others.
        room = longest and max(DetectSettings.max_objects, min(2 * longest // len(images), longest))
        stems = Counter(Path(image.name).stem.lower() for image in images)
        for image in images:
            key, stem = key_of(image, text), Path(image.name).stem
            stem += f"-{self._store.path_of(image).name[:6]}" * (stems[stem.lower()] > 1)
            raster = str(scores.absolute() / f"{stem}-scores.tif") if scores else ""
            # Scores that are there must be of this very search.
            key += raster and f" {raster}"
            facts = self._store.facts_of(image, key, room)
            if facts and (not raster or os.path.exists(raster)):
                self._take(image, facts)
            else:
                tasks.append(
                    Task(image, choices, key, room, raster, str(scratch), self._are_chosen)
                )
            self._advance()
        return tasks

    def _in_turn(self, tasks: Sequence[Task]) -> None:
        for task in tasks:
            part = self._monitor.part(self._done / self._count, (self._done + 1) / self._count)
            self._finish(task, partial(search_one, self._detect, task, part))

    def _side_by_side(self, tasks: deque[Task], executor: Executor) -> list[Task]:
        """Returns those that are left, if its workers do not start."""
        running: dict[Future[bytes], Task] = {}
        try:
            while tasks or running:
                while tasks and len(running) < _MOST_UNDER_WAY:
                    task = tasks.popleft()
                    running[executor.submit(search_one, self._detect, task)] = task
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
                self._warned.setdefault(text.replace(image.path, "It"), []).append(image.name)
        self._advance()

    def _take(self, image: Image, facts: Facts) -> None:
        known = (facts.time, facts.grid, facts.position, facts.recipe, facts.file_hash)
        self._outcome.searched.append(Searched(image, self._store.path_of(image), *known))

    @property
    def _done(self) -> int:
        searched, failed, left_out = self._outcome
        return len(searched) + len(failed) + len(left_out)

    def _advance(self) -> None:
        self._monitor.advance(self._done / self._count)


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
