"""Written by `scripts/benchmark learning FOLDER --write`. Do not edit it."""

# All log-odds shift by these times log(1 + confirmed) and log(1 + rejected).
SHIFTS = (0.11, -0.4)
