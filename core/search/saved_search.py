"""A saved search: what one or more reviews taught, and the recipe that it holds for, as JSON."""

from __future__ import annotations

import json
import os
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.catalog import Catalog
from ..catalog.recipe import Recipe
from ..catalog.traits import traits_in, traits_text
from ..runtime.monitor import Monitor, RxError
from ..runtime.paths import PathLike, is_address
from .learning import Classifier

ENDING = ".rxsearch"
_FORMAT, _VERSION = "rx_anomaly search", 1
# A review adds at most 30 kB.
_MAX_BYTES = 2**24
_MAX_WEIGHT = 1e6


@dataclass(frozen=True, eq=False)
class SavedSearch:
    """Its `classifiers` add up. Each is under the name of the run that was reviewed."""

    recipe: Recipe
    classifiers: dict[str, Classifier]
    path: str = ""

    @classmethod
    def taught(cls, reviewed: Catalog, classifier: Classifier, monitor: Monitor) -> SavedSearch:
        """With the classifiers of any search that ranked the list, as this one builds on them."""
        if not len(classifier.weights):
            raise RxError("There is no search to save yet. Confirm or reject some objects first.")
        texts = dict.fromkeys(reviewed["recipe"][reviewed.labels != 0])
        recipes = filter(None, map(Recipe.from_text, texts))
        recipe = next((each for each in recipes if each.colours == classifier.colours), None)
        if not recipe:
            raise RxError(
                'The search cannot be saved, since the field "recipe" does not say which bands it '
                "is for. A shapefile may have cut it short: review a GeoPackage instead."
            )
        classifiers: dict[str, Classifier] = {}
        if recipe.search:
            try:
                if is_address(recipe.search):
                    raise RxError(f"{recipe.search} is on a server. Map it to a drive.")
                classifiers = cls.load(recipe.search).classifiers
                if any(earlier.colours != classifier.colours for earlier in classifiers.values()):
                    raise RxError(f"{recipe.search} is now a search for other bands.")
            except RxError as error:
                classifiers = {}
                monitor.warn(f"What the earlier search had learnt is left out. {error}")
        recipe = replace(recipe, search="", is_partial=False)
        return cls(recipe, classifiers | {recipe.run: classifier})

    def __call__(self, traits: np.ndarray) -> np.ndarray:
        """What each object gains in log-odds."""
        return np.sum([classifier(traits) for classifier in self.classifiers.values()], axis=0)

    def write(self, path: Path) -> None:
        classifiers = {
            run: list(map(traits_text, classifier.weights, classifier.traits))
            for run, classifier in self.classifiers.items()
        }
        content = {"format": _FORMAT, "version": _VERSION, "recipe": self.recipe.entries}
        content |= {"lessons": classifiers, "checksum": _checksum(self.recipe.entries, classifiers)}
        path.write_text(json.dumps(content, indent=1) + "\n", "utf-8")

    @classmethod
    def load(cls, path: PathLike) -> SavedSearch:
        content = _read(path)
        entries, texts = content.get("recipe"), content.get("lessons")
        recipe, classifiers = Recipe.from_entries(entries), {}
        if recipe and isinstance(texts, dict):
            for run, lines in texts.items():
                weights, traits = traits_in(lines if isinstance(lines, list) else [])
                classifier = Classifier(traits, weights)
                if classifier.colours == recipe.colours and (abs(weights) < _MAX_WEIGHT).all():
                    classifiers[run] = classifier
            is_whole = classifiers and len(classifiers) == len(texts)
            if is_whole and content.get("checksum") == _checksum(entries, texts):
                return cls(recipe, classifiers, os.path.abspath(path))
        raise RxError(f"The saved search {path} is damaged. Copy it again, or save it anew.")


def _read(path: PathLike) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            raw = file.read(_MAX_BYTES)
        content = json.loads(raw)
    except OSError as error:
        raise RxError(f"The saved search {path} cannot be read: {error.strerror}.") from error
    except (ValueError, RecursionError):
        content = None
    is_ours = isinstance(content, dict) and content.get("format") == _FORMAT
    if not (is_ours and isinstance(content.get("version"), int)):
        raise RxError(
            f"{path} is damaged, or is no saved search. Choose a {ENDING} file from the review "
            "panel or from Rank again from verdicts."
        )
    if content.get("version") != _VERSION:
        raise RxError(
            f"The saved search {path} has format version {str(content.get('version'))[:20]}, and "
            f"this release reads version {_VERSION}. Update the plugin."
        )
    return content


def _checksum(*parts: Any) -> int:
    """Of the values, so that a change of line endings does no harm."""
    return zlib.crc32(json.dumps(parts, sort_keys=True).encode())
