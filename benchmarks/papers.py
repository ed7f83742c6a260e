"""The published figures and identities that the package must reproduce."""

import sys
from pathlib import Path

import portfolios

import bayes_reserve as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import chains

fit = br.load_model("ibnr-count").fit(portfolios.read("ausauto", "1996-08-31"), seed=1)
print("Table 1: mean 1,501, process error 39, estimation error 66, prediction error 76")
print(fit.reserves(seed=1), fit.prediction_error().round(1), sep="\n")

plain = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
tables = chains.ledger_of(chains.EXAMPLE_1, 2500, mean_delay=1.5)
claims = br.read_claims(*tables, valuation_date=2024)
ours = br.ReserveModel(plain, None).fit(claims, seed=1).prediction_error()["parameter_sd"].item()
print(f"Proposition 5: {chains.proposition_5(claims, tau=5):.1f}, posterior: {ours:.1f}")

claims = br.simulate_portfolio(claims_per_year=300, years=5, seed=0).read()
payments, bands = br.Payments("gamma"), [0, 0.5, 1.5]
for block in (
    br.Hazards(payments, bands, smooth=True),
    br.Markov(payments, bands, states=br.States()),
):
    total = br.ReserveModel(plain, block).fit(claims, seed=1).prediction_error().loc["total"]
    mean, sd = total["mean"], total["prediction_sd"]
    print(f"{block.name}, one open state: mean {mean:,.0f}, s.d. {sd:,.0f}")
