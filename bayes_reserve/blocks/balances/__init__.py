"""A claim's development from its own case reserve and payments, step by step.

Read the modules in this order. docs/methodology.md has the same model in formulas.

- `steps`: the ledger as steps of equal length, at today's prices.
- `traits`: what a step depends on, and smooth surfaces over that.
- `regressions`: the mean outcome of a step, and the price level of each calendar period.
- `peers`: the past steps that a simulated step is resampled from.
- `closed_claims`: payments after closing, and reopenings.
- `latest_reserves`: case reserves that have no usable history.
- `cells`, `block` and `simulator`: fitting all these, and simulating with them.
"""
