"""RX Anomaly Detection. Imports nothing here, so that `core` works without QGIS."""


def classFactory(iface: object) -> object:
    """The entry point that QGIS calls."""
    from .plugin import Plugin

    return Plugin(iface)
