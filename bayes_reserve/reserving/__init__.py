"""What a user holds: models and their recipes, fits, reserves, back-tests and batches."""

from bayes_reserve._caches import find_room

find_room()
