"""One file for each general file format. Each opens as a `Source`."""
