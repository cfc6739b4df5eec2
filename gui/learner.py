"""The slow parts of learning, in the background: traits that a list lacks, and its reserve."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core import RxError
from ..core.catalog.catalog import Catalog, Origin
from ..core.catalog.fields import FIELDS_OF_MANY
from ..core.jobs.count import objects_beyond
from ..core.review.drawn import with_traits
from ..core.review.queue import MOST_RANKED, ReviewQueue
from .layers import further_fields_of, is_ranked
from .review_box import ReviewBox
from .worker import Worker


class Learner(QObject):
    """Each is tried once for a list. `doing` names what is under way, or nothing."""

    doing = pyqtSignal(str)

    def __init__(self, review: ReviewBox) -> None:
        super().__init__(review)
        self._review, self.worker = review, Worker(self)
        self._measured: set[Origin] = set()
        self._has_looked = False
        review.reread.connect(self._start_over)
        review.changed.connect(self._go_on)
        review.rasters.guessed.connect(self._go_on)
        review.rasters.changed.connect(self._go_on)

    def _start_over(self) -> None:
        self.worker.cancel()
        self.doing.emit("")
        self._measured, self._has_looked = set(), False

    def _go_on(self) -> None:
        review, queue = self._review, self._review.queue
        if not review.learns:
            if self.worker.is_busy:
                self._start_over()
            return
        is_known = review.rasters.image and not review.rasters.worker.is_busy
        if self.worker.is_busy or not (queue and is_known and queue.labels.any()):
            return
        if review.rasters.origin not in self._measured:
            self._measured.add(review.rasters.origin)
            self._measure(queue)
        if queue.confirmed and not (self._has_looked or self.worker.is_busy):
            self._look_further(queue)

    def _measure(self, queue: ReviewQueue) -> None:
        review, rasters = self._review, self._review.rasters.rasters
        objects = queue.in_image(review.rasters.origin)
        counts = (np.arange(len(objects)) < MOST_RANKED) | (objects.labels != 0)
        if not len(lacking := objects.take(counts & ~objects.has_value("traits"))):
            return
        work = partial(with_traits, rasters, lacking, review.references(queue))

        def done(measured: Catalog) -> None:
            # Learning goes on in memory if the layer will not take them.
            with suppress(RxError):
                if len(measured) and review.store and is_ranked(review.layer):
                    review.store.keep_traits(measured)
            self.doing.emit("")
            review.learn(partial(queue.take_traits, measured))

        self.doing.emit("Learn: measuring…")
        self.worker.start(work, done, self._failed)

    def _look_further(self, queue: ReviewQueue) -> None:
        review = self._review
        is_of_many = further_fields_of(review.layer) is FIELDS_OF_MANY
        # What a filter hides would come up again.
        if review.layer.subsetString() or not (is_of_many or review.rasters.scores):
            return
        self._has_looked = True
        work = partial(objects_beyond, queue.objects().by_rank(), review.finder())

        def done(reserve: Catalog) -> None:
            self.doing.emit("")
            review.learn(partial(queue.take_reserve, reserve))

        self.doing.emit("Learn: looking further…")
        self.worker.start(work, done, self._failed)

    def _failed(self, message: str) -> None:
        self.doing.emit("")
        self._review.problem.emit(f"Only what is on the list is learnt from. {message}")
