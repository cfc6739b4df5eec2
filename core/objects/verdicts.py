"""An analyst's verdicts, and the guard that keeps an output from overwriting them."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import quiet, try_open
from ..runtime.paths import PathLike
from ..runtime.staging import Staging
from .vector_file import values_in

CONFIRMED, REJECTED = "confirmed", "rejected"


def verdict_in(status: Any) -> str:
    """What a value of the field `status` says: `CONFIRMED`, `REJECTED` or nothing."""
    word = status.strip().lower() if isinstance(status, str) else ""
    return word if word in (CONFIRMED, REJECTED) else ""


class Review(NamedTuple):
    """What the analyst has said of an object."""

    uid: str
    status: str
    note: str

    @classmethod
    def of(cls, uid: Any, status: Any, note: Any) -> Review:
        """From the fields of these names."""
        uid, note = (own if isinstance(own, str) else "" for own in (uid, note))
        return cls(uid, verdict_in(status), note)


def refuse_to_destroy(name: str, reviews: Iterable[Review], kept: Collection[Review] = ()) -> None:
    """For the `reviews` in a layer that an output would replace. Those `kept` are in the output."""
    count = sum(bool(own.status or own.note) and not (own.uid and own in kept) for own in reviews)
    if count:
        raise RxError(
            f"{name} holds your verdicts or notes on {count:,} object(s), which this output would "
            "destroy. Choose another name for it, or delete the old layer first."
        )


def protect_verdicts(
    staging: Staging, path: PathLike, table: str = "", kept: Collection[Review] = ()
) -> None:
    """Refuse to replace a reviewed file or table: now, and in case of a review during the run."""
    name = f'The table "{table}" of {path}' if table else str(path)

    @contextmanager
    def check() -> Iterator[None]:
        refuse_to_destroy(name, _reviews_in(os.fspath(path), table), kept)
        yield

    with check():
        staging.commit_within(check())


def _reviews_in(path: str, table: str) -> Iterator[Review]:
    store = try_open(path, gdal.OF_VECTOR) if os.path.isfile(path) else None
    with quiet():
        for layer in [] if store is None else map(store.GetLayer, range(store.GetLayerCount())):
            rank, status = map(layer.GetLayerDefn().GetFieldIndex, ("rank", "status"))
            if min(rank, status) >= 0 and table.lower() in ("", layer.GetName().lower()):
                yield from (Review.of(*own) for own in values_in(layer, Review._fields))
