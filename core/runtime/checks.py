"""Checks of settings, with errors that name the parameter."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

from .errors import RxError


def whole_number(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    if not (isinstance(value, numbers.Integral) and lowest <= int(value) <= highest):
        limits = f"from {lowest} to {highest:,}" if highest < math.inf else f"of {lowest} or more"
        raise RxError(f"{name} must be a whole number {limits}, not {value}.")
    return int(value)


def one_of(name: str, value: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise RxError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
    return value
