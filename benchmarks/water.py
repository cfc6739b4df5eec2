"""What searching water gains on the ports: object AP of `detect`, with and without SURFACE."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from osgeo import gdal
from scipy import ndimage

from .harness import header, parser_for_scenes, qgis_session, row, run
from .labelled import Labelled, families, write

# A ship is afloat if this share of the pixels near it has more green than near infrared.
_NEAR, _AFLOAT_SHARE = 4, 0.9


def ships_afloat(scene: Labelled, path: Path) -> Path:
    """A truth in which ships at a quay are background, so that finding one counts as false."""
    _, green, _, infrared, _ = gdal.Open(str(scene.image)).ReadAsArray()
    ships, count = ndimage.label(gdal.Open(str(scene.truth)).ReadAsArray(), np.ones((3, 3)))
    around = np.where(ships > 0, 0, ndimage.maximum_filter(ships, 2 * _NEAR + 1))
    shares = ndimage.mean(green > infrared, around, np.arange(1, count + 1))
    return write(path, np.append(False, shares >= _AFLOAT_SHARE)[ships])


def main() -> None:
    parser = parser_for_scenes(__doc__, seeds=5)
    options = parser.parse_args()
    with qgis_session() as scratch:
        ports = families(options.folder, scratch).get("ships") or parser.error("there are no ports")
        found = np.zeros((2, 2, len(ports), options.seeds))
        objects = scratch / "objects.gpkg"
        for index, port in enumerate(ports):
            truths = (port.truth, ships_afloat(port, scratch / "afloat.tif"))
            for seed, surface in np.ndindex(options.seeds, 2):
                outputs = {"OUTPUT": scratch / f"{surface}.tif", "OUTPUT_POLYGONS": objects}
                run("detect", INPUT=port.image, SEED=seed, SURFACE=surface, **outputs)
                for kind, truth in enumerate(truths):
                    # On the whole image's scores, so that a ship outside the water is a miss.
                    judged = run("evaluate", INPUT=scratch / "0.tif", TRUTH=truth, OBJECTS=objects)
                    found[kind, surface, index, seed] = judged["OBJECT_AP"]
        header("Object AP, everything → water", *(port.name.capitalize() for port in ports), "Mean")
        for label, own in zip(("All ships", "Ships afloat"), found.mean(axis=3)):
            pairs = [*own.T, own.mean(axis=1)]
            row(label, *("{:.2f} → {:.2f}".format(*pair) for pair in pairs))


if __name__ == "__main__":
    main()
