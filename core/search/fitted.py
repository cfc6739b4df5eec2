"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's merit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.092,
    "contrast": 0.277,
    "strangeness": 0.108,
    "uniqueness": 0.184,
    "size": 0.108,
    "calm": 0.522,
    "alone": 1.107,
    "closed": 1.162,
    "detail": 0.464,
    "solid": 0.912,
    "compact": 0.917,
    "whole": 0.75,
}
MERIT_BIAS = -3.01
# With a size given: the loss of merit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.88, 0.29)
# Confidence from an object's lead: the weights of its merit, and of the terms of the image's tail.
LEAD_WEIGHTS = (1.82, -1.35, 1.4, -0.84)
# With examples: the weights of its likeness and its merit, and the bias.
LIKENESS_WEIGHTS = (1.45, 1.21, 0.29)

# The score map. For each level and each size class: the weights of
# contrast, prominence, rarity, brightness.
CUE_WEIGHTS = (
    ((0.9, 7.8, 2.4, 0.8), (4.6, -1.1, 0.1, 0.5), (0.0, 0.0, 0.0, 0.0)),
    ((-0.1, -0.2, 0.0, 0.0), (0.2, 0.0, 2.6, 0.0), (1.9, 0.0, 0.0, 1.6)),
    ((0.0, 0.0, -0.2, 0.0), (1.8, 1.1, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)),
    ((-1.4, 0.0, -0.2, 0.0), (3.4, -2.9, -2.7, -0.1), (0.4, 0.1, 0.8, -4.4)),
    ((0.6, 0.0, -1.5, 0.0), (-0.1, -0.1, -0.1, -3.0), (2.2, 3.7, 0.0, 0.0)),
)
CLASS_BIASES = (-5.1, -0.3, 0.0)
