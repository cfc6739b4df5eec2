"""The errors that `core` raises on purpose, and the checks of settings that raise them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

DISK_REMEDY = "Check that the disk is not full and the folder can be written to."


class RxError(Exception):
    """Bad input or a failed file operation. The message names the cause and the way out."""


class Cancelled(RxError):
    """The progress callback asked to stop."""

    def __init__(self, message: str = "Cancelled. No output was written.") -> None:
        super().__init__(message)


class WriteError(RxError):
    """An output or a working file cannot be written, so the next one would fail too."""


def unwritable(problem: str) -> WriteError:
    return WriteError(f"{problem}. {DISK_REMEDY}")


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    if not (isinstance(value, numbers.Integral) and lowest <= int(value) <= highest):
        limits = f"from {lowest} to {highest:,}" if highest < math.inf else f"of {lowest} or more"
        raise RxError(f"{name} must be a whole number {limits}, not {value}.")
    return int(value)


def one_of(name: str, value: str | int, choices: Sequence[str]) -> str:
    """By its name, or by its index as the algorithms take it."""
    if isinstance(value, int) and 0 <= value < len(choices):
        return choices[value]
    if value not in choices:
        raise RxError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return str(value)
