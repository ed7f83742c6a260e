"""Whether LOO picks the form of the link ratios that a portfolio was drawn from.

python benchmarks/link_ratio_forms.py [paper|first|forward]
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import bayes_reserve as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import pigeon
import revisions

SAMPLER = br.Sampler(draws=150, tune=150, chains=2, retry=False)
SLOPES = {"I": np.array([0, -0.3, 0.2, 0, 0, 0, 0, 0.2, -0.2]), "II": -0.15 * (np.arange(9) > 0)}


def lognormal_pareto(rng, sigma=0.6, index=1.3):
    split = rng.gamma(10, 1e5)
    k = index * sigma
    body = sigma * np.sqrt(2 * np.pi) * np.exp(k**2 / 2) * stats.norm.cdf(k)
    if rng.random() < body / (body + 1 / index):
        return split * np.exp(sigma * (stats.truncnorm.rvs(-np.inf, k, random_state=rng) - k))
    return split * (1 + rng.pareto(index))


FIRSTS = {
    "lognormal": lambda rng: rng.lognormal(14, 0.7),
    "pareto": lambda rng: 2e6 * rng.pareto(2),
    "generalised-pareto": lambda rng: 3e5 * rng.gamma(8) / rng.gamma(1.5),
    "skew-lognormal": lambda rng: np.exp(stats.skewnorm.rvs(-6, 16, 1.3, random_state=rng)),
    "lognormal-pareto": lognormal_pareto,
}


def vector(rng, adjustments, ratios, structure="A", first=None, link="III"):
    position, correlation = pigeon.sub_vector(
        adjustments, ratios, structure, np.full(8, 0.35), 0.35, joint=first is None
    )
    factor = pigeon.SIGMA[position, None] * np.linalg.cholesky(correlation)
    z = stats.skewnorm.rvs(pigeon.DELTA[position], size=len(position), random_state=rng)
    values = pigeon.MU[position] + factor @ z
    if first:
        values[0] = np.log(FIRSTS[first](rng))
    return values + SLOPES.get(link, np.zeros(9))[position] * (values[0] - 14)


def report(truth, claims, model, **settings):
    table = br.compare(claims, model.replace(sampler=SAMPLER), seed=1, progress=False, **settings)
    others = table["elpd"].drop(truth)
    lead = table["elpd"][truth] - others.max()
    error = table["diff_se"][others.idxmax() if lead > 0 else truth]
    print(
        f"{next(iter(settings))} truly {truth}: leads {others.idxmax()} by {lead:.1f}",
        f"(s.e. {error:.1f})",
        flush=True,
    )


def of_the_paper(size, **form):
    return pigeon.portfolio(0, literal=False, size=size, draw_vector=partial(vector, **form))[0]


def paper():
    for truth in "ABC":
        report(truth, of_the_paper(0.3, structure=truth), pigeon.model(), structure=[*"ABC"])
    for truth in (links := ["I", "II", "III"]):
        model = pigeon.model(structure="A", first="lognormal")
        report(truth, of_the_paper(0.3, first="lognormal", link=truth), model, link=links)


def first():
    model = pigeon.model(structure="A", first="lognormal")
    for truth in FIRSTS:
        report(truth, of_the_paper(0.4, first=truth), model, first=list(FIRSTS))


def forward():
    for truth, form in {"A": {}, "B": {"by_last": -0.3}, "C": {"share_by_ratio": 1}}.items():
        report(truth, revisions.revised(0, **form)[0], revisions.model(), structure=[*"ABC"])
    for truth, slopes in (links := {"I": (0.7, 0.1, 0.4, 0), "II": (0.3,), "III": (0,)}).items():
        claims = revisions.revised(0, by_first=slopes)[0]
        report(truth, claims, revisions.model(structure="A"), link=list(links))


warnings.simplefilter("ignore", br.ReserveWarning)
for study in sys.argv[1:] or ["paper", "first", "forward"]:
    print(study)
    {"paper": paper, "first": first, "forward": forward}[study]()
