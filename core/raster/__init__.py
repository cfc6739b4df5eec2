"""Rasters through GDAL: opening them, choosing valid pixels, reading blocks, writing."""
