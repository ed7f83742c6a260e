"""The paid-incurred link ratios of Pigeon and Denuit (2014)."""
