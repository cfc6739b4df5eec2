"""Damaging files, for tests of our own parsers. FUZZ_ROUNDS sets how many seeds each gets."""

import faulthandler
import os
import re
import sys
import tracemalloc
from contextlib import contextmanager, suppress

import numpy as np

from rx_anomaly.core import Monitor, RxError

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 30))
WORDS = [
    *(b"", b"0", b"-1", b"1.5", b"nan", b"inf", b"1e308", b"1e-320", b"1e30", b"4294967296"),
    *(b"9" * 5000, b"null", b"true", b"[]", b"{}", b'"a"', b"{", b"}", b"=", b"\0", b"\xff\xfe"),
    *("²".encode(), b"../../x", b"/vsimem/x", b"&x;", b"<!DOCTYPE a>", b"[" * 3000),
]
QUIET = Monitor(warn=lambda _: None)
ODD_VALUES = [None, True, 0, -1, 7, 10**12, 10**400, 1e308, 1e-320, np.nan, np.inf, "", "a", [], {}]


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        kind = rng.random()
        pattern = (
            rb"-?\d[\d.e+-]*" if kind < 0.5 else rb'"[^"]*"|\w+' if kind < 0.75 else rb"(?s).{1,40}"
        )
        if not (places := list(re.finditer(pattern, content))):
            continue
        place = rng.choice(places)
        others = [b"", place[0] * 2, rng.randbytes(3), rng.choice(places)[0]]
        new = rng.choice(WORDS if kind < 0.75 else others)
        content = content[: place.start()] + new + content[place.end() :] * (kind < 0.97)
    return content


@contextmanager
def bounded(megabytes=100):
    """The minute only turns a hang into a failure. Each case takes a fraction of a second."""
    faulthandler.dump_traceback_later(60, exit=True, file=sys.__stderr__)
    tracemalloc.start()
    try:
        with suppress(RxError):
            yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()
        faulthandler.cancel_dump_traceback_later()
