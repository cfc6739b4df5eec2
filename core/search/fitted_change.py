"""Written by `scripts/benchmark change FOLDER --write`. Do not edit it."""

# The logit of a change is the sum of its features times these.
CHANGE_WEIGHTS = {
    "logit": 1.0,
    "novelty": 2.63,
    "evenness": 0.25,
    "detail": 0.88,
    "size": 0.41,
    "length": 0.34,
    "body": 1.76,
    "steady ring": 0.72,
    "steady image": 0.24,
    "one date": 1.11,
    "bias": -8.28,
}
