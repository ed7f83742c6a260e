"""Waiting times that follow a claim's history: their likelihood, wait by wait, and their future."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from books import Book, mean, quick_fit
from helpers import assert_mean, at_random_point, coarsened, reduce
from scipy import stats
from waiting import book_of, exact_reserve

import bayes_reserve as br
from bayes_reserve.projection.simulation import Simulation
from bayes_reserve.reserving.recipes import from_recipe, to_recipe

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
RATES = (2.0, 0.7, 0.3)
EXPONENTIAL = [stats.expon(scale=1 / rate) for rate in RATES]
AGES, WAITS, COUNTS = (0, 0.5, 1.5), (0, 0.25, 1), (0, 1, 3)
BLOCK = br.Renewal(
    br.Payments("gamma"), "free", history=True, bands=AGES, wait_bands=WAITS, payment_counts=COUNTS
)
BOOK = book_of(EXPONENTIAL, 0, 60, years=3).with_claims(line=list("ab") * 30)


@cache
def ledger(form):
    if form == "listing":  # every other open claim has a case reserve
        return BOOK.listing(case_reserve=BOOK.estimates(0) * (np.arange(60) % 2))
    if form == "Y":
        return BOOK._read(coarsened(BOOK.claims, "Y"), coarsened(BOOK.payments, "Y"))
    return BOOK.by_month() if form == "M" else BOOK.transactions()


@cache
def at_a_point(block, form):
    """The reduced model, its development's log-likelihood in PyMC, and the parameters there."""
    model = br.ReserveModel(PLAIN, block)
    built = model.build(ledger(form))
    blocks = ("renewal::", "payments::", "outstanding::")
    total, point = at_random_point(
        built, [p.name for p in built.potentials if p.name.startswith(blocks)]
    )
    return reduce(model, ledger(form)), total, {name: np.array([v]) for name, v in point.items()}


def pointwise(block, form):
    reduced, _, draws = at_a_point(block, form)
    return reduced.development.pointwise(reduced.development_cells, draws)


def band(starts, value):
    return np.searchsorted(starts, value, side="right") - 1


def hazards(family, draws, made, age, v):
    """By type of event, the hazard at the waits `v` of a claim with some history."""
    own = {name.removeprefix("renewal::"): value[0] for name, value in draws.items()}
    log = own["payments_made_effect"][:, band(COUNTS, made)]
    log = log + own["age_at_payment_effect"][:, band(AGES, age)] * (made > 0)
    if family == "free":
        by_wait = own["time_since_payment_effect" if made else "time_waited_effect"]
        return np.exp(log[:, None] + by_wait[:, band(WAITS, v)]) / own["mean"][:, None]
    wait = stats.weibull_min(own["shape"][:, None], scale=own["scale"][:, None])
    return np.exp(log[:, None] + wait.logpdf(v) - wait.logsf(v))


def densities(family, draws, made, age, start, stop, steps=2000):
    """Waits, and the chance that each type comes first at each, given that none came by `start`."""
    edges = start + (stop - start) * np.linspace(0, 1, steps + 1) ** 3
    v = (edges[1:] + edges[:-1]) / 2
    rise = hazards(family, draws, made, age, v) * np.diff(edges)
    total = rise.sum(axis=0)
    return v, rise / total * np.exp(total - total.cumsum()) * -np.expm1(-total)


def waits_by_hand(form):
    """Type of event, length in units, payments made and age at the start. Open claims come last."""
    ended, unfinished, end = [], [], BOOK.end.to_period(form)
    for claim in BOOK.claims[BOOK.claims["report_date"] <= BOOK.end].itertuples():
        paid = BOOK.payments["date"][BOOK.payments["claim_id"] == claim.claim_id]
        paid = paid[paid <= BOOK.end].dt.to_period(form)
        events = [(0, date) for date in (paid.unique() if form == "D" else paid)]
        closed, report = claim.close_date.to_period(form), claim.report_date.to_period(form)
        if closed > end:
            events.append((None, end))
        elif events and events[-1][1] == closed:
            events[-1] = (1, closed)
        else:
            events.append((2, closed))
        start = report
        for made, (event, date) in enumerate(events):
            wait = event, (date - start).n, made, (start - report).n
            (unfinished if event is None else ended).append(wait)
            start = date
    return ended + unfinished


