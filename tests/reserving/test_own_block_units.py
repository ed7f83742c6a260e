"""A user's own block declares the units of its variables."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytest

import bayes_reserve as br

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

ARRIVALS = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
SAMPLER = br.Sampler(draws=50, tune=50, chains=2, retry=False)


@dataclass(frozen=True)
class LumpSum(br.Development):
    name = "lump-sum"
    # Undeclared, the ending "_sd" would pass for a log scale.
    parameter_units: ClassVar = {"lump::cost_sd": "euros", "lump::thousands": "thousand euros"}

    def reduce(self, claims):
        return br.Cells(claims=claims)

    def build(self, cells, priors: br.Priors):
        cost = priors.variable("lump::cost_sd", br.Prior("LogNormal", mu=9, sigma=1), "Spread")
        pm.Deterministic("lump::thousands", cost / 1000)
        pm.HalfNormal("lump::paid", cost, observed=cells.claims.to_frame()["paid"].abs() + 1)

    def simulate(self, cells, draws, new: br.NewClaims, rng):
        claim = len(cells.claims) + np.arange(len(new.draw))
        amount = np.abs(rng.normal(0, draws["lump::cost_sd"][new.draw]))
        return br.Movements(new.draw, claim, new.report_time, amount, np.ones(len(claim)))


@pytest.fixture(scope="module")
def few():
    return br.simulate_portfolio(claims_per_year=40, years=3, seed=0).read()


def fitted(development, claims):
    model = br.ReserveModel(ARRIVALS, development, sampler=SAMPLER)
    return model.fit(claims, seed=1, progress=False)


def test_the_units_reach_the_summary_and_the_report_of_a_saved_fit(few, tmp_path):
    fitted(LumpSum(), few).save(tmp_path / "fit.nc")
    fit = br.load_fit(tmp_path / "fit.nc")
    assert fit.summary("lump::")["unit"].to_dict() == LumpSum.parameter_units
    assert fit.summary("delay::")["unit"].tolist() == ["years"]
    fit.report(tmp_path, fit.reserves(20, seed=1))
    assert "Spread (euros)" in (tmp_path / "report.html").read_text("utf-8")


def test_the_parts_of_a_blend_keep_their_units(few):
    fit = fitted(br.Blend({"one": LumpSum(), "two": LumpSum()}, weights=(1, 1)), few)
    units = fit.summary("cost_sd")["unit"].to_dict()
    assert units == {"one::lump::cost_sd": "euros", "two::lump::cost_sd": "euros"}


@pytest.mark.parametrize(
    ("units", "message"),
    [({"lump::cost": "euros"}, "Did you mean 'lump::cost_sd'"), ({"lump::cost_sd": 1}, "type str")],
)
def test_a_faulty_declaration_is_refused_before_sampling(few, units, message, monkeypatch):
    monkeypatch.setattr(LumpSum, "parameter_units", units)
    with pytest.raises(br.InputError, match=message):
        br.ReserveModel(ARRIVALS, LumpSum()).build(few)
