"""An analyst's verdicts, and the guard that keeps an output from overwriting them."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

from ..runtime.errors import RxError
from ..runtime.gdal_calls import quiet, try_open
from ..runtime.paths import PathLike
from ..runtime.staging import Staging

CONFIRMED, REJECTED = "confirmed", "rejected"


def verdict_in(status: Any) -> str:
    """What a value of the field `status` says: `CONFIRMED`, `REJECTED` or nothing."""
    word = status.strip().lower() if isinstance(status, str) else ""
    return word if word in (CONFIRMED, REJECTED) else ""


def refuse_to_destroy(name: str, reviews: Iterable[tuple[Any, Any]]) -> None:
    """`reviews` are the status and note of each feature of a layer that an output would replace."""
    count = sum(
        bool(verdict_in(status) or (isinstance(note, str) and note)) for status, note in reviews
    )
    if count:
        raise RxError(
            f"{name} holds your verdicts or notes on {count:,} object(s), which this output would "
            "destroy. Choose another name for it, or delete the old layer first."
        )


def protect_verdicts(staging: Staging, path: PathLike, table: str = "") -> None:
    """Refuse to replace a reviewed file or table: now, and in case of a review during the run."""
    name = f'The table "{table}" of {path}' if table else str(path)

    @contextmanager
    def check() -> Iterator[None]:
        refuse_to_destroy(name, _reviews_in(os.fspath(path), table))
        yield

    with check():
        staging.commit_within(check())


def _reviews_in(path: str, table: str) -> Iterator[tuple[Any, Any]]:
    store = try_open(path, gdal.OF_VECTOR) if os.path.isfile(path) else None
    with quiet():
        for layer in [] if store is None else map(store.GetLayer, range(store.GetLayerCount())):
            rank, status, note = map(layer.GetLayerDefn().GetFieldIndex, ("rank", "status", "note"))
            if min(rank, status) >= 0 and table.lower() in ("", layer.GetName().lower()):
                for feature in layer:
                    yield feature.GetField(status), feature.GetField(note) if note >= 0 else ""