@pytest.mark.parametrize(
    ("family", "form", "tolerance"),
    # The midpoint rule is out by a twelfth of the squared hazard of a month, or less.
    [("free", "D", 0.003), ("weibull", "D", 0.003), ("free", "M", 0.03)],
)
def test_each_wait_has_the_chance_of_its_bin_under_its_history(family, form, tolerance):
    block = replace(BLOCK, family=family)
    (reduced, _, draws), ours = at_a_point(block, form), pointwise(block, form)["waits"][0]
    per_year, edges = 365.25 if form == "D" else 12, reduced.arrival_cells.window.edges
    expected = []
    for event, units, made, age in waits_by_hand(form):
        start, stop = (
            (units + 1, np.inf) if event is None else edges[band(edges, units) + np.arange(2)]
        )
        longest = (units + 1 if event is None else stop) / per_year
        # Past a month's middle, the age is in the band that starts with it.
        v, chance = densities(family, draws, made, age / per_year + 1e-9, 0, longest)

        def reaching(edge, v=v):
            return np.clip(v * per_year - edge + 1, 0, 1)

        def survives(edge, chance=chance, reaching=reaching):
            return 1 - chance.sum(axis=0) @ (1 - reaching(edge))

        own = (
            survives(start) if event is None else chance[event] @ (reaching(start) - reaching(stop))
        )
        expected.append(np.log(own / (survives(1) if made and form == "D" else 1)))
    assert ours == pytest.approx(expected, abs=tolerance)


FORMS = {
    "paper": (br.Renewal(), "D"),
    "paper by line": (br.Renewal(br.Payments("gamma"), "burr", formula="line"), "M"),
    "paper listing": (br.Renewal(), "listing"),
    "free alone": (replace(BLOCK, history=False), "D"),
    "history": (BLOCK, "D"),
    "history by month": (BLOCK, "M"),
    "history by line and year": (replace(BLOCK, family="lognormal", formula="line"), "Y"),
    "history listing": (replace(BLOCK, family="weibull", formula="line"), "listing"),
    "recipe": (br.load_model("renewal").development, "D"),
    "recipe listing": (br.load_model("renewal").development, "listing"),
}


@pytest.mark.parametrize("name", FORMS)
def test_the_pointwise_terms_add_up_to_the_likelihood_and_are_the_papers(name):
    block, form = FORMS[name]
    terms = pointwise(block, form)
    assert sum(each.sum() for each in terms.values()) == pytest.approx(at_a_point(block, form)[1])
    papers = pointwise(br.Renewal(), form)
    assert {k: v.shape for k, v in terms.items()} == {k: v.shape for k, v in papers.items()}


def test_a_history_without_effect_gives_the_papers_terms():
    paper, block = br.Renewal(family="weibull"), replace(BLOCK, family="weibull")
    reduced, _, draws = at_a_point(block, "D")
    draws = draws | {name: 0 * draws[name] for name in draws if name.endswith("_effect")}
    timings = [reduce(br.ReserveModel(PLAIN, b), reduced.claims) for b in (block, paper)]
    ours, theirs = (each.development_cells.timing.pointwise(draws) for each in timings)
    assert ours == pytest.approx(theirs, abs=0.003)


