"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's merit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.093,
    "contrast": 0.282,
    "strangeness": 0.109,
    "uniqueness": 0.187,
    "size": 0.11,
    "calm": 0.539,
    "alone": 1.113,
    "closed": 1.173,
    "detail": 0.476,
    "solid": 0.922,
    "compact": 0.942,
    "whole": 0.76,
}
MERIT_BIAS = -3.02
# With a size given: the loss of merit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.89, 0.3)
# Confidence from an object's lead: the weights of its merit, and of the terms of the image's tail.
LEAD_WEIGHTS = (1.58, -0.99, 0.73, -0.69)
# With examples: the weights of its likeness and its merit, and the bias.
LIKENESS_WEIGHTS = (1.48, 1.22, 0.27)

# The score map. For each level and each size class: the weights of
# contrast, prominence, rarity, brightness. Then the bias of each class.
SCORER = (
    (
        ((3.2, 2.5, 1.9, 1.2), (1.7, 0.7, 1.2, -0.3), (0.2, 0.1, -0.7, 0.7)),
        ((0.8, -1.5, 0.3, -0.2), (1.0, 1.7, 1.2, 0.0), (0.9, 0.8, 0.0, 1.2)),
        ((2.0, -1.8, -0.1, -0.1), (1.6, 3.1, -0.1, -0.4), (0.1, 0.3, 0.5, -0.6)),
        ((0.5, -1.1, -1.6, -0.6), (1.1, -0.9, -1.7, -0.4), (0.8, 1.0, 1.1, -1.9)),
        ((1.8, -1.4, -0.1, -2.1), (-0.5, -0.1, -0.1, -0.7), (2.1, 2.3, 0.1, -1.6)),
    ),
    (-0.3, -3.7, 0.0),
)
SCORER_WITH_SIZE = (
    (
        ((2.6, 3.1, 2.4, 1.2), (2.7, -0.1, 0.0, 0.3), (0.1, 0.0, 0.0, 0.0)),
        ((0.1, -0.1, -0.5, 0.2), (0.7, 0.4, 2.0, 1.6), (0.1, 0.0, 0.0, 0.0)),
        ((0.0, -0.3, -1.3, 0.5), (1.3, 1.6, 0.4, -0.6), (0.4, 0.3, 0.5, 0.0)),
        ((0.0, 0.0, 0.0, 0.0), (1.1, -1.0, -2.4, -3.6), (0.7, 0.7, 0.9, 0.0)),
        ((0.0, 0.0, 0.0, 0.0), (3.0, 1.9, 0.6, -2.4), (0.8, 0.8, 1.0, 0.0)),
    ),
    (-15.9, -6.1, 0.0),
)
