"""Written by `scripts/benchmark change FOLDER --write`. Do not edit it."""

# The logit of a change is the sum of its features times these.
CHANGE_WEIGHTS = {
    "logit": 1.0,
    "novelty": 0.33,
    "body": 0.4,
    "mass": 0.57,
    "newcomer": 2.96,
    "bias": -0.85,
}
