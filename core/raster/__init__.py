"""Grids and their place on the Earth, blocks of values, and writing."""
