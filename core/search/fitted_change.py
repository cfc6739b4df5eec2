"""Written by `scripts/benchmark change FOLDER --write`. Do not edit it."""

# The logit of a change is the sum of its features times these.
CHANGE_WEIGHTS = {
    "logit": 1.07,
    "novelty": 2.65,
    "evenness": 0.14,
    "detail": 1.21,
    "size": 0.31,
    "length": 0.44,
    "body": 2.02,
    "steady ring": 0.68,
    "steady image": 0.33,
    "one date": 1.08,
    "bias": -8.06,
}
