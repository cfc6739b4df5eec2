"""Outputs are written aside, and moved into place together once all are whole."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import tempfile
import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path
from typing import Callable, NamedTuple

from .gdal_calls import has_tables
from .monitor import RxError, unwritable
from .paths import PathLike, check_name, file_behind, is_virtual, resolved, same_file

_PARTIAL, _REPLACED = ".rx-partial-", ".replaced"
# Statistics, overviews, masks and journals of an earlier file, which programs would trust.
_STALE_ENDINGS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".aux", "-wal", "-shm")
_STALE_BESIDE = {".shp": (".qix", ".sbn", ".sbx", ".prj", ".qpj"), ".tif": (".tfw",)}
_SLOW_TO_FREE = 2**26


class _Part(NamedTuple):
    """An output that is a part of a file, such as a table."""

    file: Path
    name: str
    is_read_by: Callable[[str], bool]
    commit: Callable[[], None]


class Staging:
    """A context in which nothing at an output's path changes unless the whole block succeeds."""

    def __init__(self, scratch_folder: PathLike | None = None) -> None:
        """Working files go to the `scratch_folder` if there is no output to put them beside."""
        self._spare_folder = Path(scratch_folder or tempfile.gettempdir())
        # Each input's file, with the names that it was opened by.
        self._inputs: dict[Path, set[str]] = {}
        self._parts: list[_Part] = []
        self._around_commit: list[AbstractContextManager[None]] = []
        self._last_checks: list[Callable[[], None]] = []
        self._outputs: dict[Path, Path] = {}
        self._scratch: list[Path] = []
        self._open = ExitStack()
        # What its working images take.
        self.memory_bytes = 0

    def __enter__(self) -> Staging:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        try:
            self._open.close()
            if error is None:
                with ExitStack() as contexts:
                    for context in self._around_commit:
                        contexts.enter_context(context)
                    for check in self._last_checks:
                        check()
                    self._commit()
            elif isinstance(error, OSError):
                raise unwritable(f"An output cannot be written: {error}") from error
        finally:
            _remove([*(staged.parent for staged in self._outputs.values()), *self._scratch])

    def protect(self, paths: Iterable[str]) -> None:
        """Refuse any output that would replace one of these inputs."""
        for name in paths:
            if file := file_behind(name):
                self._inputs.setdefault(file, set()).add(name)
        for path in self._outputs:
            self._refuse_input(path)
        for part in self._parts:
            self._refuse_input_part(part)

    def commit_within(self, context: AbstractContextManager[None]) -> None:
        """Enter `context` for the moment in which the outputs are put in place."""
        self._around_commit.append(context)

    def check_last(self, check: Callable[[], None]) -> None:
        """Call `check` inside those contexts. If it raises, no output is put in place."""
        self._last_checks.append(check)

    def close_first(self, close: Callable[[], None]) -> None:
        """Call `close` before files are moved or deleted, as Windows does neither to open ones."""
        self._open.callback(close)

    def shares_stem_with_input(self, path: PathLike) -> bool:
        stem = resolved(path).with_suffix("")
        return any(source.with_suffix("") == stem for source in self._inputs)

    def reserve(self, path: PathLike) -> Path:
        """Where to write the output meant for `path`. Files put beside it move with it."""
        self._refuse_input(resolved(path))
        if has_tables(path):
            raise RxError(f"{path} holds layers, which this would destroy. Choose another name.")
        final, folder = self._claim(path, replaced=True)
        self._outputs[final] = folder / final.name
        return self._outputs[final]

    def reserve_part(
        self,
        path: PathLike,
        name: str,
        is_read_by: Callable[[str], bool],
        commit: Callable[[], None],
    ) -> None:
        """For an output inside the file at `path`, which `commit` writes whole or not at all.

        `is_read_by` says whether an input, given by its name in that file, is this part.
        """
        part = _Part(resolved(path), name, is_read_by, commit)
        self._refuse_input_part(part)
        self._scratch.append(self._claim(path, replaced=False)[1])
        self._parts.append(part)

    def _claim(self, path: PathLike, *, replaced: bool) -> tuple[Path, Path]:
        """The resolved path and a new folder beside it, once it is known to be writable."""
        check_name(resolved(path))
        if is_virtual(path):
            raise RxError(f"{path} is not a file on a disk. Write to a local or mounted folder.")
        final = resolved(path)
        if final in self._outputs or final in (part.file for part in self._parts):
            raise RxError(f"Two outputs are both set to {path}. Give each a path of its own.")
        try:
            # Closing a database behind SQLite's back would drop this process's locks on it.
            if replaced and final.exists():
                final.open("r+b").close()
                if os.name == "nt":
                    final.rename(final)  # Fails while any program, QGIS included, has it open.
            elif final.exists() and not os.access(final, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            return final, _new_folder(final.parent)
        except OSError as error:
            raise RxError(
                f"{path} cannot be written: {error.strerror}. Choose an existing folder that you "
                "can write to, and close the file if it is open in QGIS or another program."
            ) from error

    def check_companions(self, path: PathLike, files: Iterable[Path]) -> None:
        """Refuse a format whose other files, such as a header, would replace an input's."""
        for file in files:
            self._refuse_input(resolved(path).with_name(file.name))

    def scratch(self, name: str) -> Path:
        """A path for a working file. It lies beside an output, as a temporary folder may be RAM."""
        folder = Path(tempfile.mkdtemp(prefix=_PARTIAL, dir=self._scratch_folder))
        self._scratch.append(folder)
        return folder / name

    def require_scratch(self, size: float) -> None:
        """Refuse at once, unless so many bytes are free for working files."""
        free = shutil.disk_usage(self._scratch_folder).free
        # Some network drives report no free space at all.
        if 0 < free < size:
            raise RxError(
                f"This needs about {size / 1e9:,.1f} GB for working files in "
                f"{self._scratch_folder}, where {free / 1e9:,.1f} GB are free. Write the output to "
                "another disk, free some space, or narrow EXTENT or BANDS."
            )

    @property
    def _scratch_folder(self) -> Path:
        return next((final.parent for final in self._outputs), self._spare_folder)

    def _is_input(self, path: Path) -> bool:
        return any(same_file(path, source) for source in self._inputs)

    def _refuse_input_part(self, part: _Part) -> None:
        for file, names in self._inputs.items():
            if same_file(part.file, file) and any(map(part.is_read_by, names)):
                raise RxError(
                    f"An output would overwrite the input {part.file}, {part.name}. "
                    "Choose another name."
                )

    def _refuse_input(self, path: Path) -> None:
        if self._is_input(path):
            raise RxError(f"An output would overwrite the input {path}. Choose another name.")

    def _commit(self) -> None:
        with ExitStack() as undo:
            for final, staged in self._outputs.items():
                try:
                    self._move_in(staged, final, undo)
                except OSError as error:
                    raise RxError(
                        f"{final.name} cannot be replaced: {error.strerror}. Close it if it is "
                        "open in QGIS or another program, or choose another name."
                    ) from error
            for part in self._parts:
                part.commit()
            undo.pop_all()

    def _move_in(self, staged: Path, final: Path, undo: ExitStack) -> None:
        """Even after a kill, `final` is never a mixture of the old output and the new one."""
        # A format's other files share its name. The rest is the system's, such as the ._ files
        # that macOS makes on exFAT and SMB volumes, and itself moves with their owners.
        written = [file for file in staged.parent.iterdir() if file.name.startswith(final.stem)]
        written.sort(key=lambda file: file == staged)
        targets = [final.with_name(file.name) for file in written]
        stale = [Path(f"{final}{ending}") for ending in _STALE_ENDINGS]
        if not self.shares_stem_with_input(final):
            stale += map(final.with_suffix, _STALE_BESIDE.get(final.suffix.lower(), ()))
        stale = [file for file in stale if written and file.is_file() and not self._is_input(file)]
        (attic := staged.parent / _REPLACED).mkdir()
        # The main file leaves first and arrives last. One that is alone is replaced in one step.
        for old in filter(Path.is_file, dict.fromkeys([*reversed(targets), *stale])):
            self._refuse_input(old)
            with suppress(FileNotFoundError):
                if [old] != targets or not _link(old, attic / old.name):
                    old.replace(attic / old.name)
                undo.callback((attic / old.name).replace, old)
        for file, target in zip(written, targets):
            file.replace(target)
            undo.callback(target.replace, file)


def restore_interrupted(path: PathLike) -> None:
    """Put an output's files back, if a run was killed after it had moved them aside."""
    final = resolved(path)
    if final.exists():
        return
    with suppress(OSError):
        attics = final.parent.glob(f"{_PARTIAL}*/{_REPLACED}")
        attics = (attic for attic in attics if (attic / final.name).is_file())
        # A run that got further has no file left to move in. Its output was deleted since.
        for attic in (attic for attic in attics if attic.with_name(final.name).is_file()):
            for file in sorted(attic.iterdir(), key=lambda file: file.name == final.name):
                file.replace(final.with_name(file.name))
            return


def _link(file: Path, second_name: Path) -> bool:
    """False on a file system without hard links, such as a memory card's."""
    with suppress(OSError):
        os.link(file, second_name)
        return True
    return False


def _remove(folders: list[Path]) -> None:
    """Freeing gigabytes takes seconds. Outside Windows, it waits for a file's last handle.

    So the names go at once, and the handles are closed on a thread that nobody waits for.
    """
    handles = []
    for folder in folders:
        with suppress(OSError):
            for file in () if os.name == "nt" else folder.iterdir():
                if file.stat().st_size > _SLOW_TO_FREE:
                    handles.append(file.open("rb"))
        shutil.rmtree(folder, ignore_errors=True)
    for handle in handles:
        threading.Thread(target=handle.close).start()


def _new_folder(parent: Path) -> Path:
    """Not mkdtemp: on Windows, files moved out of its folders stay closed to other users."""
    folder = parent / f"{_PARTIAL}{secrets.token_hex(4)}"
    folder.mkdir()
    return folder
