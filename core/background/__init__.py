"""A global detector on a whole raster: learning its background, saving it, and scoring."""
