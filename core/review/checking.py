"""An audit as the panel goes through it. Each step is in its file at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.catalog import Catalog, Record
from ..catalog.fields import new_uid
from ..catalog.vector_files import read_catalog, update_fields
from ..count.audit import Audit
from ..runtime.monitor import Monitor
from .queue import signed_by


def cells_beside(file: Path, table: str = "") -> Path:
    """Where the audit of a list is kept."""
    stem = file.stem if table in ("", file.stem) else f"{file.stem}-{new_uid(table.encode())[:7]}"
    return file.with_name(f"{stem}-cells.gpkg")


class Checking:
    """The user adds or confirms what they see, and so `found` follows from the list."""

    def __init__(self, path: Path, objects: Catalog, monitor: Monitor) -> None:
        self.path, self.audit = path, Audit.of(read_catalog(path))
        self.audit.check_list(objects, monitor)

    @property
    def cell(self) -> Record | None:
        """The next to check, if any is left."""
        cells, done = self.audit.cells, len(self.audit.found)
        return cells.record(done) if done < len(cells) else None

    def check(self, objects: Catalog, reviewer: str) -> None:
        more = replace(self.audit, found=np.append(self.audit.found, 0))
        more.found[-1] = count = int(more.confirmed_since(objects)[-2])
        self._write(more, {len(more.found) - 1: {"found": count, **signed_by(reviewer)}})

    def uncheck(self) -> None:
        fewer = replace(self.audit, found=self.audit.found[:-1])
        self._write(fewer, {len(fewer.found): dict.fromkeys(("found", "reviewer", "reviewed_at"))})

    def follow(self, objects: Catalog) -> None:
        """After a verdict in a checked cell. A number that the user has typed stays as it is."""
        audit = self.audit
        is_ours = audit.cells.first(len(audit.found)).has_value("reviewed_at")
        found = np.where(is_ours, audit.confirmed_since(objects)[:-1], audit.found)
        if changed := np.flatnonzero(found != audit.found).tolist():
            self._write(replace(audit, found=found), {r: {"found": int(found[r])} for r in changed})

    def _write(self, audit: Audit, by_row: Mapping[int, dict[str, Any]]) -> None:
        cells = audit.cells
        update_fields(self.path, {int(cells.ids[row]): values for row, values in by_row.items()})
        for row, values in by_row.items():
            cells.put(row, cells.record(row).updated(**values))
        self.audit = audit
