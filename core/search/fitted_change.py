"""Written by `scripts/benchmark change FOLDER --write`. Do not edit it."""

# The logit of a change is the sum of its features times these.
CHANGE_WEIGHTS = {
    "logit": 0.6,
    "novelty": 2.22,
    "evenness": 0.24,
    "detail": 0.71,
    "size": 0.28,
    "length": 0.25,
    "body": 1.56,
    "steady ring": 0.51,
    "steady image": 0.0,
    "one date": 0.91,
    "bias": -7.8,
}
