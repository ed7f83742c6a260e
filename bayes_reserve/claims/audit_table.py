"""A ledger's audit, for a notebook and for the report."""

from typing import Any

import pandas as pd

from bayes_reserve.claims.audit import Audit
from bayes_reserve.rendering.document import Notice, Part, Points
from bayes_reserve.rendering.tables import Cell, Table


def audit_parts(facts: Audit) -> list[Part]:
    """A ledger's control totals, how it was read, and its warnings."""
    notes = [Points("How the input was read", facts.notes)] if facts.notes else []
    return [_control_totals(facts), *notes, *map(Notice, facts.warnings)]


def _control_totals(facts: Audit) -> Table:
    held = facts.case_reserves
    rows: dict[str, Any] = {
        "Valuation date": pd.Timestamp(facts.valuation_date),
        "Layout": f"{facts.layout}, dated by {facts.date_resolution}",
        "Claims": facts.claims,
        "Open claims": facts.open_claims,
        "First accident": pd.Timestamp(facts.first_accident_date),
        "Last report": pd.Timestamp(facts.last_report_date),
        "Paid to date": Cell(facts.paid_to_date, 2),
        "Case reserves": "none" if held is None else Cell(held, 2),
        "Closed with nothing paid": facts.nil_claims,
        "Reopenings": facts.reopenings,
    }
    irregular = {
        "Recoveries": (facts.recoveries, facts.recoveries_amount),
        "Payments after closing": (
            facts.payments_after_closing,
            facts.payments_after_closing_amount,
        ),
    }
    for name, (count, amount) in irregular.items():
        rows |= {name: count, f"{name}, amount": Cell(amount, 2)} if count else {}
    if facts.later_claims or facts.later_payments_amount:
        rows["Later claims, left out"] = facts.later_claims
        rows["Later payments, left out"] = Cell(facts.later_payments_amount, 2)
    if facts.set_aside_claims or facts.set_aside_amount:
        rows["Claims set aside"] = facts.set_aside_claims
        rows["Payments set aside"] = Cell(facts.set_aside_amount, 2)
    return Table.of_facts("Claims", rows | {"Covariates": ", ".join(facts.covariates) or "none"})
