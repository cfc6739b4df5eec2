"""The detectors, on plain arrays: (pixels, bands) in, scores out. numpy and scipy only."""
