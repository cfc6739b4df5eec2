"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it. See docs/accuracy.md."""

# A candidate's merit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.098,
    "contrast": 0.299,
    "strangeness": 0.117,
    "uniqueness": 0.163,
    "size": 0.115,
    "calm": 0.534,
    "alone": 1.088,
    "closed": 1.225,
    "detail": 0.462,
    "solid": 0.937,
    "compact": 1.03,
    "whole": 0.831,
}
MERIT_BIAS = -3.07
# With a size given: the loss of merit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.89, 0.26)
# Confidence from an object's lead: the weights of its merit, and of the terms of the image's tail.
LEAD_WEIGHTS = (1.89, -1.39, 1.38, -0.86)
# With examples: the weights of its likeness and its merit, and the bias.
LIKENESS_WEIGHTS = (1.4, 1.25, 0.34)

# The score map. For each level and each size class: the weights of
# contrast, prominence, rarity, brightness.
CUE_WEIGHTS = (
    ((0.4, 10.4, 2.7, 1.8), (4.9, 0.0, 0.6, 1.0), (0.0, 0.0, 0.0, 0.0)),
    ((0.0, 0.0, 0.0, 0.0), (1.1, 0.0, 0.7, 0.0), (2.1, 0.0, 0.0, 2.0)),
    ((0.0, 0.0, 0.0, 0.0), (2.0, 0.0, 0.0, -0.2), (0.1, 0.0, 0.1, 0.0)),
    ((0.0, 0.0, 0.0, 0.0), (0.5, 0.0, 0.0, -0.5), (0.5, 0.1, 0.6, -4.6)),
    ((0.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0, -3.3), (2.6, 4.4, 0.0, 0.0)),
)
CLASS_BIASES = (0.0, 4.6, 5.3)
