"""Written by `scripts/benchmark learning FOLDER --write`. Do not edit it."""

# All logits shift by these times `learning.shift_features`.
SHIFTS = (0.19, -0.5, 0.57)
