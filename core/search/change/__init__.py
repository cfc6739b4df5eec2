"""What "Detect what changed" adds to the search. Start with `two_dates`."""
