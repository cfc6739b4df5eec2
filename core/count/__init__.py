"""A count with a margin: the `coverage` of a list, cut into `cells`, an `audit`, its `estimate`."""
