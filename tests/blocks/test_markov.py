import chains
import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_recovered,
    at_random_point,
    loss_runs,
    random_parameters,
    reduce,
    small_portfolio,
)
from scipy import stats

import bayes_reserve as br
from bayes_reserve.claims.dates import clock, clock_after

PLAIN = br.Arrivals(br.Occurrence("constant", exposure=False), br.Delay("exponential"))
YEAR_ENDS = pd.date_range("2020", "2024-12-31", freq="YE")


def by_stage(**settings):
    development = br.Markov(br.Payments("gamma"), states=br.States("stage"), **settings)
    return br.ReserveModel(PLAIN, development)


def tables_at(model, claims, point):
    """The intensity, and the payment's distribution, of each move by name."""
    reduced = reduce(model, claims)
    cells = reduced.development_cells
    chain = reduced.development.chain(cells, {k: np.array([v]) for k, v in point.items()})
    names = [name.split()[-1] for name in cells.states] + ["start"]
    moves = {
        (names[s], names[t], kind >= 0): (move, s, e, kind)
        for move, (s, e, t, kind) in enumerate(zip(*cells.moves[:4], strict=True))
    }
    return chain, names, moves


@pytest.mark.parametrize("in_steps", [False, True])
def test_the_log_density_claim_by_claim(in_steps):
    table, moved = chains.ledger_of(chains.EXAMPLE_3, 150)
    moved = moved[moved["date"] < "2025"].drop_duplicates(["claim_id", "date"])
    runs = loss_runs(table, moved, YEAR_ENDS)
    claims = br.read_claims(*([runs] if in_steps else [table, moved]), valuation_date=2024)
    model = by_stage(bands=[0, 2])
    ours, point = at_random_point(model.build(claims), ["markov::events", "payments::sizes"])
    chain, names, moves = tables_at(model, claims, point)
    if in_steps:
        paid = runs["paid"] - runs.groupby("claim_id")["paid"].shift(fill_value=0)
        moved = runs.assign(payment=paid.round(8), age=runs.groupby("claim_id").cumcount() + 0.5)
    else:
        noon = (clock(moved["date"]) + clock_after(moved["date"])) / 2
        moved = moved.assign(
            noon=noon,
            age=noon - pd.Series(noon, moved.index).groupby(moved["claim_id"]).transform("first"),
        )

    def rates(state, band):
        return chain.rate[0, 0, band] * chain.state_rate[0, names.index(state)]

    def dose(state, start, end):
        years = np.diff(np.clip([0, 2, 99], start, end))
        return sum(rates(state, band).sum() * years[band] for band in range(2))

    expected = 0
    for _, rows in moved.groupby("claim_id"):
        state, age = "start", 0.0
        for row in rows.itertuples():
            band, moves_now = int(row.age >= 2), row.stage != state or row.payment > 0
            if moves_now:
                move, _, event, kind = moves[state, row.stage, row.payment > 0]
            if state != "start" and in_steps:
                total = rates(state, band).sum()
                expected += (
                    np.log(-np.expm1(-total) * rates(state, band)[event] / total)
                    if moves_now
                    else -total
                )
            elif state != "start":
                expected += np.log(rates(state, band)[event]) - dose(state, age, row.age)
            if row.payment > 0:
                mean, shape = (chain.size[0, 0, band, kind] * chain.move_size[0, move])[:2]
                expected += stats.gamma(shape, scale=mean / shape).logpdf(row.payment)
            state, age = row.stage, row.age
        if not in_steps:
            expected -= dose(state, age, age + 2025 - row.noon)
    assert ours == pytest.approx(expected)


def test_destinations_are_dirichlet_multinomial():
    claims, model = small_portfolio(claims_per_year=200).read(), br.load_model("markov")
    ours, point = at_random_point(model.build(claims), ["markov::moves"])
    seen = reduce(model, claims).development_cells.experience.destinations
    odds = np.exp(np.r_[0, point["markov::move_weight"]][seen.traits].sum(axis=1))
    strength, expected = point["markov::move_strength"], 0
    draws = {name: np.repeat([value], 3000, axis=0) for name, value in point.items()}
    draws["markov::move_strength"] += np.arange(3000) * 1e-9
    drawn = seen.probabilities(draws).mean(axis=0)
    for row in np.unique(seen.row):
        counts, alpha = seen.counts[seen.row == row].astype(int), odds[seen.row == row]
        alpha = strength * alpha / alpha.sum()
        assert drawn[seen.row == row] == pytest.approx(
            (alpha + counts) / (alpha + counts).sum(), abs=0.015
        )
        if counts.sum():  # the order of the moves is known, so leave out the multinomial factor
            orders = stats.multinomial.logpmf(
                counts, counts.sum(), np.ones(len(counts)) / len(counts)
            )
            expected += stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum())
            expected -= orders + counts.sum() * np.log(len(counts))
    assert ours == pytest.approx(expected)


