"""Competing waiting times: their likelihood, and the future of a claim that has waited."""

import numpy as np
import pytest
from helpers import (
    assert_mean,
    assert_moments,
    at_random_point,
    coarsened,
    loss_runs,
    one_draw,
    public_data,
    reduce,
    small_portfolio,
    table,
)
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.projection.closed_form import ClosedForm
from bayes_reserve.projection.simulation import Simulation

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
CLAIMS = table("""
    claim_id,accident_date,report_date,close_date
    A,2015-01-10,2015-02-01,2015-09-15
    B,2016-01-10,2016-02-01,2018-05-20
    C,2016-01-10,2017-03-10,
    D,2019-06-10,2019-12-20,
""")
MOVED = table("""
    claim_id,date,payment
    A,2015-02-01,100
    A,2015-02-12,100
    A,2015-09-15,300
    B,2016-04-10,200
    C,2018-01-01,500
""")
# The type of event that ends each wait (none, if the claim is open), in days and in months.
WAITS = [
    (0, 0, 0),
    (0, 11, 0),
    (1, 215, 7),
    (0, 69, 2),
    (2, 770, 25),
    (0, 297, 10),
    (None, 729, 23),
    (None, 11, 0),
]


def burr(median, shape, tail):
    return stats.burr12(shape, tail, scale=median / stats.burr12(shape, tail).median())


FAMILIES = {
    "lognormal": (["median", "sigma"], lambda median, sigma: stats.lognorm(sigma, scale=median)),
    "weibull": (["scale", "shape"], lambda scale, shape: stats.weibull_min(shape, scale=scale)),
    "gamma": (["mean", "shape"], lambda mean, shape: stats.gamma(shape, scale=mean / shape)),
    "burr": (["median", "shape", "tail"], burr),
    "exponential": (["mean"], lambda mean: stats.expon(scale=mean)),
}


def causes(family, point):
    names, make = FAMILIES[family]
    return [make(*values) for values in zip(*(point[f"renewal::{n}"] for n in names), strict=True)]


def first_is(event, waits, v):
    """The density of the earliest wait being of one type, at `v` years."""
    return np.prod(
        [each.pdf(v) if n == event else each.sf(v) for n, each in enumerate(waits)], axis=0
    )


