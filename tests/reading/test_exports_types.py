"""Transactions with one amount and a type."""

import numpy as np
import pandas as pd
import pytest
from exports import (
    CLAIMS,
    FORMS,
    HELD,
    PAID,
    PLAIN,
    RIGHT,
    assert_the_ledger,
    figures,
    read,
    typed,
)
from small_ledgers import warned

import bayes_reserve as br


@pytest.mark.parametrize(
    ("form", "header", "words"),
    [
        ("change", "Transaction Type", {}),
        ("balance", "Art", {"payment": "Loss Payment", "reserve": "Case Estimate"}),
        ("incurred-change", "TRAN_CD", {"payment": "PMT", "reserve": "RSV"}),
    ],
)
def test_transactions_with_one_amount_and_a_type(form, header, words):
    moved = typed(form, header, **words)
    for claims in (read(CLAIMS, moved), read(CLAIMS.merge(moved, how="left"))):
        assert_the_ledger(claims)
        assert claims.audit.covariates == []


def test_a_type_may_carry_the_sign():
    moved = typed()
    lowers = moved["Amount"] < 0
    moved.loc[lowers & (moved["Type"] == "reserve"), "Type"] = "Reserve Decrease"
    moved.loc[lowers & (moved["Type"] == "payment"), "Type"] = "Salvage"
    last = moved.iloc[[-1] * 3].assign(Type=["Subrogation", "Void", "Recovery reserve"], Amount=7)
    claims = read(CLAIMS, pd.concat([moved.assign(Amount=moved["Amount"].abs()), last]))
    assert figures(claims) == (*RIGHT[:2], round(PAID - 14, 2), RIGHT[3])
    assert "'Recovery reserve' in the transactions DataFrame add up to 7.00" in warned(claims)


def test_an_unknown_type_stops_the_reading_until_it_is_mapped():
    moved = typed(payment="ZA", reserve="RU")
    with pytest.raises(br.InputError, match=rf"'ZA' \({PAID:,.2f}\).*--type \"payment=RU\""):
        read(CLAIMS, moved)
    assert_the_ledger(read(CLAIMS, moved, types={"payment": "za", "reserve": ["RU"]}))
    one = typed()
    one.loc[3, "Type"] = "Reinsurance recovery"
    with pytest.raises(br.InputError, match=r"row 3, column 'Type'.*not a known type"):
        read(CLAIMS, one)


def test_types_are_noticed_by_their_amounts_under_any_header():
    moved = typed(header="Art", payment="Zahlung", reserve="Rückstellung")
    with pytest.raises(br.InputError, match=r"column 'Art'.*not a known type"):
        read(CLAIMS, moved.rename(columns={"Amount": "Betrag"}), columns={"payment": "Betrag"})
    odd = PLAIN.assign(TransactionType=np.resize(["Payment", "Write-off"], len(PLAIN)))
    assert "whatever its 'TransactionType': " in warned(read(CLAIMS, odd))


@pytest.mark.parametrize(
    "words",
    [
        ["Glass", "Body", "Hire"],
        ["Indemnity", "Medical Case Management", "Future Medical"],
        ["Medical", "Mileage Reimbursement", "Vehicle Recovery", "Excess Refund"],
    ],
)
def test_a_kind_of_payment_stays_a_covariate(words):
    kinds = np.where(PLAIN["payment"] > 0, np.resize(words, len(PLAIN)), words[0])
    claims = read(CLAIMS, PLAIN.assign(case_reserve=FORMS["balance"], Type=kinds))
    assert (figures(claims), claims.audit.covariates) == (RIGHT, ["Type"])


def test_a_cost_beside_an_unknown_word_is_no_payment():
    with pytest.raises(br.InputError, match="'Loss Revaluation' is not a known type"):
        read(CLAIMS, typed(reserve="Loss Revaluation"))


def test_a_payment_that_another_column_calls_void_is_named():
    moved = typed().assign(Note="ok")
    row = (moved["Type"] == "payment").idxmax()
    moved.loc[row, "Note"] = "Voided"
    assert f"{moved['Amount'][row]:,.2f} counts as paid, though its 'Note'" in warned(
        read(CLAIMS, moved)
    )


@pytest.mark.parametrize("form", ["balance", "change"])
def test_balances_for_each_cost_or_cover_are_added_up(form):
    def shared(moved, column, *names):
        money = moved.select_dtypes(float)
        parts = (
            moved.assign(**money * share, **{column: name})
            for name, share in zip(names, (0.75, 0.25), strict=True)
        )
        return pd.concat(parts).sort_index(kind="stable")

    moved = shared(PLAIN.assign(case_reserve=FORMS[form]), "Cost Type", "Indemnity", "Expense")
    assert_the_ledger(read(CLAIMS, moved))
    assert read(CLAIMS, moved, costs="expense").audit.case_reserves == pytest.approx(HELD / 4)
    assert_the_ledger(read(CLAIMS, shared(typed(form), "Cover", "A", "B")))
    repeated = moved.assign(case_reserve=FORMS["balance"])
    assert_the_ledger(read(CLAIMS, repeated))
