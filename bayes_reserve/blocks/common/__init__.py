"""What the blocks share: priors, formulas, regressions, payments, the tail and the calendar."""
