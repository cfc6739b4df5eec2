"""Written by `scripts/benchmark learning FOLDER --write`. Do not edit it."""

# All log-odds shift by these times the terms of `prospects.shift_terms`.
SHIFTS = (0.18, -0.49, 0.51)
