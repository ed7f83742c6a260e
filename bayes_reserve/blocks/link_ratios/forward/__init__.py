"""Link ratios that go forward period by period, each given where the claim stands.

This form is ours. It keeps the skew lognormal ratios of Pigeon and Denuit (2014), and none of its
equations is in their paper. `steps` turns a ledger into steps, and `outcomes` lists the regressions
that decide one. `terms` has their covariates and `densities` their distributions. `regressions`,
`coefficients` and `likelihood` fit one of them, and `simulator` draws the future.
"""
