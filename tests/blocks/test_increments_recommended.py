"""What the recommended increments add to Larsen's model: closing, the tail and shared risk."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from books import Book, run_dates
from calibration_increments import template
from helpers import assert_mean, at_random_point, random_parameters, reduce
from scipy import special, stats

import bayes_reserve as br
from bayes_reserve.blocks.increments.late_development import Fading
from bayes_reserve.projection.simulation import Simulation

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
RECOMMENDED = br.load_model("increments-paid").development
LARGE, EDGES, FIRST_YEAR, END = 4000.0, (1000.0, 3000.0), 2021, 2024
BLOCK = replace(RECOMMENDED, large=LARGE, bands=EDGES, gross=False)  # so that totals also fall
TERMS = ["outcome::trials", "ordinary::amounts", "large::amounts"]


@pytest.fixture(scope="module")
def claims():
    return template(300)


@pytest.fixture(scope="module")
def steps(claims):
    """Each claim's years, and the one after the record, worked out from its movements."""
    rows, running = [], claims.running
    for claim, own in claims.to_frame().reset_index(drop=True).iterrows():
        moved, accident = running[running["claim"] == claim], own["accident_date"].year
        before, status, report = 0.0, "open", own["report_date"].year
        for year in range(report, END + 2):
            known = moved[moved["last"].dt.year <= year]
            after = max(round(known["payment"].sum(), 2), 0.0)
            closed = len(known) > 0 and not known["open"].iloc[-1]
            source = "first" if year == report else "from positive" if before else "from zero"
            levels = {
                "accident_period": accident - FIRST_YEAR,
                "reporting_delay": report - accident,
                "development_period": (year - accident) * (year > report),
                "running_total": int(np.searchsorted([0, *EDGES], before)),
            }
            turns = closed == (status == "open")
            rows.append((claim, year, source, levels, status, turns, before, after))
            before = after
            status = "open" if not closed else "just closed" if status == "open" else "closed"
    columns = ["claim", "year", "source", "levels", "status", "turns", "before", "after"]
    return pd.DataFrame(rows, columns=columns)


class ByHand:
    """One step's distributions, read straight from labelled parameters."""

    TURNED = (("open", "closing"), ("closed", "reopening"), ("just closed", "reopening at once"))

    def __init__(self, coords, point, steps):
        self.coords, self.point = coords, point
        large = steps[(steps["after"] - steps["before"] > LARGE) & (steps["year"] <= END)]
        logs = [self.log_mean(step.source, step, step.turns) for step in large.itertuples()]
        self.centre = pd.Series(logs).groupby(large["source"].to_numpy()).mean()

    def linear(self, block, intercept, name, step, turns):
        row = self.coords[f"{block}_regression"].index(name)
        status = dict(self.TURNED)[step.status] if turns else step.status
        levels = step.levels | {"claim_status": self.coords[f"{block}_claim_status"].index(status)}
        total = np.log(self.point[f"{block}::{intercept}"][row])
        for effect, level in levels.items():
            values = self.point[f"{block}::{effect}_effect"][row]
            total += values[min(level, len(values) - 1)]
        return total

    def chance(self, name, step, turns=False):
        return special.expit(self.linear("outcome", "odds", name, step, turns))

    def turning(self, step):
        later = "closes" if step.status == "open" else "reopens"
        return self.chance("closes (first)" if step.source == "first" else later, step)

    def log_mean(self, name, step, turns):
        calendar = self.point["increments::calendar_effect"][min(step.year, END) - FIRST_YEAR]
        return self.linear("ordinary", "mean", name, step, turns) + calendar * (name != "decrease")

    def gamma(self, name, step, turns):
        shape = self.point["ordinary::shape"][self.coords["ordinary_regression"].index(name)]
        return shape, np.exp(self.log_mean(name, step, turns)) / shape

    def pareto(self, step, turns):
        index, source = self.point["large::index"], step.source
        above = self.log_mean(source, step, turns) - self.centre[source]
        scale = self.point["large::scale"][self.coords["large_source"].index(source)]
        return index, index * scale * np.exp(self.point["large::slope"] * above)

    def density(self, step):
        def chance(name):
            return self.chance(name, step, step.turns)

        def gamma(name, amount, limit):
            shape, scale = self.gamma(name, step, step.turns)
            blur = np.exp((1 - shape) * 0.02**2 / 2)
            mass = special.gammainc(shape, limit / scale)
            return stats.gamma.pdf(amount, shape, scale=scale) * blur / mass

        change, rises = step.after - step.before, chance(f"increase ({step.source})")
        status = self.turning(step) if step.turns else 1 - self.turning(step)
        if change > 0.005:
            large = chance(f"large ({step.source})")
            if change > LARGE:
                index, scale = self.pareto(step, step.turns)
                return status * rises * large * stats.lomax.pdf(change, index, LARGE, scale)
            return status * rises * (1 - large) * gamma(step.source, change, LARGE)
        stays = chance("no change") if step.before else 1
        if change > -0.005:
            return status * (1 - rises) * stays
        falls, partial = status * (1 - rises) * (1 - stays), chance("partial decrease")
        if step.after == 0:
            return falls * (1 - partial)
        return falls * partial * gamma("decrease", np.log(step.before / step.after), np.inf)

    def mean(self, step, turns, growth, ceiling):
        """Of the change, given what the status does."""
        rises, large, stays, partial = (
            self.chance(name, step, turns)
            for name in (
                f"increase ({step.source})",
                f"large ({step.source})",
                "no change",
                "partial decrease",
            )
        )
        shape, scale = self.gamma(step.source, step, turns)
        head = special.gammainc([shape + 1, shape], LARGE / scale)
        ordinary = shape * scale * head[0] / head[1]
        index, scale = self.pareto(step, turns)
        capped = LARGE + scale / (index - 1) * (1 - (1 + (ceiling - LARGE) / scale) ** (1 - index))
        shape, scale = self.gamma("decrease", step, turns)
        lost = (1 - stays) * (1 - partial * (1 + scale) ** -shape) * step.before
        return rises * growth * ((1 - large) * ordinary + large * capped) - (1 - rises) * lost


