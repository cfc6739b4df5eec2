"""One file for each kind of raster file. Each opens as the same kind of `Source`."""
