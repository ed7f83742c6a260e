"""Listings: what open claims have paid and are reserved at, and closed claims without a date."""

from itertools import pairwise

import numpy as np
import pytest
from books import END, Book, mean, quick_fit
from helpers import assert_mean, at_random_point, random_parameters, reduce
from outputs import Markup, assert_outputs_agree, unsampled_fit
from scipy import integrate, stats

import bayes_reserve as br
from bayes_reserve.blocks.chains.listing_costs import cost_ahead
from bayes_reserve.claims.history import ages
from bayes_reserve.distributions.maths import ARRAYS
from bayes_reserve.projection.simulation import Simulation

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

PLAIN = br.Arrivals(br.Occurrence("constant"), br.Delay("exponential"))
STARTS = np.array([0, 0.5, 1.5])
MODEL = br.ReserveModel(PLAIN, br.Hazards(br.Payments("gamma"), STARTS))


def reserved(book, seed=0, adequacy=1.25):
    return book.with_claims(case_reserve=book.estimates(seed, adequacy))


def by_quadrature(starts, closing, value, first, last=np.inf):
    """The mean of a value by band, over the ages at closing of a claim that is open at `first`."""

    def density(age):
        years = np.diff(np.clip([*starts, np.inf], first, age))
        band = np.searchsorted(starts, age, "right") - 1
        return closing[band] * np.exp(-closing @ years) * value[band]

    edges = np.clip([*starts, np.inf], first, last)
    return sum(integrate.quad(density, a, b)[0] for a, b in pairwise(edges))


def tables(model, claims, point):
    """The chain's bands, and by band the rates of nil and paid closings and the mean payment."""
    reduced = reduce(model, claims)
    cells = reduced.development_cells
    chain = reduced.development.chain(cells, {k: np.array([v]) for k, v in point.items()})
    return cells, chain.starts, *chain.rate[0, 0].T, chain.size[0, 0, :, 0]


def test_the_cost_ahead_agrees_with_quadrature():
    closing, cost, at = np.array([3, 0.4, 1]), np.array([10, 50, 20.0]), np.array([0, 0.5, 0.7, 9])
    ours = cost_ahead(ARRAYS, closing[None], cost[None], STARTS, np.zeros(4, int), at)
    assert ours == pytest.approx([by_quadrature(STARTS, closing, cost, age) for age in at])


def test_the_log_density_of_open_claims_one_by_one():
    book = reserved(Book.drawn(0, 500))
    claims = book.listing(case_reserve=book.claims["case_reserve"] * (book.claims.index % 4 > 0))
    ours, point = at_random_point(MODEL.build(claims), ["outstanding::costs"])
    cells, starts, nil, paying, size = tables(MODEL, claims, point)
    cost, seen = size[:, 0] * paying / (nil + paying), cells.outstanding
    ahead = np.array([by_quadrature(starts, nil + paying, cost, age) for age in seen.age])
    rows = claims.to_frame().query("status == 'open'")
    effect = point["outstanding::claim_age_effect"][seen.cell]
    by_reserve = point["outstanding::adequacy"] * np.exp(effect) * rows["case_reserve"]
    without = point["outstanding::unreserved"][seen.cell] * ahead
    ultimate = rows["paid"] + np.where(seen.reserve > 0, by_reserve, without)
    ratio = np.bincount(seen.cell, ultimate) / np.bincount(seen.cell, ahead)
    normal = stats.norm(-seen.variance / 2, np.sqrt(seen.variance))
    expected = (normal.logpdf(np.log(ratio)) - normal.logpdf(normal.mean())).sum()
    assert ours == pytest.approx(expected, rel=0.01)  # a band's claims count at their mean age


