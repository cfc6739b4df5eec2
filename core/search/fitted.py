"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's merit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.094,
    "contrast": 0.282,
    "strangeness": 0.11,
    "uniqueness": 0.186,
    "size": 0.111,
    "calm": 0.538,
    "alone": 1.122,
    "closed": 1.183,
    "detail": 0.472,
    "solid": 0.927,
    "compact": 0.952,
    "whole": 0.763,
}
MERIT_BIAS = -3.03
# With a size given: the loss of merit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.88, 0.3)
# Confidence from an object's lead: the weights of its merit, and of the terms of the image's tail.
LEAD_WEIGHTS = (1.83, -1.35, 1.41, -0.86)
# With examples: the weights of its likeness and its merit, and the bias.
LIKENESS_WEIGHTS = (1.47, 1.21, 0.26)

# The score map. For each level and each size class: the weights of
# contrast, prominence, rarity, brightness. Then the bias of each class.
SCORER = (
    (
        ((2.7, 3.8, 1.9, 0.9), (1.3, -0.7, 0.8, 0.7), (1.4, 1.1, -0.5, 0.1)),
        ((-0.1, 0.0, 0.7, -0.2), (2.0, -0.7, 1.2, 0.8), (0.3, 1.4, 0.7, 0.9)),
        ((0.6, -0.1, -0.9, 0.2), (1.8, -2.0, -0.2, -0.1), (0.2, 2.6, 1.2, -0.8)),
        ((-0.6, 0.5, -1.2, 0.0), (1.6, -2.4, -1.1, -0.9), (1.0, 1.6, 0.6, -1.7)),
        ((0.2, -0.1, -1.2, -0.9), (0.9, 0.1, 0.9, -0.8), (1.6, 1.3, -1.6, -2.2)),
    ),
    (-3.1, 0.0, 0.0),
)
WEIGHTS_WITH_SIZE = (
    ((2.4, 2.9, 2.3, 1.1), (2.7, 0.0, -0.2, 0.2)),
    ((0.1, 0.0, 0.4, 0.2), (0.7, 0.5, 1.7, 1.7)),
    ((0.0, -0.2, -1.7, 0.5), (1.4, 1.7, 0.8, -0.6)),
    ((0.0, 0.0, 0.0, 0.0), (1.1, -0.9, -2.3, -3.7)),
)
