"""The families of distributions that the blocks use: their log-densities, moments and draws."""

from bayes_reserve._caches import find_room

find_room()
