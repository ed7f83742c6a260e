"""The paid-incurred link ratios of Pigeon and Denuit (2014).

In the paper's form, `paths` turns a ledger into ratios. Their density is in `vectors` and their
priors in `ratios`. `first_amount` and `counts_and_waits` hold the rest of the likelihood, and
`simulator` draws the future. The form that goes period by period is in `forward`.
"""
