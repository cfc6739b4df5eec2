"""The global detectors, by the names that files record."""

from __future__ import annotations

import inspect
from typing import Any

from .base import Detector
from .exact import KernelRX, SubsampledRX
from .fourier import OrthogonalRX, RandomFourierRX
from .linear import LinearRX
from .nystroem import NystroemRX

DETECTORS: dict[str, type[Detector]] = {
    kind.method: kind
    for kind in (LinearRX, KernelRX, SubsampledRX, RandomFourierRX, OrthogonalRX, NystroemRX)
}


def defaults(kind: type) -> dict[str, Any]:
    """The settings that a detector takes, with their default values."""
    return {name: item.default for name, item in inspect.signature(kind).parameters.items()}


def configured(method: str, **settings: Any) -> Detector:
    """A detector with those of `settings` that it takes."""
    kind = DETECTORS[method]
    return kind(**{name: settings[name] for name in defaults(kind) if name in settings})