@pytest.mark.parametrize("family", ["free", "weibull"])
def test_the_next_event_and_its_payment_follow_the_claims_history(family):
    reduced, _, draws = at_a_point(replace(BLOCK, family=family), "D")
    simulation = Simulation(reduced, draws, 6000, 1)
    moved = pd.concat(
        simulation.map(lambda c: pd.DataFrame(vars(c.movements)).groupby(["draw", "claim"]).head(1))
    )
    standing, now = reduced.development_cells.standing, reduced.development_cells.now
    unfinished = [wait for wait in waits_by_hand("D") if wait[0] is None]
    assert len({band(COUNTS, made) for _, _, made, _ in unfinished}) == len(COUNTS)

    own = {name.removeprefix("payments::"): value[0] for name, value in draws.items()}
    for claim, waited, (_, _, made, age) in zip(
        standing.claim, standing.waited, unfinished, strict=True
    ):
        v, chance = densities(family, draws, made, age / 365.25, waited, waited + 60)
        first = moved[moved["claim"] == claim]
        assert_mean(
            first["time"].clip(upper=now + 1),
            chance.sum(axis=0) @ np.minimum(now + v - waited, now + 1)
            + (1 - chance.sum()) * (now + 1),
        )
        assert_mean(first["state"], chance[1:].sum())
        log = own["claim_age_effect"][0][:, band(AGES, age / 365.25 + v)]
        log = log + own["payments_made_effect"][0][:, band(COUNTS, made), None]
        assert_mean(first["amount"], (chance[:2] * own["mean"][:, None] * np.exp(log)).sum())


def test_a_listings_open_claim_costs_as_at_the_ages_at_which_it_may_close():
    block = replace(BLOCK, payments=br.Payments("exponential"))
    reduced, _, draws = at_a_point(block, "listing")
    cells, own = reduced.development_cells, {k.split("::")[1]: v[0] for k, v in draws.items()}
    costs, size = (
        cells.open_costs,
        draws["payments::mean"][0] * np.exp(own["claim_age_effect"][0, 0]),
    )
    ours, kind = costs.means(np, cells.timing.values(draws), size[None, costs.cell])
    for age, cost in zip(
        pd.Series(costs.outstanding.age).groupby(kind).mean(), ours[0], strict=True
    ):
        v = age + (np.arange(200_000) + 0.5) / 2000
        rate = np.exp(own["time_waited_effect"][:, band(WAITS, v)]) / draws["renewal::mean"].T
        chance = rate[0] * np.exp(-rate.sum(axis=0).cumsum() / 2000) / 2000
        assert cost == pytest.approx(chance @ size[band(AGES, v)], rel=0.003)

    draws = draws | {"outstanding::unreserved": 0 * draws["outstanding::unreserved"]}
    reserves = br.Reserves(Simulation(reduced, draws, 4000, 1))
    assert_mean(reserves.draws("rbns"), own["adequacy"] * reduced.claims.audit.case_reserves)


@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
def test_the_recipe_finds_the_reserve_under_constant_hazards():
    book = book_of(EXPONENTIAL, 0, 10_000, years=4, sigma=0.5)
    fit = quick_fit(book.transactions(), "renewal", arrivals=PLAIN)
    assert mean(fit) == pytest.approx(exact_reserve(book, RATES, years=4), rel=0.05)


def test_the_data_choose_classes_in_which_claims_still_close():
    claims = Book.drawn(0, 300).transactions()
    model = br.load_model("renewal")._resolve(claims)
    assert from_recipe(to_recipe(model)) == model == model._resolve(claims)
    block, table = model.development, claims.running.query("payment > 0")
    made = table.groupby("claim").size().reindex(claims.current.index, fill_value=0)
    assert len(block.payment_counts) > 3
    assert (made[~claims.current["open"]] >= block.payment_counts[-1]).sum() >= 20
    plain = replace(block, history=False, bands=None).resolve(claims)
    assert block.bands[:-3] == plain.bands


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_only_gamma_payments_are_made_robust(family):
    block = br.load_model("renewal").development
    block = replace(block, payments=replace(block.payments, family=family))
    cells = reduce(br.ReserveModel(PLAIN, block), ledger("D")).development_cells
    assert list(cells.payments.fixed) == ["shape"] * (family == "gamma")


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"wait_bands": [1, 0.5]}, "wait_bands must be rising waits"),
        ({"payment_counts": [0, 1.5]}, "rising whole numbers"),
        ({"payment_counts": [3, 1]}, "rising whole numbers"),
        ({"payment_counts": 3}, "rising whole numbers"),
        ({"history": "yes"}, "history"),
        ({"robust": "yes"}, "robust"),
    ],
)
def test_faulty_settings_are_named(settings, fault):
    with pytest.raises(br.InputError, match=fault):
        br.Renewal(**settings)
