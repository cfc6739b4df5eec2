"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's logit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.099,
    "contrast": 0.292,
    "strangeness": 0.114,
    "uniqueness": 0.217,
    "size": 0.12,
    "calm": 0.553,
    "alone": 1.179,
    "closed": 1.254,
    "detail": 0.507,
    "solid": 0.964,
    "compact": 0.98,
    "whole": 0.82,
}
LOGIT_BIAS = -3.21
# With a size given: the loss of logit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.99, 0.21)
# Confidence from an object's lead: the weights of its logit, and of the terms of the image's tail.
LEAD_WEIGHTS = (1.74, -1.2, 1.35, -0.83)
# With examples: the weights of its likeness and its logit, and the bias.
LIKENESS_WEIGHTS = (1.48, 1.2, 0.27)

# The score map. For each level and each size class: the weights of
# contrast, prominence, rarity, brightness. Then the bias of each class.
SCORER = (
    (
        ((2.6, 3.5, 1.8, 0.7), (1.3, -0.8, 0.8, 0.6), (1.4, 1.2, -0.6, 0.1)),
        ((-0.1, 0.0, 0.8, -0.1), (1.9, -0.7, 1.2, 0.8), (0.2, 1.4, 0.6, 1.0)),
        ((0.7, -0.1, -1.0, 0.1), (1.9, -2.0, -0.1, -0.1), (0.2, 2.8, 1.3, -0.8)),
        ((-0.6, 0.4, -1.3, -0.1), (1.6, -2.5, -1.1, -1.1), (0.9, 1.6, 0.6, -1.8)),
        ((0.2, -0.1, -1.3, -1.0), (0.8, 0.2, 0.8, -1.0), (1.6, 1.3, -1.8, -2.4)),
    ),
    (-3.0, 0.0, -0.1),
)
# The same weights for a search with a size, which uses one of the first two classes.
WEIGHTS_WITH_SIZE = (
    ((1.9, 2.1, 1.9, 0.6), (3.1, -0.1, 0.2, 1.0)),
    ((0.2, 0.2, 0.4, 0.2), (1.4, 1.0, 2.0, 0.2)),
    ((0.0, -0.1, -0.8, 0.2), (2.2, 0.6, 1.0, -0.4)),
    ((0.0, 0.0, -0.8, 0.2), (1.7, 0.1, -2.8, -4.2)),
)
