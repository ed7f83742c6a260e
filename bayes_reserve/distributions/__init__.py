"""Each family's log-density, draws and moments, side by side."""

from bayes_reserve._caches import find_room

find_room()
