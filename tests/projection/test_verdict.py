"""Whether the model reproduces the ledger."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from books import END, Book, quick_fit, run_dates
from helpers import FIXTURES, reduce
from outputs import unsampled_fit

import bayes_reserve as br
from bayes_reserve.projection.ledger_figures import BY_YEAR, CHECKS, _Frame, compared
from bayes_reserve.validation import experience

pytestmark = pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")

BOOK = Book.drawn(0, 600)


def figures(claims):
    seen = _Frame.of(reduce(br.load_model("hazards-paper"), claims), 0).observed()
    return {name: value.item() for (_, name), value in seen.items()}


def test_the_figures_are_the_ledgers_own_however_it_is_recorded():
    seen, claims = figures(BOOK.transactions()), BOOK.claims.query("report_date <= @END")
    paid = BOOK.payments.query("date <= @END").merge(claims)
    age = paid["date"].dt.year - paid["report_date"].dt.year
    expected = {
        "open claims aged 1 to 2 years": claims.eval(
            "report_date.dt.year == 2022 and close_date > @END"
        ).sum(),
        "paid on accidents of 2021": paid["payment"][paid["accident_date"].dt.year == 2021].sum(),
        "paid at the age of 3 to 5 years": paid["payment"][age >= 3].sum(),
        "paid in the last year": paid["payment"][paid["date"] >= "2023"].sum(),
        "claims closed in the last year": claims["close_date"].between("2023", END).sum(),
        "paid on the 3 largest claims": BOOK.paid(END).nlargest(3).sum(),
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected)
    assert figures(BOOK.by_month()) == pytest.approx(seen)
    assert figures(BOOK.loss_runs(run_dates(("2019", "YE")))) == pytest.approx(seen)


@pytest.mark.slow
def test_a_sound_fit_passes_every_check(fit):
    assert fit.verdict.reproduces and not fit.verdict.misses
    assert tuple(fit.verdict.table.index.unique("check")) == CHECKS
    assert "reproduces the ledger" in repr(fit) and "reproduces the ledger" in fit._repr_html_()


@pytest.mark.slow
def test_a_misfit_is_named_with_its_figure_and_a_remedy():
    book = Book.drawn(0, 1500)
    age = book.payments["date"] - book.payments["claim_id"].map(book.claims["report_date"])
    growing = book.payments.assign(payment=book.payments["payment"] * (0.2 + age.dt.days / 200))
    block = br.Hazards(br.Payments("gamma", by_age=False))
    verdict = quick_fit(
        Book(book.claims, growing).transactions(), "hazards-paper", development=block
    ).verdict
    miss = next(miss for miss in verdict.misses if miss.startswith("Paid at the age of"))
    assert "in the ledger, but" in miss and "Try payments by age" in miss
    assert "NOT reproduce" in repr(verdict)
    assert json.loads(json.dumps(verdict.to_dict()))["reproduces"] is False


def test_the_replays_do_not_depend_on_threads_and_keep_what_each_claim_paid(monkeypatch):
    fit = br.load_fit(FIXTURES / "fit-1-hazards.nc")
    monkeypatch.setattr(
        "bayes_reserve.projection.ledger_figures._CLAIMS_PER_CHUNK", 7 * len(fit.claims)
    )
    found = []
    for cores in (1, 3):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        found.append(compared(fit._reduced, fit._posterior, 30, 1))
    np.testing.assert_equal(*map(tuple, found))
    _, drawn, paid = found[0]
    np.testing.assert_allclose(paid[0], np.sort(fit._reduced.restated.current["paid"]))
    by_year = [values for (check, _), values in drawn.items() if check == BY_YEAR]
    np.testing.assert_allclose(paid[1:].sum(axis=1), sum(by_year))
    assert len(np.unique(sum(by_year))) == 30
    counts = experience.replayed_large_claims(paid)
    assert counts.drawn[4, 9:].sum() == (paid[5] >= counts.edges[9]).sum()
    assert counts.observed[9:].sum() == (paid[0] >= counts.edges[9]).sum() > 0


def test_a_model_without_payment_dates_says_how_little_was_checked():
    verdict = br.load_fit(FIXTURES / "fit-1-increments.nc").verdict
    assert len(verdict.table) == 1 and "dates no payments" in repr(verdict)


def test_an_own_block_that_cannot_replay_claims_still_has_a_fit_to_show():
    @dataclass(frozen=True)
    class Forward(br.Development):
        name = "forward only"

        def reduce(self, claims):
            return br.Cells(claims=claims)

        def build(self, cells, priors):
            pass

        def simulate(self, cells, draws, new, rng):
            if np.any(new.report_time < cells.now):
                raise ValueError("a report in the past")

    fit = unsampled_fit(br.ReserveModel(development=Forward()), BOOK.transactions())
    assert "could not be replayed: a report in the past" in repr(fit)