def pointwise(model, claims, point):
    reduced, draws = reduce(model, claims), {name: np.array([v]) for name, v in point.items()}
    return reduced.development.pointwise(reduced.development_cells, draws)["increments"][0]


def test_each_claims_likelihood_is_the_sum_over_its_years(claims, steps):
    model = br.ReserveModel(PLAIN, BLOCK)
    built = model.build(claims)
    total, point = at_random_point(built, TERMS)
    hand, past = ByHand(built.coords, point, steps), steps[steps["year"] <= END]
    expected = np.bincount(past["claim"], np.log([hand.density(s) for s in past.itertuples()]))
    assert total == pytest.approx(expected.sum())
    assert pointwise(model, claims, point) == pytest.approx(expected)


@pytest.mark.parametrize(
    "block",
    [
        br.Increments(),
        br.Increments(large=0, status=False, accident="trend", formula="line"),
        replace(RECOMMENDED, formula="line"),
        replace(RECOMMENDED, amounts="incurred", calendar=br.Calendar(24)),
    ],
    ids=["paper", "paper without status", "paid", "incurred"],
)
def test_every_form_has_the_same_observations_and_they_sum_to_its_likelihood(block):
    book = Book.drawn(0, 400, line=np.resize(["motor", "home"], 400)).reserved(0)
    claims = book.loss_runs(run_dates(("2020", "YE")))  # some claims join late
    model = br.ReserveModel(PLAIN, block)
    total, point = at_random_point(model.build(claims), TERMS[: 2 + (block.large != 0)])
    found = pointwise(model, claims, point)
    assert (len(found), found.sum()) == (len(claims), pytest.approx(total))


def test_next_years_payments_have_the_models_mean(claims, steps):
    calendar = br.Calendar(inflation=0.25)
    model = br.ReserveModel(PLAIN, replace(BLOCK, calendar=calendar, ceiling=1, tail=None))
    draws = random_parameters(model, claims) | {
        "large::index": np.array([0.8]),  # only the ceiling keeps the mean finite
        "increments::calendar_walk_sd": np.array([1e-3]),
        "increments::calendar_shock_sd": np.array([1e-7]),
    }
    hand = ByHand(model.build(claims).coords, {k: v[0] for k, v in draws.items()}, steps)
    terms, expected = (1.25, (steps["after"] - steps["before"]).max()), 0.0
    for step in steps[steps["year"] > END].itertuples():
        if step.levels["accident_period"]:  # the oldest are settled
            chance = hand.turning(step)
            expected += chance * hand.mean(step, True, *terms)
            expected += (1 - chance) * hand.mean(step, False, *terms)
    reduced = reduce(model, claims)
    reserves = br.Reserves(Simulation(reduced, draws, 6000, 1))
    assert_mean(reserves.draws("rbns", until=END + 1), expected)
    assert np.isinf(reduced.development.tail_index(reduced.development_cells, draws)).all()


