"""The period-by-period increments of Larsen (2007)."""
