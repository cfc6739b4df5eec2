"""What "Find more like these" adds to the search. Start with `likeness`, the default method."""
