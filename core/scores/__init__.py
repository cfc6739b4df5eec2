"""Score rasters: writing one, the image that it came from, and its thresholds."""
