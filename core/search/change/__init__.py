"""What "Detect what changed" adds to the search. Read it in this order:

pairing       the bands and the ground that two dates share
registration  the earlier date on the later one's grid
difference    what is left between them
two_dates     the search, with that difference as its image
changes       each candidate at both dates, and its logit, whose weights are in `fitted`
"""
