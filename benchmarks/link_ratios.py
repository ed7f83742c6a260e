"""The link-ratio model on the paper's own parameters, and on a layer of the splice portfolios.

python benchmarks/link_ratios.py [paper|layer]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import portfolios

import bayes_reserve as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import pigeon

LAYER = br.ExcessOfLoss(500_000, 1_000_000)


def describe(name, fit, draws, outcome):
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95]) / 1e6
    print(
        f"  {name:22} mean {draws.mean() / 1e6:8,.1f}  median {median:8,.1f}  90% {low:,.1f} to "
        f"{high:,.1f}  truth at {(draws <= outcome).mean():.0%}  converged "
        f"{fit.diagnostics.converged}"
    )


def paper():
    for literal in (True, False):
        claims, outcome = pigeon.portfolio(0, literal=literal)
        reading = "the ratio of the tail" if literal else "the chance to stop"
        print(f"Table 3.3's last entry as {reading}: {len(claims):,} claims,", end=" ")
        print(f"{claims.audit.open_claims:,} open, true reserve {outcome / 1e6:,.1f} million")
        for name, threshold in (("with thresholds", None), ("ignoring them", 0)):
            fit = pigeon.model(threshold=threshold).fit(claims, seed=1, progress=False)
            reserves, found = fit.reserves(4000, seed=1), pigeon.parameters(fit)
            describe(name, fit, reserves.draws().to_numpy(), outcome)
            z = np.concatenate(
                [(d.mean(axis=0) - true) / d.std(axis=0) for d, true in found.values()]
            )
            first = (fit._posterior[f"first::{n}"].mean() for n in ("typical", "sigma"))
            print(
                f"    {(abs(z) < 1.96).sum()} of {len(z)} parameters within 1.96 s.d., worst "
                f"{abs(z).max():.1f}; first amount: geometric mean {next(first):,.0f}, log s.d. "
                f"{next(first):.3f}; IBNR {reserves.draws('ibnr').mean().item() / 1e6:,.1f}"
            )


def layer():
    for name in ("splice-1", "splice-2", "splice-5"):
        claims, outcome = portfolios.read(name, "2019"), portfolios.still_to_cede(name, LAYER)
        print(f"{name}: the layer {LAYER} truly pays {outcome / 1e6:.2f} million more")
        ratios = br.load_model("link-ratios")
        cases = {
            "link-ratios": (ratios, claims),
            "above 250,000": (ratios, claims.above(250_000)),
            "paper, above 250,000": (br.load_model("link-ratios-paper"), claims.above(250_000)),
        }
        for label, (model, ledger) in cases.items():
            fit = model.fit(ledger, seed=1, progress=False)
            ceded = fit.reserves(4000, seed=1, treaty=LAYER).draws(basis="ceded")
            describe(label, fit, ceded.to_numpy(), outcome)


warnings.simplefilter("ignore", br.ReserveWarning)
for study in sys.argv[1:] or ["paper", "layer"]:
    {"paper": paper, "layer": layer}[study]()
