"""The formulas, on plain arrays: pixels in, scores out. numpy and scipy only."""
