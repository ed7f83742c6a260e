"""How well reserves per claim rank and match what each open claim of splice-1 went on to pay."""

import pandas as pd
import portfolios

import bayes_reserve as br

claims = portfolios.read("splice-1", "2019-12-31")
ultimate = portfolios.read("splice-1", "2099").to_frame().set_index("claim_id")["paid"]
estimates = {}
for recipe in ("markov", "hazards-paper", "default"):
    fit = br.load_model(recipe).fit(claims, seed=1)
    table = fit.claim_reserves(level=0.9 if recipe == "default" else None, seed=1)
    estimates[recipe] = table["mean"]
    print(recipe, fit.diagnostics)
estimates["case reserves"] = table["case_reserve"]
true = ultimate[table.index] - table["paid"]
scores = {
    name: {
        "rank correlation": each.rank().corr(true.rank()),
        "mean absolute error": (each - true).abs().mean(),
        "root mean squared error": ((each - true) ** 2).mean() ** 0.5,
        "total / true": each.sum() / true.sum(),
    }
    for name, each in estimates.items()
}
print(f"{len(true)} open claims, with {true.sum():,.0f} to pay")
print(pd.DataFrame(scores).T.to_string(float_format="{:,.2f}".format))
inside = true.round(2).between(table["lower"], table["upper"]).mean()
print(f"{inside:.1%} lie inside their own 90% interval under the default")
