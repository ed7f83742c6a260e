"""Reading, validating and auditing claims, and cutting them at a date. No PyMC here."""
