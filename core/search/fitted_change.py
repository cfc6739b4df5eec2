"""Written by `scripts/benchmark change FOLDER --write`. Do not edit it."""

# The merit of a change is the sum of its terms times these.
WEIGHTS = {
    "merit": 1.04,
    "novelty": 2.58,
    "evenness": 0.27,
    "detail": 1.38,
    "size": 0.37,
    "length": 0.41,
    "body": 3.93,
    "steady ring": 0.68,
    "steady image": 0.4,
    "one date": 1.15,
    "bias": -11.3,
}
