"""An analyst's verdicts."""

from __future__ import annotations

from typing import Any

CONFIRMED, REJECTED = "confirmed", "rejected"


def verdict_in(status: Any) -> str:
    """What a value of the field `status` says: `CONFIRMED`, `REJECTED` or nothing."""
    word = status.strip().lower() if isinstance(status, str) else ""
    return word if word in (CONFIRMED, REJECTED) else ""
