"""Models, recipes, sampling, diagnostics and saved fits."""

from bayes_reserve._caches import find_room

find_room()
