"""Written by `scripts/benchmark learning FOLDER --write`. Do not edit it."""

# All logits shift by these times `learning.shift_features`.
SHIFTS = (0.18, -0.49, 0.51)
