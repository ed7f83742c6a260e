"""Compare `pm.sample` on the joint model with `fit`, which samples its parts on the tape.

    python benchmarks/plain_pymc.py [RECIPE ...]

For each parameter, z is the difference of the two posterior means over its Monte Carlo error. If
both sample one posterior, z is about standard normal: 0.3% lie beyond 3.
"""

import sys
import warnings
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm

import bayes_reserve as br

RECIPES = sorted(path.stem for path in (Path(__file__).parents[1] / "models").glob("*.toml"))
SETTINGS = {"draws": 1000, "tune": 300, "chains": 2, "target_accept": 0.9}


def means_and_errors(idata, names):
    errors = az.mcse(idata, var_names=names, method="mean")
    means = [idata["posterior"][name].mean(["chain", "draw"]) for name in names]
    return [
        np.concatenate([np.ravel(each) for each in values])
        for values in (means, [errors[name] for name in names])
    ]


def compare(recipe, claims):
    model = br.load_model(recipe).replace(sampler=br.Sampler(**SETTINGS, retry=False))
    with model.build(claims) as built:
        theirs = pm.sample(
            **SETTINGS, cores=1, random_seed=1, progressbar=False, compute_convergence_checks=False
        )
    ours = model.fit(claims, seed=2, progress=False).idata
    names = [variable.name for variable in built.free_RVs]
    (mean, error), (our_mean, our_error) = (means_and_errors(x, names) for x in (theirs, ours))
    z = (our_mean - mean) / np.hypot(error, our_error)
    diverged = [int(each["sample_stats"]["diverging"].sum()) for each in (theirs, ours)]
    return (
        f"| `{recipe}` | {len(z)} | {np.abs(z).max():.2f} | {np.mean(np.abs(z) > 3):.1%} "
        f"| {np.sqrt(np.mean(z**2)):.2f} | {diverged[0]}, {diverged[1]} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.ReserveWarning)
    ledger = br.simulate_portfolio(claims_per_year=60, years=4, seed=0).read()
    print(f"{len(ledger)} claims, PyMC {pm.__version__}. Pairs are for pm.sample, then the tape.")
    print("| Recipe | Parameters | Worst z | Beyond 3 | RMS of z | Divergences |")
    for name in sys.argv[1:] or RECIPES:
        print(compare(name, ledger), flush=True)
