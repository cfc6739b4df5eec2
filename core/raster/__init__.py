"""Grids and their place on the Earth, blocks of values, scratch images, and writing."""