def test_the_log_density_of_undated_closings_one_by_one():
    claims = Book.drawn(0, 150).loss_runs([END])
    ours, point = at_random_point(MODEL.build(claims), ["payments::undated_sizes"])
    cells, starts, nil, paying, _ = tables(MODEL, claims, point)
    band = np.searchsorted(STARTS, starts, "right") - 1
    cost = point["payments::mean"] * np.exp(point["payments::claim_age_effect"][0, 0, band])
    share, shape, expected = paying / (nil + paying), point["payments::shape"], 0
    for age, row in zip(ages(claims), claims.to_frame().itertuples(), strict=True):
        if row.status == "closed" and row.paid > 0 and age > 0.1:
            whole, chance = (
                by_quadrature(starts, nil + paying, v, 0, age) for v in (cost * share, share)
            )
            expected += stats.gamma(shape, scale=whole / chance / shape).logpdf(row.paid)
    assert cells.undated and ours == pytest.approx(expected, abs=0.1)  # cohorts share an age


@pytest.mark.parametrize(
    "block",
    [
        MODEL.development,
        br.Hazards(br.Payments("splice", formula="line"), [0], formula="line"),
        br.Renewal(br.Payments("gamma")),
    ],
)
def test_an_open_claim_pays_its_case_reserve_times_the_adequacy(block):
    claims = reserved(Book.drawn(0, 150, pace=0, line=list("abc") * 50)).listing()
    model = MODEL.replace(development=block)
    draws = random_parameters(model, claims) | {"outstanding::adequacy": np.array([1.3])}
    reserves = br.Reserves(Simulation(reduce(model, claims), draws, 4000, 1))
    assert_mean(reserves.draws("rbns"), 1.3 * claims.audit.case_reserves)


def test_closed_forms_say_that_they_leave_case_reserves_out():
    fit = unsampled_fit(MODEL, reserved(Book.drawn(0, 100, pace=0)).listing())
    with pytest.warns(br.ReserveWarning, match="by their age alone"):
        assert fit.closed_form.reserves()["mean"].sel(kind="rbns").min() > 0


@pytest.fixture(scope="module")
def short():
    """Each claim's cost is settled from the start. Its case reserve is a third too low."""
    book = Book.drawn(1, 2500, life=450, size=9000, pace=0)
    claims, cost = book.claims, book.payments["payment"]
    lived = (END - claims["report_date"]) / (claims["close_date"] - claims["report_date"])
    advance = (cost * lived.clip(0, 1) * (lived < 1)).round(2)
    book = book.with_payments(
        book.payments.assign(date=END, payment=advance), book.payments.assign(payment=-advance)
    )
    book = reserved(book, adequacy=1.5)
    return book, quick_fit(book.listing())


@pytest.mark.slow
def test_closed_claims_show_that_case_reserves_fall_short(short):
    book, fit = short
    assert mean(fit, "rbns") == pytest.approx(book.outcome("rbns"), rel=0.2)
    adequacy = fit.summary("outstanding::adequacy").iloc[0]
    assert 1 < adequacy["q05"] < 1.5 < adequacy["q95"]
    each = fit.claim_reserves(draws=600, seed=1)
    assert each["mean"].corr(each["case_reserve"]) > 0.95


@pytest.mark.slow
def test_the_adequacy_takes_a_prior_and_is_reported(short, tmp_path):
    prior = br.Prior("LogNormal", mu=np.log(1.1), sigma=0.001)
    fit = quick_fit(short[1].claims, priors={"outstanding::adequacy": prior})
    fit.report(tmp_path, fit.reserves(200, seed=1))
    assert_outputs_agree(tmp_path)
    shown = Markup.of(tmp_path / "report.html").table("Adequacy of the case reserves").iloc[0]
    assert (shown["Prior"], shown["Mean"]) == (repr(prior), "1.10")


@pytest.mark.slow
def test_without_closing_dates_slow_claims_still_cost_more():
    book = reserved(Book.drawn(0, 3000, life=300))
    fit = quick_fit(book.loss_runs([END]))
    by_age = fit.idata["posterior"]["payments::claim_age_effect"].mean(["chain", "draw"]).squeeze()
    assert by_age[-1] - by_age[0] > np.log(2)
    assert mean(fit) == pytest.approx(book.outcome(), rel=0.25)
