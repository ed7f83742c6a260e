"""Which columns make up each amount: indemnity and expense, previously paid and this month's."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_reserve.claims.forms import headers, meanings
from bayes_reserve.claims.forms.columns import Columns
from bayes_reserve.claims.forms.meanings import Money
from bayes_reserve.claims.forms.reading import option
from bayes_reserve.claims.forms.senses import key
from bayes_reserve.claims.forms.vocabulary import UNSURE_MONEY_HEADERS

_MEASURES = ("payment", "paid", "case_reserve", "incurred")
_ROUNDING = 0.02
_FEW = 0.05  # of rows

Group = dict[str, Money]
"""Some columns of money, by header."""


class Term(NamedTuple):
    """A column's part in an amount."""

    header: str
    sign: float = 1.0
    timing: str = ""


@dataclass
class Makeup:
    """How a table's amounts come from its columns."""

    sums: dict[str, list[Term]] = field(default_factory=dict)
    """The amounts that are not simply one column."""
    covered: list[str] = field(default_factory=list)
    """Columns that are not used, but whose money the amounts hold."""
    costs: str | None = None
    """Which costs the payments are, where the table tells them apart."""


def makeup(columns: Columns) -> Makeup:
    """Settle the amounts. One that is a single column goes into `columns.found`."""
    result = Makeup()
    if columns.role == "exposure":
        return result
    groups = _groups(columns)
    paying = groups.get("payment") or groups.get("paid") or {}
    costs = columns.reading.costs or _usual_costs(paying, groups, columns)
    terms: dict[str, list[Term]] = {}
    for ours in (each for each in _MEASURES if each in groups):
        columns.found.pop(ours, None)
        terms[ours], is_split = _terms(ours, groups[ours], costs, columns, result)
        if groups[ours] is paying and is_split:
            result.costs = costs
        elif not is_split and costs != "all" and ours in ("case_reserve", "incurred"):
            terms[ours] = _unsplit(ours, terms[ours], paying, costs, columns)
    _take_off_recoveries(terms, columns)
    for part in headers.PARTS:
        columns.found.pop(part, None)
    for ours, own in terms.items():
        if len(own) == 1 and own[0] == Term(own[0].header):
            columns.found[ours] = [own[0].header]
        elif own:
            result.sums[ours] = own
    if not any(found.cost == "expense" for group in groups.values() for found in group.values()):
        result.costs = result.costs if columns.reading.costs else None
    return result


def _groups(columns: Columns) -> dict[str, Group]:
    """The columns that could go into each of our amounts."""
    groups: dict[str, Group] = {}
    for ours in _MEASURES:
        for header in columns.found.get(ours, ()):
            said = None if ours in columns.named else meanings.money(header)
            groups.setdefault(ours, {})[header] = said or Money(ours)
    further = {
        header: said
        for header in columns.free
        if (said := meanings.money(header)) and _holds_money(header, columns)
    }
    named = [part for part in headers.PARTS if part in columns.named]
    further |= {columns.named[part][0]: meanings.money(part) or Money() for part in named}
    if columns.is_booked and "payment" not in groups and "paid" not in columns.named:
        single = {h: said for h, said in groups.get("paid", {}).items() if _is_single(h, columns)}
        groups["paid"] = {h: said for h, said in groups.get("paid", {}).items() if h not in single}
        groups["payment"] = single
        columns.found.pop("paid", None)
    for header, said in further.items():
        ours = _measure(header, said, further, columns) or ""
        is_named = any(header in columns.named[part] for part in named)
        # The user's own word for an amount stands, unless some costs are asked for.
        if ours and (ours not in columns.named or columns.reading.costs or is_named):
            groups.setdefault(ours, {})[header] = said
    return {ours: group for ours, group in groups.items() if group}


