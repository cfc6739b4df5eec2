"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it. See docs/accuracy.md."""

# A candidate's merit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.1,
    "contrast": 0.28,
    "strangeness": 0.11,
    "uniqueness": 0.15,
    "scale": 0.22,
    "calm": 0.5,
    "alone": 1.0,
    "closed": 1.18,
    "detail": 0.46,
    "solid": 0.89,
    "compact": 1.34,
    "whole": 0.78,
}
MERIT_BIAS = -2.76
# With a size given: the loss of merit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.55, 0.41)
# With examples: the weights of its likeness and its merit, and the bias.
LIKENESS_WEIGHTS = (1.4, 1.25, 0.34)

# The score map. For each level and each size class: the weights of
# contrast, prominence, rarity, brightness.
CUE_WEIGHTS = (
    ((0.6, 7.8, 2.4, 1.2), (4.3, -1.1, 0.1, 0.8), (0.0, 0.0, 0.0, 0.0)),
    ((0.0, 0.0, 0.0, 0.0), (0.1, 0.0, 3.0, 0.0), (2.0, 0.0, 0.0, 1.5)),
    ((0.0, 0.0, -0.7, 0.0), (2.5, 1.0, 0.0, -0.2), (0.0, 0.0, 0.0, 0.0)),
    ((0.0, 0.0, 0.0, 0.0), (3.2, -3.0, -2.9, -0.1), (0.7, 0.1, 0.8, -4.6)),
    ((0.0, 0.0, 0.0, 0.0), (-0.3, 0.0, 0.0, -3.1), (2.3, 3.9, 0.0, 0.0)),
)
CLASS_BIASES = (0.0, 4.1, 4.7)
