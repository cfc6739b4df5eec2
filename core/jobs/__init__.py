"""Whole-raster jobs. Each takes a scene, the outputs to write, and a monitor."""
