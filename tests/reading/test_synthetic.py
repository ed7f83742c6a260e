import bayes_reserve as br


def test_a_simulated_portfolio_has_its_line_as_its_only_covariate():
    claims = br.simulate_portfolio(claims_per_year=30, years=2, seed=0).read()
    assert list(claims.audit.covariates) == ["line"]
