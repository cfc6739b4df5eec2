"""Written by `scripts/benchmark fitting FOLDER --write`. Do not edit it."""

# A candidate's logit is the sum of its features times these, plus the bias.
FEATURE_WEIGHTS = {
    "saliency": 0.081,
    "contrast": 0.227,
    "strangeness": 0.122,
    "rarity": 0.052,
    "no shadow": 0.078,
    "edges": 0.407,
    "sharpest": 0.335,
    "calm": 0.279,
    "closed": 1.084,
    "solid": 0.547,
    "compact": 0.795,
    "whole": 0.472,
    "coarseness": 0.142,
    "size": 0.658,
    "salient size": 0.031,
    "rare size": 0.047,
    "speck": 0.946,
    "detail": 0.446,
    "spectral": 0.698,
    "small": 1.343,
}
LOGIT_BIAS = -5.45
# With a size given: the loss of logit for each doubling that it is too long, and too short.
MISFIT_WEIGHTS = (0.4, 0.24)
# Confidence from an object's lead: the weights of its logit, and of the terms of the image's tail.
LEAD_WEIGHTS = (1.71, -1.46, 0.51, -1.85)
# With examples: the weights of its likeness and its logit, and the bias.
LIKENESS_WEIGHTS = (1.45, 1.25, 0.47)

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
