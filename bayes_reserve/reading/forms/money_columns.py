"""The columns that could go into each amount, and the sums that test how they relate."""

import numpy as np

from bayes_reserve.reading.forms import header_meanings, headers
from bayes_reserve.reading.forms.columns import Columns
from bayes_reserve.reading.forms.header_meanings import Money
from bayes_reserve.reading.forms.header_words import key
from bayes_reserve.reading.forms.vocabulary import UNSURE_MONEY_HEADERS

MEASURES = ("payment", "paid", "case_reserve", "incurred")
ROUNDING = 0.02
FEW = 0.05  # of rows

Group = dict[str, Money]
"""Some columns of money, by header."""


def groups_of(columns: Columns) -> dict[str, Group]:
    """By amount, the columns that could go into it."""
    groups: dict[str, Group] = {}
    for ours in MEASURES:
        for header in columns.found.get(ours, ()):
            said = None if ours in columns.named else header_meanings.money(header)
            groups.setdefault(ours, {})[header] = said or Money(ours)
    further = {
        header: said
        for header in columns.free
        if (said := header_meanings.money(header)) and _holds_money(header, said, columns)
    }
    named = {columns.named[part][0]: part for part in headers.PARTS if part in columns.named}
    for header, part in named.items():  # each is a part beside any others
        said = header_meanings.money(part) or Money()
        further[header] = said._replace(said=said.said | {header_meanings.NAMED})
    if columns.is_booked and "payment" not in groups and "paid" not in columns.named:
        paid = groups.get("paid", {})
        groups["payment"] = {h: paid.pop(h) for h in list(paid) if _is_single(h, columns)}
        columns.found.pop("paid", None)
    for header, said in further.items():
        ours = _measure(header, said, further, columns) or ""
        # The user's own word for an amount stands, unless some costs are asked for.
        if ours and (ours not in columns.named or columns.reading.costs or header in named):
            groups.setdefault(ours, {})[header] = said
    return {ours: group for ours, group in groups.items() if group}


def of_cost(group: Group, cost: str) -> list[str]:
    """The columns of one kind of cost, or of none."""
    return [header for header, said in group.items() if said.cost == cost]


def added(listed: list[str], columns: Columns) -> np.ndarray:
    """Each row's sum over some columns."""
    return np.nansum([columns.content[header].amounts for header in listed], axis=0)


def agree(total: list[str], parts: list[str], columns: Columns) -> bool:
    """Whether some columns add up to others, in nearly all rows that hold anything."""
    whole, summed = added(total, columns), added(parts, columns)
    differs = np.abs(whole - summed) > ROUNDING
    return bool(parts) and bool(differs.sum() <= FEW * ((whole != 0) | (summed != 0)).sum())


def could_hold(total: str, parts: list[str], columns: Columns) -> bool:
    """Whether a column is never less than the sum of others."""
    return not (added(parts, columns) > np.abs(added([total], columns)) + ROUNDING).any()


def _holds_money(header: str, said: Money, columns: Columns) -> bool:
    if key(header) in UNSURE_MONEY_HEADERS or not said.measure:
        return columns.content[header].is_like_money
    return columns.content[header].is_numeric


def _is_single(header: str, columns: Columns) -> bool:
    """Whether amounts beside a transaction's date can be its own, and not its claim's."""
    if (said := header_meanings.money(header)) and said.timing in ("to_date", "previous"):
        return False
    if columns.role == "transactions" or columns.ids is None:
        return True
    amounts = columns.ids.to_frame("id").assign(amount=columns.content[header].amounts)
    return bool(amounts.groupby("id")["amount"].nunique().max() > 1)


def _measure(header: str, said: Money, further: Group, columns: Columns) -> str | None:
    """The amount that a column is part of."""
    has_history = columns.is_booked or "evaluation_date" in columns.found
    if said.measure == "case_reserve":
        is_of_use = said.timing != "previous" and (said.timing != "change" or has_history)
        return "case_reserve" if is_of_use else None
    if said.measure == "incurred":
        return "incurred" if said.timing in ("", "to_date") or columns.is_booked else None
    if said.measure == "recoveries" or (not said.measure and not _is_bare_paid(said, further)):
        return None
    if columns.is_booked:
        return "payment" if _is_single(header, columns) else None
    return "paid" if said.measure or said.cost == "expense" or said.timing else None


def _is_bare_paid(said: Money, further: Group) -> bool:
    """Whether a header such as "LAE" or "This Month" can only mean paid."""
    paid = [each for each in further.values() if each.measure == "paid"]
    if "other" in said.said or any((e.cost, e.timing) == (said.cost, said.timing) for e in paid):
        return False
    if said.timing:
        return said.timing == "period" and any(each.timing == "previous" for each in paid)
    return bool(said.cost or "amount" in said.said)
