"""Going through a list of objects: all that the review panel decides without Qt."""
