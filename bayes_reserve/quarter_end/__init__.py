"""The quarter-end: what changed since the last valuation, and what a year may change."""
