"""The default's search for segments, and its screen for columns that give the outcome away."""

import numpy as np
import pandas as pd
import pytest
from books import END, Book, mean, quick_fit, run_dates
from helpers import at_random_point, reduce
from scipy import stats

import bayes_reserve as br
from bayes_reserve.blocks.segments.search import _chance_of_independence, search
from bayes_reserve.reserving.recipes import from_recipe, to_recipe

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

BOOK = Book.drawn(0)
COST, CLOSED = BOOK.paid(pd.Timestamp.max), BOOK.claims["close_date"] <= END
DAYS_OPEN = (BOOK.claims["close_date"].clip(upper=END) - BOOK.claims["report_date"]).dt.days
LOT = np.random.default_rng([0, 3]).random(len(COST))
ENDING = pd.Series(np.where(COST * (0.3 + LOT) > 8000, "court", "agreed"))


def two_lines(seed=0, count=500, years=5):
    injury = Book.drawn(seed + 1, count, years, 280, 600, 30_000, pace=0, line="injury")
    return Book.drawn(seed, 2000, delay=8, life=80, pace=0, line="damage") + injury


def found(claims):
    return search(claims, br.Arrivals().window(claims))


def with_noise(book, seed):
    rng, count = np.random.default_rng([seed, 3]), len(book.claims)
    columns = {f"of_{n}": rng.integers(0, n, count).astype(str) for n in (2, 7, 400)}
    return book.with_claims(
        **columns, age=rng.normal(size=count), ref=[f"x{n}" for n in range(count)]
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_line_is_used_and_noise_is_passed_over(seed):
    segments = found(with_noise(two_lines(seed), seed).listing())
    assert segments.arrivals == segments.development == ["line"] and not segments.classes
    assert segments.reasons[1].startswith("Passed over of_2, of_7, of_400, age, ref")


@pytest.mark.parametrize(
    "column",
    [
        ENDING.where(CLOSED),
        ENDING.where(CLOSED, "agreed"),
        ENDING.where(CLOSED & (LOT < 0.5)),
        COST.where(CLOSED, 0),
        pd.qcut(COST.rank(method="first"), 3, labels=list("abc")).astype(str),
        np.where(COST > 0, "accepted", "denied"),
        np.where((DAYS_OPEN > 300) & (LOT < 0.6), "sued", "not sued"),
    ],
)
@pytest.mark.parametrize("form", [Book.listing, Book.transactions])
def test_a_column_that_is_filled_in_as_a_claim_develops_is_passed_over(column, form):
    segments = found(form(BOOK.with_claims(kind=column)))
    assert not segments.development and not segments.arrivals
    assert "If it is known at the report" in segments.reasons[0]


def test_a_column_with_a_history_counts_as_first_recorded():
    book = two_lines()
    runs = pd.concat(
        book._standing(day).assign(evaluation_date=day) for day in run_dates(("2019", "QE"))
    ).drop(columns=["close_date", "case_reserve"])
    is_old = runs["evaluation_date"] - runs["report_date"] > pd.Timedelta(days=200)
    runs["line"] = runs["line"].mask(is_old & (runs["claim_id"] % 5 == 0), "injury")
    claims = br.read_claims(runs, valuation_date=END)
    model = br.load_model()._choose(claims)[0]
    first = model._classified(claims).profiles["line_at_first"]
    true = book.claims["line"][claims.current["claim_id"].astype(int)]
    assert first.tolist() == true.tolist() != claims.covariates["line"].tolist()
    assert "line_at_first" in model.development.formula


def test_hundreds_of_levels_become_a_few_classes_that_a_recipe_keeps():
    rng = np.random.default_rng([0, 3])
    broker, effect = rng.integers(0, 320, 5000), rng.normal(0, 0.6, 320)
    columns = {"Broker (name)": np.char.add("b", broker.astype(str))}
    claims = Book.drawn(0, 5000, size=2500 * np.exp(effect[broker]), pace=0, **columns).listing()
    model = br.load_model()._resolve(claims)
    assert from_recipe(to_recipe(model)) == model
    classes = model._reduce(claims).claims.profiles["Broker_name_class"]
    true = pd.Series(effect[broker[claims.current["claim_id"].astype(int)]])
    assert classes.nunique() == 5
    assert true.groupby(classes).transform("mean").corr(true) > 0.85


@pytest.mark.parametrize(
    ("rows", "first", "last"),
    [("accident_date > '2023-04'", 2023.25, 2024), ("accident_date < '2022-04'", 2019, 2022.25)],
)
def test_a_line_that_starts_or_stops_is_on_the_books_only_meanwhile(rows, first, last):
    book = two_lines(count=1200)
    claims = book.only(book.claims.eval(f"line == 'damage' or {rows}")).listing()
    volume = reduce(br.load_model(), claims).arrival_cells.occurrence.volume
    assert volume.sum(axis=1) == pytest.approx([5, last - first], abs=0.15)


@pytest.mark.parametrize("name", ["C", "draw", "trend", "Line of Business", "a`b"])
def test_any_name_will_do_for_a_segment(name):
    book = two_lines()
    claims = Book(book.claims.rename(columns={"line": name}), book.payments).listing()
    (segment,) = reduce(br.load_model(), claims).segments
    assert segment == name if " " in name else segment.endswith("_class")


def test_one_setting_turns_the_search_off():
    model = br.load_model().replace(development=br.Automatic(segments=False))
    chosen, reasons = model._choose(two_lines().listing())
    assert chosen.arrivals == model.arrivals and not chosen.development.formula
    assert "No segments were looked for" in reasons[-1]


def test_exposure_that_lacks_a_segment_does_not_stop_the_default():
    exposure = pd.DataFrame(
        {"start_date": ["2018"], "end_date": "2023", "exposure": 1, "line": "damage"}
    )
    claims = br.read_claims(two_lines().listing().to_frame(), valuation_date=END, exposure=exposure)
    chosen, reasons = br.load_model()._choose(claims)
    assert not chosen.arrivals.delay.formula and "no exposure" in reasons[-1]


def test_a_tilted_delay_raises_the_cumulative_hazard_to_a_power():
    claims, delay = two_lines().listing(), br.Delay(periods=3, formula="line", tilt=True)
    model = br.ReserveModel(br.Arrivals(br.Occurrence("constant"), delay), None)
    ours, point = at_random_point(model.build(claims), ["arrivals::delays"])
    cells, draws = reduce(model, claims).arrival_cells, {k: np.array([v]) for k, v in point.items()}
    flat = {name: 0 * value for name, value in draws.items() if name.endswith("line_effect")}
    tilted, plain = (delay.probabilities(cells.delay, each)[0] for each in (draws, draws | flat))
    hazards = [-np.log1p(-each.cumsum(axis=1)[:, :30]) for each in (tilted, plain)]
    power, stretch = (np.exp(point[f"delay::{name}line_effect"])[:, None] for name in ("tilt_", ""))
    np.testing.assert_allclose(hazards[0], hazards[1] ** power / stretch, rtol=1e-6)
    seen = (tilted @ cells.window.seen.T)[cells.groups.of_profile, cells.window.period]
    own = tilted[cells.groups.of_profile, cells.window.delay_bin]
    assert ours == pytest.approx(np.log(own / seen).sum())


def test_each_segment_has_its_own_state_at_report():
    claims = two_lines().loss_runs(run_dates(("2019", "YE")))
    block = br.Markov(br.Payments("gamma"), states=br.States(), formula="line")
    reduced = reduce(br.ReserveModel(development=block), claims)
    cells, rows = reduced.development_cells, claims.running.drop_duplicates("claim")
    entry = reduced.development.entry(cells, np.zeros(len(claims)), np.arange(len(claims)))[0]
    for source, is_open in rows["open"].groupby(entry):
        own = cells.moves.source == source
        counts = cells.experience.destinations.counts[own]
        assert counts[cells.is_open[cells.moves.target[own]]].sum() == is_open.sum()
    assert stats.chi2_contingency(pd.crosstab(entry, rows["open"].to_numpy())).pvalue < 1e-9


@pytest.mark.slow
def test_a_slow_and_dear_line_gets_its_ibnr(tmp_path):
    fit = quick_fit(two_lines().listing())
    true = (500 * 280 * 30_000 + 2000 * 8 * 2500) / (5 * 365.25)
    assert mean(fit, "ibnr") == pytest.approx(true, rel=0.25)
    assert fit.segments == ("line",) and "Used line" in " ".join(fit.choices)
    assert fit.verdict.reproduces


@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (6, 4)])
def test_the_test_for_a_drifting_mix_is_scipys(shape):
    counts = np.random.default_rng(0).poisson(8, shape) + 1
    assert _chance_of_independence(counts) == pytest.approx(stats.chi2_contingency(counts).pvalue)