def test_assumed_inflation_replaces_the_calendars_trend(claims):
    model = br.ReserveModel(PLAIN, replace(BLOCK, calendar=br.Calendar(inflation=0.1)))
    reduced, draws = reduce(model, claims), random_parameters(model, claims)
    times, cells = END + np.array([1.2, 2.9]), reduced.development_cells
    own = reduced.development.inflation(cells, draws, np.zeros(2, np.int32), times, END + 1)
    assert own == pytest.approx(1.1 ** np.array([0.5, 1.5]))


@pytest.fixture(scope="module")
def steady():
    return Book.drawn(0, 300, years=4, life=900).transactions()


@pytest.mark.parametrize(("grain", "per_year"), [("year", 1), ("quarter", 4)])
@pytest.mark.parametrize("closing", [0.02, 0.6])
def test_the_tail_pays_until_claims_close(steady, grain, per_year, closing):
    """With level rates an open claim pays the same in each of a geometric number of periods."""
    block = replace(RECOMMENDED, grain=grain, large=0, periods=1, tail=0.3, calendar=None)
    model = br.ReserveModel(PLAIN, block)
    reduced = reduce(model, steady)
    draws = {
        k: v * (not k.endswith("_effect")) for k, v in random_parameters(model, steady).items()
    }
    names = reduced.development_cells.outcomes.predictors.names
    odds = [closing / (1 - closing) if name == "closes" else 1.0 for name in names]
    draws |= {
        "outcome::odds": np.array([odds]),
        "ordinary::mean": 0 * draws["ordinary::mean"] + 100,
    }
    periods = 1 / max(closing, 1 - 0.7 ** (1 / per_year))
    paid = br.Reserves(Simulation(reduced, draws, 2000, 1)).draws("rbns")
    assert_mean(paid, steady.current["open"].sum() * periods * 100 / 2)
    assert not any("settled" in warning for warning in reduced.warnings)


def test_without_closings_there_is_no_tail_and_a_warning_says_so(steady):
    model = br.ReserveModel(PLAIN, replace(RECOMMENDED, status=False, periods=1))
    reduced = reduce(model, steady)
    reserves = br.Reserves(Simulation(reduced, random_parameters(model, steady), 5, 1))
    assert (reserves.draws("rbns") == 0).all()
    assert any("takes every claim as settled" in warning for warning in reduced.warnings)


def test_only_movement_that_was_dying_away_fades():
    fading = Fading.of(np.arange(5), 4, 1, 3)
    halving, doubling = 0.5 ** np.arange(8), 2.0 ** np.arange(8)
    factors = np.array([[halving, doubling, halving, doubling, halving]])
    found = fading.extended(factors[..., :5], np.array([1, 1, -1, -1, 0]))[0]
    held = factors[0][:, np.minimum(np.arange(8), 4)]
    assert found == pytest.approx(np.array([halving, held[1], held[2], doubling, held[4]]))
    assert Fading.of(np.array([0, 1, 3]), 5, 4, 2).levels.tolist() == [
        0,
        1,
        1,
        2,
        2,
        2,
        3,
        3,
        3,
        3,
        4,
    ]


def test_a_source_with_only_large_increases_keeps_the_papers_scale():
    ids = np.arange(400)
    years = {"accident_date": 2021 + ids % 3, "report_date": 2021 + ids % 3}
    first = pd.DataFrame({"claim_id": ids, "date": 2021 + ids % 3, "payment": 100.0 + ids})
    later = first[:31].assign(date=first["date"] + 1, payment=first["payment"] * 100)
    table = pd.DataFrame({"claim_id": ids, **years, "status": "open"})
    claims = br.read_claims(table, pd.concat([first, later]), valuation_date=2024)
    priors = br.ReserveModel(PLAIN, replace(RECOMMENDED, large=5000)).priors(claims).index
    assert ("large::scale" in priors, "large::slope" in priors) == (True, False)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tail": 5}, "yearly chance of closing"),
        ({"tail": -0.1}, "tail"),
        ({"ceiling": 0.5}, "1 or more"),
        ({"by_closing": "yes"}, "by_closing"),
        ({"large_by_mean": 2}, "large_by_mean"),
        ({"calendar": 12}, "Calendar"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(br.InputError, match=message):
        br.Increments(**settings)


def test_paid_increments_leave_recoveries_to_their_own_block():
    book = Book.drawn(1, 300)
    claims = book.recovering(0).transactions()
    apart = reduce(br.load_model("increments-paid"), claims)
    assert apart.restated.current["paid"].sum() == pytest.approx(book.paid(book.end).sum())
    assert apart.recovery_cells.counts.sum() == (claims.movements["payment"] < 0).sum()
    net = reduce(br.ReserveModel(development=br.Increments(gross=True)), claims)
    assert net.recovery_cells is None
    assert (net.restated.movements["payment"] < 0).any()
