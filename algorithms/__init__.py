"""The QGIS Processing algorithms. The work itself is done in `core`."""