def _holds_money(header: str, columns: Columns) -> bool:
    content = columns.content[header]
    if key(header) in UNSURE_MONEY_HEADERS or not (meanings.money(header) or Money()).measure:
        return content.is_like_money
    return content.is_numeric


def _is_single(header: str, columns: Columns) -> bool:
    """Whether amounts beside a transaction's date can be its own, and not its claim's."""
    if (said := meanings.money(header)) and said.timing in ("to_date", "previous"):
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
    if said.measure == "recoveries":
        return None
    if columns.is_booked:
        is_amount = said.measure or said.cost or "amount" in said.said
        return "payment" if is_amount and _is_single(header, columns) else None
    follows = said.timing == "period" and any(m.timing == "previous" for m in further.values())
    return "paid" if said.measure or said.cost == "expense" or follows else None


def _usual_costs(paying: Group, groups: dict[str, Group], columns: Columns) -> str:
    """All costs, unless one plain column of payments stands beside columns of expense."""
    plain = [
        h for h in paying if h in columns.found.get("paid", []) + columns.found.get("payment", [])
    ]
    has_expense = any(m.cost == "expense" for group in groups.values() for m in group.values())
    is_named = any(part.startswith("expense") for part in columns.named)
    if len(plain) != 1 or not has_expense or is_named:
        return "all"
    is_whole = not paying[plain[0]].cost and _includes_expense(plain[0], paying, columns)
    return "all" if is_whole else "indemnity"


def _of(group: Group, cost: str) -> list[str]:
    return [header for header, said in group.items() if said.cost == cost]


def _sum(listed: list[str], columns: Columns) -> np.ndarray:
    return np.nansum([columns.content[header].amounts for header in listed], axis=0)


def _includes_expense(header: str, group: Group, columns: Columns) -> bool:
    """Whether a column that names no cost is the total of both."""
    if _of(group, "indemnity") or not (expense := _of(group, "expense")):
        return bool(_of(group, "indemnity")) or "total" in group[header].said
    exceeds = _sum(expense, columns) > np.abs(_sum([header], columns)) + _ROUNDING
    return "total" in group[header].said and not exceeds.any()


def _terms(
    ours: str, group: Group, costs: str, columns: Columns, result: Makeup
) -> tuple[list[Term], bool]:
    """The terms of an amount, and whether they are known to be of the costs asked for."""

    def at(*timings: str) -> Group:
        return {header: said for header, said in group.items() if said.timing in timings}

    def chosen(own: Group, timing: str = "") -> tuple[list[Term], bool]:
        terms, is_split = _by_cost(ours, own, costs, columns, result)
        return [term._replace(timing=timing) for term in terms], is_split

    if ours != "paid":
        return chosen(at("", "to_date", "period") or group)
    to_date, previous, period = at("", "to_date"), at("previous"), at("period", "change")
    if previous and to_date and not period:
        falls = _sum(list(to_date), columns) < _sum(list(previous), columns) - _ROUNDING
        if falls.mean() > _FEW:  # plain "Paid" beside "Previously Paid" is this month's
            to_date, period = {}, to_date
    has_parts = [any(said.cost for said in own.values()) for own in (to_date, period)]
    is_partial = bool(to_date) and not _of(to_date, "") and not _of(to_date, "indemnity")
    if not period or (
        to_date and not is_partial and (costs == "all" or has_parts != [False, True])
    ):
        result.covered += [
            h for h in (*previous, *period) if to_date and costs in ("all", group[h].cost)
        ]
        return chosen(to_date)
    (before, _), (since, is_split) = chosen(previous, "previous"), chosen(period, "period")
    return before + since, is_split


