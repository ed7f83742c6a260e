"""The exhibits of a reserve review, against published figures and sums worked by hand."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import FIXTURES, small_portfolio
from outputs import Markup, sheet_table, unsampled_fit

import bayes_reserve as br
from bayes_reserve.claims.triangles import to_chainladder
from bayes_reserve.quarter_end.earned_premium import read_premium
from bayes_reserve.quarter_end.review import Review
from bayes_reserve.quarter_end.review_tables import sections
from bayes_reserve.rendering import html
from bayes_reserve.rendering.document import Document, Section
from bayes_reserve.rendering.tables import Chart, Table
from bayes_reserve.rendering.workbook import workbook
from bayes_reserve.validation.chain_ladder import munich, to_ultimate

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

DRAWS = 20


@pytest.fixture(scope="module")
def saved():
    return br.load_fit(FIXTURES / "fit-1-hazards.nc").reserves(DRAWS, seed=1)


@pytest.fixture(scope="module")
def premium(saved):
    years = saved.summary("accident_year").index
    return pd.Series(np.linspace(4e5, 6e5, len(years)), years)


@pytest.fixture(scope="module")
def exhibits(saved, premium):
    return Review(saved, premium=premium)


def futures(reserves):
    """Every draw's simulated payments, with their claim's accident date."""
    paid = []
    for scenario in map(reserves.scenario, range(DRAWS)):
        accident = scenario.claims.set_index("claim_id")["accident_date"]
        rows = scenario.transactions[scenario.transactions["simulated"]]
        paid.append(rows.join(accident, on="claim_id"))
    return pd.concat(paid)


def as_triangle(values):
    origins = pd.period_range("2001", periods=len(values), freq="Y")
    return pd.DataFrame(values, origins, 12 * np.arange(1, len(values) + 1))


def sample(name):
    import chainladder

    return [as_triangle(values) for values in chainladder.load_sample(name).values[0]]


def factors_of(values):
    ages = range(1, len(values))
    return np.array([values[:-age, age].sum() / values[:-age, age - 1].sum() for age in ages])


def as_workbook(parts):
    document = Document("Review", "", [Section(*each) for each in parts.items() if each[1]])
    figures = pd.DataFrame(dict.fromkeys(["basis", "discounted", "by", "group", "kind"], ("a",)))
    return io.BytesIO(workbook(document, figures))


def test_merz_and_wuthrichs_own_example():
    table = to_ultimate(*sample("mw2008"))
    figures = table.iloc[-1][["increase", "one_year_error", "error"]]
    assert figures.round().tolist() == [2_237_826, 81_081, 108_401]
    # With one step to go, the year is the whole run-off.
    assert table["one_year_error"][1] == pytest.approx(table["error"][1])
    assert (table["one_year_error"][2:] < table["error"][2:]).all()


def drawn_triangles(kind):
    """Paid and incurred, with what real triangles have: nil cells, recoveries, and a dead end."""
    rng, count = np.random.default_rng(0), 6
    paid, case = rng.gamma(2, 50, (count, count)), rng.gamma(3, 40, (count, count))
    if kind == "nil at first":
        paid[1::2, 0] = 0
    elif kind == "recoveries":
        paid[:, 2:] -= paid[:, :2].mean(axis=1, keepdims=True) / 2 + 30
        paid[:, 0] += 200
    elif kind == "run off":
        paid[:, 3:] = 0
    is_known = np.add.outer(range(count), range(count)) < count
    both = paid.cumsum(axis=1), paid.cumsum(axis=1) + case
    return [as_triangle(np.where(is_known, each, np.nan)) for each in both]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["plain", "nil at first", "recoveries", "run off"])
def test_the_chain_ladder_is_that_of_the_chainladder_package(kind):
    import chainladder as cl

    paid = drawn_triangles(kind)[0]
    developed = cl.Development(sigma_interpolation="mack").fit_transform(to_chainladder(paid, "a"))
    model, table = cl.MackChainladder().fit(developed), to_ultimate(paid)
    ultimate, error = (
        np.nan_to_num(each.values[0, 0, :, -1]) for each in (model.ultimate_, model.mack_std_err_)
    )
    np.testing.assert_allclose((table["latest"] + table["increase"])[:-1], ultimate)
    in_all = model.total_mack_std_err_.to_numpy().item()
    np.testing.assert_allclose(table["error"], [*error, in_all], atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_nil", [False, True])
def test_munich_is_that_of_the_chainladder_package(has_nil):
    import chainladder as cl

    incurred, paid = (each.copy() for each in sample("mcl"))
    if has_nil:
        paid.iloc[2, 0] = 0
    both = to_chainladder(paid, "paid")
    both["incurred"] = to_chainladder(incurred, "incurred")
    both = cl.Development(sigma_interpolation="mack").fit_transform(both)
    theirs = cl.MunichAdjustment(("paid", "incurred"), fillna=True).fit(both)
    np.testing.assert_allclose(munich(paid, incurred), theirs.munich_full_triangle_[:, 0, 0, :, -1])


def test_an_oldest_year_with_nothing_paid_leaves_the_others_their_errors():
    paid = drawn_triangles("plain")[0]
    paid.iloc[0] = 0.0
    table = to_ultimate(paid)
    assert (table["error"][3:] > table["one_year_error"][3:]).all()


def test_munich_closes_the_gap_between_paid_and_incurred_in_quarg_and_macks_example():
    incurred, paid = sample("mcl")
    plain = [to_ultimate(each).iloc[-1][["latest", "increase"]].sum() for each in (paid, incurred)]
    on_paid, on_incurred = munich(paid, incurred).sum(axis=1)
    assert plain[0] < on_paid < on_incurred < plain[1]
    assert on_incurred - on_paid < (plain[1] - plain[0]) / 2


def test_munich_is_refused_where_it_has_nothing_to_go_on():
    paid = sample("mcl")[1]
    with pytest.raises(br.InputError, match="varies too little"):
        munich(paid, paid * (1 + 1e-13))
    with pytest.raises(br.InputError, match="some paid"):
        munich(paid.mul([1] * 6 + [0], axis=0), paid)


def test_the_ultimates_are_the_ledger_plus_the_reserve(exhibits, saved, premium):
    table, frame = exhibits.ultimates(), saved._claims.to_frame()
    by_year, years = frame.groupby(frame["accident_date"].dt.year), table.iloc[:-1]
    paid, model = by_year["paid"].sum(), saved.summary("accident_year")
    count = by_year.size() + model["ibnr_count"]
    expected = {
        "incurred": paid + by_year["case_reserve"].sum(),
        "ultimate": paid + model["mean"],
        "ultimate_q95": paid + model["q95"],
        "average_cost": (paid + model["mean"]) / count,
        "loss_ratio": (paid + model["mean"]) / premium,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(years[name], values, err_msg=name)
    assert table.loc["all", "ultimate_q95"] == pytest.approx(paid.sum() + saved.value_at_risk(0.95))
    assert table.loc["all", "loss_ratio"] == pytest.approx(years["ultimate"].sum() / premium.sum())


def test_the_paid_triangle_is_completed_by_the_simulated_payments(exhibits, saved):
    full, known, rows = exhibits.triangle(), saved._claims.triangle().to_numpy(), futures(saved)
    for n, origin in enumerate(full.index.astype(int)):
        own, latest = rows[rows["accident_date"].dt.year == origin], known[n, -1 - n]
        later = [own["payment"][own["date"].dt.year <= origin + a].sum() for a in range(len(full))]
        expected = np.where(np.isnan(known[n]), latest + np.array(later) / DRAWS, known[n])
        np.testing.assert_allclose(full.iloc[n], [*expected, latest + own["payment"].sum() / DRAWS])


def test_a_sample_of_the_draws_gives_the_timing_and_all_give_the_ultimate(reserves, monkeypatch):
    monkeypatch.setattr("bayes_reserve.projection.run_off_timing._CHUNKS", 2)
    exhibits = Review(reserves)
    full, ultimates = exhibits.triangle().to_numpy(), exhibits.ultimates().iloc[:-1]
    np.testing.assert_allclose(full[:, -1], ultimates["ultimate"])
    counts = exhibits.triangle("reported")["ultimate"]
    np.testing.assert_allclose(counts, ultimates["ultimate_count"])
    monkeypatch.setattr("bayes_reserve.projection.run_off_timing._CHUNKS", 1000)
    np.testing.assert_allclose(full, Review(reserves).triangle(), rtol=0.03)


def test_incurred_has_an_ultimate_but_no_invented_case_reserves(exhibits, saved):
    full = exhibits.triangle("incurred")
    np.testing.assert_array_equal(full.iloc[:, :-1], saved._claims.triangle("incurred"))
    np.testing.assert_allclose(full["ultimate"], exhibits.ultimates()["ultimate"][:-1])
    assert exhibits.factors("incurred")["model"][:-1].isna().all()


def test_the_factors(exhibits, saved):
    table, full = exhibits.factors(), exhibits.triangle().to_numpy()
    ladder = factors_of(saved._claims.triangle().to_numpy())
    np.testing.assert_allclose(table["chain_ladder"], [*ladder, 1])
    assert table["chain_ladder_to_ultimate"][12] == pytest.approx(ladder.prod())
    assert table["model"][24] == pytest.approx(full[-2:, 2].sum() / full[-2:, 1].sum())
    assert table["model_to_ultimate"][12] == pytest.approx(full[-1, -1] / full[-1, 0])


@pytest.mark.parametrize("measure", ["paid", "incurred"])
def test_the_methods_on_premium_match_their_formulas(exhibits, saved, premium, measure):
    values, prefix = saved._claims.triangle(measure).to_numpy(), "incurred_" * (measure != "paid")
    latest, table = np.fliplr(values).diagonal(), exhibits.methods().iloc[:-1]
    share = 1 / np.cumprod([1, *factors_of(values)[::-1]])
    older, premium = slice(len(values) // 2), premium.to_numpy()
    ratios = {
        "bornhuetter_ferguson": (latest / share)[older].sum() / premium[older].sum(),
        "cape_cod": latest.sum() / (premium * share).sum(),
    }
    for name, ratio in ratios.items():
        expected = latest + ratio * premium * (1 - share) - table["to_date"]
        np.testing.assert_allclose(table[prefix + name], expected, atol=1e-6)
        assert f"{ratio:.1%}" in " ".join(table.attrs["notes"])


def test_a_year_without_premium_has_no_loss_ratio_and_stops_the_methods(saved, premium):
    exhibits = Review(saved, premium=premium[1:])
    assert exhibits.ultimates()["loss_ratio"].isna().tolist()[:: len(premium)] == [True, True]
    assert "With three years" in exhibits.methods().attrs["notes"][0]
    assert "cape_cod" not in exhibits.methods()
    assert "premium for every year" in exhibits.methods().attrs["notes"][-1]


def test_a_mid_year_review_counts_its_years_back_from_the_valuation():
    portfolio = small_portfolio()
    fit = unsampled_fit(br.load_model("hazards-paper"), portfolio.read().as_of("2024-06"))
    reserves = fit.reserves(DRAWS, seed=1)
    years = reserves.summary("accident_year").index
    premium = pd.Series(1000.0, years).mask(years == 2024, 500.0)
    exhibits, rows = Review(reserves, premium=premium, loss_ratio=0.7), futures(reserves)
    full = exhibits.triangle()
    assert full["ultimate"].sum() == pytest.approx(exhibits.ultimates().loc["all", "ultimate"])
    rows = rows.query("accident_date >= '2023-07-01' and date < '2025-07-01'")
    assert np.diff(full.loc["to 2024-06", [12, 24]]) == pytest.approx(rows["payment"].sum() / DRAWS)
    unpaid = 1 - 1 / exhibits.factors()["chain_ladder_to_ultimate"][12]
    expected = 0.7 * (500 + 1000 * 184 / 365) * unpaid
    assert exhibits.methods().loc["to 2024-06", "bornhuetter_ferguson"] == pytest.approx(expected)


def test_a_young_book_of_counts_has_frequencies_and_says_what_it_lacks():
    portfolio = small_portfolio()
    year = portfolio.read().to_frame()["accident_date"].min().year
    exposure = pd.DataFrame({"start_date": [year, year + 1], "end_date": [year, year + 1]})
    claims = br.read_claims(
        portfolio.claims,
        portfolio.transactions,
        exposure=exposure.assign(exposure=[200.0, 365.0]),
        valuation_date=f"{year + 1}-03-31",
    )
    exhibits = Review(unsampled_fit(br.load_model("ibnr-count"), claims).reserves(DRAWS, seed=1))
    table = exhibits.ultimates()
    np.testing.assert_allclose(table["frequency"], table["ultimate_count"] / [200, 90, 290])
    with pytest.raises(br.InputError, match="has no amounts"):
        exhibits.triangle("paid")
    parts = sections(exhibits, name_claims=True)
    assert [part.title for part in parts["Development"][1:]] == ["Reported claims: triangle"]
    assert "needs 3 origin periods" in parts["Chain ladder"][0]


def test_the_claims_furthest_from_their_case_reserves():
    saved = br.load_fit(FIXTURES / "fit-1-hazards.nc").reserves(DRAWS, seed=1, inflation=0.1)
    exhibits = Review(saved)
    held = saved._claims.to_frame().query("status == 'open'").set_index("claim_id")["case_reserve"]
    mean = futures(saved).groupby("claim_id")["payment"].sum().reindex(held.index).fillna(0) / DRAWS
    furthest = (mean - held).sort_values(key=abs, ascending=False)[:5]
    assert exhibits.against_case_reserves(5)["difference"].to_dict() == pytest.approx(
        furthest.to_dict()
    )


def test_claims_are_named_only_on_request(exhibits):
    name = exhibits.against_case_reserves(1).index[0]
    for name_claims in (False, True):
        parts = [p for own in sections(exhibits, name_claims=name_claims).values() for p in own]
        assert (name in Markup(html.fragment(parts)).texts) == name_claims


def test_premium_is_read_as_people_write_it(tmp_path):
    (file := tmp_path / "premium.csv").write_text(
        "Accident year;Earned premium\n2024;2.000,50\n2023;1.000,00\nTotal;3.000,50\n"
    )
    assert read_premium(file).to_dict() == {2023: 1000.0, 2024: 2000.5}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"premium": {1990: 1.0}}, "but the accident years are"),
        ({"premium": {"soon": 1.0}}, "is not a year"),
        ({"premium": {2024: -1.0}}, "not an amount above zero"),
        ({"premium": pd.Series([1.0, 2.0], [2024, 2024])}, "given twice"),
        ({"premium": pd.DataFrame({"year": [2024]})}, "one column headed 'premium'"),
        ({"premium": {}}, "has no rows"),
        ({"premium": "absent.csv"}, "no such file"),
        ({"premium": 5}, "amounts by accident year"),
        ({"loss_ratio": 0.7}, "needs a premium"),
        ({"premium": {2024: 1.0}, "loss_ratio": 70}, "such as 0.7"),
    ],
)
def test_bad_premium_is_refused(saved, settings, message):
    with pytest.raises(br.InputError, match=message):
        Review(saved, **settings)


def test_the_workbooks_charts_read_their_tables_and_its_headings_have_room(exhibits):
    book = openpyxl.load_workbook(as_workbook(sections(exhibits, name_claims=False)))
    sheet, table = book["Ultimates"], exhibits.ultimates()
    for series, name in zip(sheet._charts[0].series, ["paid", "incurred", "ultimate"], strict=True):
        cells = sheet[series.val.numRef.f.partition("!")[2].replace("$", "")]
        assert [cell.value for (cell,) in cells] == pytest.approx(table[name][:-1].tolist())
    sheet = book["Chain ladder"]
    heading = next(c for row in sheet for c in row if c.value == "Incurred Bornhuetter-Ferguson")
    assert sheet.row_dimensions[heading.row].height >= 30


def test_a_waterfalls_bars_span_its_steps_even_across_zero():
    steps = pd.DataFrame({"item": list("abcde"), "amount": [10.0, -14.0, -2.0, 9.0, 3.0]})
    table = Table("Walk", steps, has_total=True, chart=Chart("waterfall", ["amount"]))
    file = as_workbook({"Movement": [table]})
    assert "xl/charts/chart1.xml" in zipfile.ZipFile(file).namelist()
    book = openpyxl.load_workbook(file)
    assert sheet_table(book, "Movement", "Walk")["Amount"].tolist() == steps["amount"].tolist()
    rows = np.array([row[1:8] for row in book["Chart workings"].values][-5:], dtype=float)
    low, high = rows[:, 0] + rows[:, 2::2].sum(axis=1), rows[:, 0] + rows[:, 1::2].sum(axis=1)
    assert (low.tolist(), high.tolist()) == ([0, -4, -6, -6, 0], [10, 10, -4, 3, 3])
