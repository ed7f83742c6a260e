"""Money that comes back on claims: salvage, subrogation and deductibles."""