def test_states_come_from_bands_of_balances():
    claims = small_portfolio().read()
    states = br.States(case_reserve=[5000], paid=[0, 10_000], payments=[1])
    cells = reduce(br.ReserveModel(development=br.Markov(states=states)), claims).development_cells
    frame = claims.to_frame().assign(state=np.array(cells.states)[cells.reported.state])
    assert ((frame["state"] == "closed") == (frame["status"] == "closed")).all()
    frame = frame.query("status == 'open'")
    assert (
        frame["state"].str.contains("case_reserve >5,000") == (frame["case_reserve"] > 5000)
    ).all()
    assert (frame["state"].str.contains("paid <=0; payments <=1") == (frame["paid"] == 0)).all()


def test_claims_older_than_the_first_loss_run_join_there():
    runs = loss_runs(*chains.ledger_of(chains.EXAMPLE_3), YEAR_ENDS[2:])
    reduced = reduce(by_stage(), br.read_claims(runs, valuation_date=2024))
    old = runs[(runs["evaluation_date"] == YEAR_ENDS[2]) & (runs["report_date"] < "2022")]
    assert f"{len(old)} claims are older than the first loss run" in reduced.warnings[0]
    fitted = reduced.development_cells.payments.sums["amount"].sum()
    assert fitted == pytest.approx(reduced.claims.audit.paid_to_date - old["paid"].sum())


@pytest.mark.parametrize(
    ("states", "layout", "message"),
    [
        (br.States(), "listing", "use the hazards model"),
        (br.States("stag"), "transactions", "Did you mean 'stage'"),
        (br.States(case_reserve=[100]), "transactions", "no history of case reserves"),
    ],
)
def test_what_states_cannot_be_made_from_is_refused(states, layout, message):
    claims = br.read_claims(*chains.ledger_of(chains.EXAMPLE_3, 50), valuation_date=2024)
    claims = (
        br.read_claims(claims.to_frame(), valuation_date=2024) if layout == "listing" else claims
    )
    with pytest.raises(br.InputError, match=message):
        random_parameters(br.ReserveModel(development=br.Markov(states=states)), claims)


@pytest.mark.slow
def test_known_intensities_and_payments_are_recovered():
    claims = br.read_claims(*chains.ledger_of(chains.EXAMPLE_3, 10_000), valuation_date=2024)
    model = by_stage(bands=[0, 1])
    fit = model.fit(claims, seed=1)
    assert fit.diagnostics.converged
    chain = fit.model.development.chain(fit._reduced.development_cells, fit._posterior)
    _, _, moves = tables_at(model, claims, {name: v[0] for name, v in fit._posterior.items()})
    for source in ("small", "large"):
        for target, rate, mean in chains.EXAMPLE_3[source]:
            move, state, event, kind = moves[source, target, mean > 0]
            factor = chain.state_rate[:, state, event] * chain.choice[:, move]
            assert_recovered(chain.rate[:, 0, :, event] * factor[:, None], rate, precision=0.1)
            if mean:
                assert_recovered(
                    chain.size[:, 0, :, kind, 0] * chain.move_size[:, move, :1], mean, precision=0.1
                )


@pytest.mark.slow
def test_yearly_loss_runs_hide_several_moves_and_still_give_the_reserve():
    tables = chains.ledger_of(chains.EXAMPLE_3, 6000)
    fit = by_stage().fit(br.read_claims(loss_runs(*tables, YEAR_ENDS), valuation_date=2024), seed=1)
    assert fit.diagnostics.converged
    true = np.linalg.solve([[1.8, -0.3], [-0.4, 0.9]], [200 + 600, 400 + 6000 + 4000])
    fitted = fit.closed_form.claim([1])["mean"].sel(state=["open small", "open large"], age=1)
    assert_recovered(fitted.to_numpy(), true, precision=0.06)


@pytest.mark.slow
def test_one_open_state_agrees_with_hazards(claims):
    payments = br.Payments("gamma")
    blocks = (
        br.Hazards(payments, [0, 0.5, 1.5], smooth=True),
        br.Markov(payments, [0, 0.5, 1.5], states=br.States()),
    )
    hazards, markov = (
        br.ReserveModel(PLAIN, block).fit(claims, seed=1).prediction_error() for block in blocks
    )
    assert markov["mean"].to_numpy() == pytest.approx(hazards["mean"], rel=0.02)
    assert markov["prediction_sd"].to_numpy() == pytest.approx(hazards["prediction_sd"], rel=0.05)


@pytest.mark.slow
def test_thirty_states_fit_and_rank_the_open_claims(claims, portfolio):
    model = br.load_model("markov")
    fit = model.replace(
        development=br.Markov(br.Payments("gamma"), states=br.States(case_reserve=8, paid=4))
    ).fit(claims, seed=1)
    assert fit.diagnostics.converged
    table = fit.claim_reserves()
    assert (
        len(table) == claims.audit.open_claims and len(fit._reduced.development_cells.states) >= 30
    )
    true = portfolio.transactions.query("date >= '2025'").groupby("claim_id")["payment"].sum()
    assert stats.spearmanr(table["mean"], true.reindex(table.index, fill_value=0)).statistic > 0.6
