"""A run's outputs: reserved before the work starts, and named and styled when it is done."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any, Callable, TypeVar

from ...core import Monitor
from ...core.formats.source import Source
from ...core.objects.destination import Destination, Review
from ...core.objects.object_list import ObjectList
from ...core.objects.table import Table
from ...core.raster.grid import Grid
from ...core.raster.layer_file import LayerFile
from ...core.raster.writer import RasterOutput
from ...core.runtime.monitor import Writer
from ...core.runtime.paths import resolved
from ...core.runtime.staging import Staging
from . import styles
from .inputs import Inputs
from .loading import Loading
from .open_layers import OpenLayers, is_in_temporary_folder
from .polygons import PolygonOutput, destination_of

Output = TypeVar("Output")


class Outputs:
    """`destinations` are the results to return. Outputs that the user skipped are None."""

    def __init__(self, inputs: Inputs, staging: Staging) -> None:
        self.destinations: dict[str, str] = {}
        self.staging = staging
        self._inputs = inputs
        self._looks: dict[str, tuple[str, str]] = {}
        self._sidecars: dict[Path, tuple[Path, list[str]]] = {}
        self._open_layers: dict[str, OpenLayers] = {}

    def raster(self, grid: Grid, *, mask: bool = False) -> RasterOutput:
        return self._raster(lambda path: RasterOutput(self.staging, path, grid, mask=mask))

    def layer_file(self, source: Source) -> LayerFile:
        return self._raster(lambda path: LayerFile(self.staging, path, source))

    def _raster(self, reserve: Callable[[str], Output]) -> Output:
        inputs = self._inputs
        path = inputs.algorithm.parameterAsOutputLayer(inputs.values, "OUTPUT", inputs.context)
        output = reserve(path)
        self.destinations["OUTPUT"] = path
        self._open_layers["OUTPUT"] = OpenLayers(inputs.context.project(), path)
        self._reserve_sidecar("OUTPUT")
        return output

    def optional_raster(self, grid: Grid, *, mask: bool = False) -> RasterOutput | None:
        return self.raster(grid, mask=mask) if self._inputs.destination("OUTPUT") else None

    def file(self, name: str) -> Path | None:
        inputs = self._inputs
        path = inputs.algorithm.parameterAsFileOutput(inputs.values, name, inputs.context)
        if not path:
            return None
        self.destinations[name] = path
        return self.staging.reserve(path)

    def reports(
        self, *, page: Callable[..., None], table: Callable[..., None] | None = None
    ) -> list[Writer[Any]]:
        """Writers from `core.reports`, bound to OUTPUT_HTML and OUTPUT_TABLE unless skipped."""
        writers: list[Writer[Any]] = []
        if table and (path := self.file("OUTPUT_TABLE")):
            writers.append(partial(table, path))
        if path := self.file("OUTPUT_HTML"):
            writers.append(partial(page, path, self._inputs.title))
        return writers

    def table(
        self, name: str, label: str, style: str, kept: Collection[Review] = ()
    ) -> Writer[Table] | None:
        """It may replace a reviewed layer only if that holds no more than the `kept` reviews."""
        if not self._inputs.destination(name):
            return None
        output = PolygonOutput(name, self._inputs, self.staging, kept)
        if file := output.file:
            project = self._inputs.context.project()
            self._open_layers[name] = OpenLayers(project, file.path, file.table)
        # A style beside a database would apply to all of its tables.
        if file and file.is_whole_file:
            self.destinations[name] = file.path
            self._reserve_sidecar(name)

        def write(table: Table, monitor: Monitor) -> None:
            self.destinations[name] = output.write(table, monitor)
            self.present(label, style, name)

        return write

    def polygons(self, label: str = "Ranked anomalies") -> Writer[ObjectList] | None:
        if (write := self.table("OUTPUT_POLYGONS", label, styles.OBJECTS)) is None:
            return None
        return lambda object_list, monitor: write(Table.of_list(object_list, monitor.warn), monitor)

    def lasting_file(self, name: str) -> Destination | None:
        """Where polygons go. None if they are temporary, or go to no file."""
        file = destination_of(name, self._inputs)
        return None if file is None or is_in_temporary_folder(file.path) else file

    def folder(self, name: str) -> Path | None:
        inputs = self._inputs
        if not inputs.destination(name):
            return None
        self.destinations[name] = inputs.algorithm.parameterAsString(
            inputs.values, name, inputs.context
        )
        return Path(self.destinations[name])

    def present(self, label: str, style: str, name: str = "OUTPUT") -> None:
        """Give an output's layer a name that starts with `label`, and a style from `styles`."""
        self.present_as(f"{label}: {self._inputs.title}", style, name)

    def present_as(self, title: str, style: str, name: str = "OUTPUT") -> None:
        self._looks[name] = (title, style)

    def _reserve_sidecar(self, name: str) -> None:
        sidecar = resolved(Path(self.destinations[name]).with_suffix(".qml"))
        # QGIS would also apply the style to an input of the same name, so then none is written.
        if not (self.staging.shares_stem_with_input(sidecar) or styles.is_users_own(sidecar)):
            if sidecar not in self._sidecars:
                self._sidecars[sidecar] = (self.staging.reserve(sidecar), [])
            self._sidecars[sidecar][1].append(name)

    def write_styles(self) -> None:
        """For files that are opened later. A raster and polygons of one name share a file."""
        for staged, names in self._sidecars.values():
            parts = [self._looks[name][1] for name in names]
            staged.write_text(styles.document(*parts), encoding="utf-8")

    def refresh_open_layers(self) -> None:
        """Make layers that show an earlier result show this one, once it is in place."""
        for name, layers in self._open_layers.items():
            self.staging.commit_within(layers.released(styles.document(self._looks[name][1])))

    def load_styled(self) -> None:
        loading = Loading(self._inputs.context)
        # The raster first, so that the polygons lie on top of it.
        for name in sorted(self._looks, key=lambda name: name != "OUTPUT"):
            title, style = self._looks[name]
            definition = self._inputs.values.get(name)
            loading.add(name, definition, self.destinations[name], title, styles.document(style))