@pytest.mark.parametrize("unit", ["D", "M"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_is_that_of_the_earliest_wait(family, unit):
    tables = [
        each.astype(dict.fromkeys(each.filter(like="date"), "M8[s]")) for each in (CLAIMS, MOVED)
    ]
    claims = br.read_claims(*(coarsened(each, unit) for each in tables), valuation_date=2019)
    model = br.ReserveModel(PLAIN, br.Renewal(family=family)).build(claims)
    ours, point = at_random_point(model, ["renewal::waits"])
    waits, per_year, expected = causes(family, point), 365.25 if unit == "D" else 12, 0.0
    share = (np.arange(4000) + 0.5) / 4000
    for event, *units in WAITS:
        whole = units[unit == "M"]
        if event is None:
            chance = first_is(None, waits, (whole + share) / per_year).mean()
        else:
            # Beyond 31 units, the block keeps a wait's bin: a sixteenth of its length.
            bins = reduce(br.ReserveModel(PLAIN), claims).arrival_cells.window.edges
            start, stop = bins[bins <= whole][-1], bins[bins > whole][0]
            lowest = max(start - 1, 0)
            u, du = lowest + (stop - lowest) * share**4, (stop - lowest) * 4 * share**3
            counted = np.clip(u - start + 1, 0, 1) - np.clip(u - stop + 1, 0, 1)
            chance = (first_is(event, waits, u / per_year) * counted * du).mean() / per_year
        expected += np.log(chance)
    if unit == "D":  # the four waits that follow a payment could not have ended on its day
        expected -= 4 * np.log((first_is(None, waits, share**4 / per_year) * 4 * share**3).mean())
    assert ours == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_open_claim_goes_on_from_the_time_it_has_waited(family):
    values = [[0.4, 0.9, 3.0], [0.7, 1.3, 0.9], [1.5, 0.8, 1.0]]
    draws = one_draw(
        **{f"renewal__{name}": v for name, v in zip(FAMILIES[family][0], values, strict=False)},
        **{
            "payments__median": [100],
            "payments__sigma": [0.5],
            "occurrence__rate": 5,
            "delay__mean": 1,
        },
    )
    waits = causes(family, {name: value[0] for name, value in draws.items()})

    def chances(waited, until=np.inf):
        each = [
            integrate.quad(lambda v, n=n: first_is(n, waits, v), waited, until)[0] for n in range(3)
        ]
        return np.array(each) / first_is(None, waits, waited)

    # After a payment, the wait starts with the next day.
    later, size = (
        np.mean([chances(day / 365) for day in (0.1, 0.5, 0.9)], axis=0),
        100 * np.exp(0.125),
    )
    cost = size * (later[0] + later[1]) / (1 - later[0])
    claims = br.read_claims(CLAIMS, MOVED, valuation_date=2019)
    simulation = Simulation(
        reduce(br.ReserveModel(PLAIN, br.Renewal(family=family)), claims), draws, 20_000, 1
    )
    reserves, waited = br.Reserves(simulation), [2 - 0.5 / 372, 11.5 / 372]
    assert_mean(reserves.draws("rbns"), sum(chances(w) @ [size + cost, size, 0] for w in waited))
    assert_mean(
        reserves.draws("ibnr") - chances(0) @ [size + cost, size, 0] * reserves.draws("ibnr_count"),
        0,
    )

    def moves_soon(chunk):
        moved = chunk.movements
        return np.bincount(moved.draw, (moved.claim == 2) & (moved.time < 2020.25)) > 0

    assert_mean(
        np.concatenate(list(simulation.map(moves_soon))), chances(waited[0], waited[0] + 0.25).sum()
    )


def test_exponential_waits_give_the_closed_forms_of_constant_hazards():
    claims, rates = br.read_claims(CLAIMS, MOVED, valuation_date=2019), np.array([2.0, 0.7, 0.3])
    shared = {
        "payments__median": [100],
        "payments__sigma": [0.5],
        "occurrence__rate": 5,
        "delay__mean": 1,
    }
    renewal = br.ReserveModel(PLAIN, br.Renewal(family="exponential"))
    draws = one_draw(**shared, renewal__mean=1 / rates)
    hazards = br.ReserveModel(PLAIN, br.Hazards(br.Renewal().payments, bands=[0]))
    exact = ClosedForm(
        reduce(hazards, claims), one_draw(**shared, hazards__rate=rates[::-1])
    ).reserves()
    total = exact.sel(kind="total", draw=0)
    simulated = br.Reserves(Simulation(reduce(renewal, claims), draws, 40_000, 1)).draws()
    assert_moments(simulated, total["mean"].item(), total["variance"].item())


def test_loss_runs_are_refused():
    portfolio = small_portfolio()
    runs = loss_runs(portfolio.claims, portfolio.transactions, ["2023-12-31", "2024-12-31"])
    with pytest.raises(br.InputError, match="need the date of each payment"):
        reduce(br.load_model("renewal-paper"), br.read_claims(runs, valuation_date=2024))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_fitted_exponential_waits_agree_with_constant_hazards(portfolio):
    moved = portfolio.transactions
    once = moved[
        ~(moved["status"] == "closed")
        .groupby(moved["claim_id"])
        .transform(lambda c: c.shift(fill_value=False).cummax())
    ]
    claims = br.read_claims(portfolio.claims.drop(columns="close_date"), once, valuation_date=2024)
    blocks = (
        br.Renewal(family="exponential"),
        br.Hazards(br.Renewal().payments, [0], reopen_cutoff=0),
    )
    one, other = (br.ReserveModel(PLAIN, block).fit(claims, seed=1) for block in blocks)
    rates = 1 / one._posterior["renewal::mean"], other._posterior["hazards::rate"][:, ::-1]
    assert rates[0].mean(axis=0) == pytest.approx(rates[1].mean(axis=0), rel=0.01)
    totals = [fit.reserves(seed=1).summary().loc["total", ["mean", "sd"]] for fit in (one, other)]
    assert totals[0].to_numpy() == pytest.approx(totals[1].to_numpy(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "date"), [("splice-1", "2019"), ("ausauto", "1996-08")])
@pytest.mark.study
def test_the_recipe_converges(name, date):
    files = sorted(public_data(name).glob("*.csv.gz"))
    claims = br.read_claims(*files, valuation_date=date)
    assert br.load_model("renewal-paper").fit(claims, seed=1).diagnostics.converged


@pytest.mark.parametrize(("growth", "warns"), [(1.0, False), (4.0, True)])
def test_payments_that_grow_with_age_are_flagged(growth, warns):
    portfolio = br.simulate_portfolio(claims_per_year=300, years=5, seed=0)
    moved = portfolio.transactions
    reported = moved["claim_id"].map(portfolio.claims.set_index("claim_id")["report_date"])
    size = np.random.default_rng(0).lognormal(7, 0.5, len(moved)) * (moved["payment"] > 0)
    moved = moved.assign(payment=size * growth ** ((moved["date"] - reported).dt.days > 200))
    claims = br.read_claims(portfolio.claims, moved, valuation_date=2024)
    warnings = reduce(br.load_model("renewal-paper"), claims).warnings
    assert ("likely far too low" in " ".join(warnings)) == warns
