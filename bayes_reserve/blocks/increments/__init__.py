"""The period-by-period increments of Larsen (2007).

`steps` and `step_codes` turn a ledger into increments and their covariates. The likelihood of his
section 4 is in `outcomes` (which way the total moves), `ordinary_amounts` and `large_increases` (by
how much). `simulator` draws the future.
"""
