"""Sampling a model's posterior, and judging whether the chains have converged."""

from bayes_reserve._caches import find_room

find_room()
