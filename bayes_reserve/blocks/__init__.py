"""The model's components. Each reduces claims, states its likelihood and simulates."""

from bayes_reserve._caches import find_room

find_room()