def _by_cost(
    ours: str, group: Group, costs: str, columns: Columns, result: Makeup
) -> tuple[list[Term], bool]:
    indemnity, expense = (
        _distinct(ours, group, cost, columns) for cost in ("indemnity", "expense")
    )
    whole = _distinct(ours, group, "", columns)
    is_total = bool(whole) and _includes_expense(whole[0], group, columns)
    plus, minus = [], []
    if costs == "all" and (is_total or (whole and not expense)):
        plus = whole
        if not (indemnity and expense) or _agree(whole, indemnity + expense, columns):
            result.covered += indemnity + expense
    elif costs == "all":
        plus = whole + indemnity + expense if whole or indemnity or ours != "paid" else []
    elif own := indemnity if costs == "indemnity" else expense:
        plus = own
    elif is_total:
        plus, minus = whole, expense if costs == "indemnity" else indemnity
    else:
        plus = whole
    terms = [*map(Term, plus), *(Term(header, -1.0) for header in minus)]
    if costs == "expense":
        return terms, bool(expense or minus)
    return terms, bool(indemnity or expense)


def _distinct(ours: str, group: Group, cost: str, columns: Columns) -> list[str]:
    """The columns of one cost. Two that say the same cannot both be added."""
    alike: dict[frozenset[str], list[str]] = {}
    for header in _of(group, cost):
        kinds = group[header].said & {"medical", "legal", "fees"}
        alike.setdefault(kinds if cost else frozenset(), []).append(header)
    usual = [
        [h for h in same if headers.usual(h) or h in columns.named.get(ours, ())] or same
        for same in alike.values()
    ]
    found = [columns.only(ours, same) for same in usual]
    totals = [
        h
        for h in found
        if "total" in group[h].said and _agree([h], [o for o in found if o != h], columns)
    ]
    return totals[:1] or found


def _agree(total: list[str], parts: list[str], columns: Columns) -> bool:
    gap = np.abs(_sum(total, columns) - _sum(parts, columns))
    return bool(parts) and bool((gap <= _ROUNDING).mean() >= 1 - _FEW)


def _unsplit(
    ours: str, terms: list[Term], paying: Group, costs: str, columns: Columns
) -> list[Term]:
    """Case reserves or incurred amounts that do not say which costs they are for."""
    if not terms:
        return terms
    where = f"{terms[0].header!r} in {columns.name}"
    if costs == "expense":
        columns.reading.warnings.append(f"{where} is not for expense alone, and is not used.")
        return []
    if columns.reading.costs:
        columns.reading.warnings.append(
            f"{where} is taken as indemnity, though it may hold expense. To reserve both, give "
            f"{option('costs', 'all')}."
        )
    expense = [h for h in _of(paying, "expense") if paying[h].timing in ("", "to_date")]
    own = [
        h
        for h in _of(paying, "indemnity") or _of(paying, "")
        if paying[h].timing in ("", "to_date")
    ]
    if ours != "incurred" or not expense or not own:
        return terms
    # Claims with nothing outstanding show whether the incurred holds the expense paid.
    left, spent = _sum([terms[0].header], columns) - _sum(own, columns), _sum(expense, columns)
    holds, lacks = ((np.abs(left - each) <= _ROUNDING) & (spent > 0) for each in (spent, 0.0))
    return terms + [Term(header, -1.0) for header in expense] * int(holds.sum() > lacks.sum())


def _take_off_recoveries(terms: dict[str, list[Term]], columns: Columns) -> None:
    """Only where the user names them, since paid may be net of them already."""
    ours = "payment" if "payment" in terms else "paid"
    if "recoveries" not in columns.named or ours not in terms:
        return
    header = columns.named["recoveries"][0]
    recovered = Term(header, -1.0 if _sum([header], columns).sum() > 0 else 1.0)
    if incurred := terms.get("incurred"):
        left = _sum([each.header for each in incurred], columns)
        left -= _sum([each.header for each in terms[ours]], columns)
        taken = recovered.sign * _sum([header], columns)
        net, gross = ((np.abs(left - each) <= _ROUNDING) & (taken != 0) for each in (taken, 0.0))
        incurred += [recovered] * int(gross.sum() > net.sum())
    terms[ours].append(recovered)
