"""Which columns make up each amount: indemnity and expense, previously paid and this month's."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayes_reserve.errors import option
from bayes_reserve.reading.forms import header_meanings, headers
from bayes_reserve.reading.forms.columns import Columns
from bayes_reserve.reading.forms.money_columns import (
    MEASURES,
    ROUNDING,
    Group,
    added,
    agree,
    could_hold,
    groups_of,
    of_cost,
)

_OFTEN = 0.1  # of the rows that could tell
_PART_OF = {"case_reserve": "reserve", "incurred": "incurred"}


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
    if columns.role == "exposure":
        return Makeup()
    groups = groups_of(columns)
    paying = groups.get("payment") or groups.get("paid") or {}
    has_expense = any(of_cost(group, "expense") for group in groups.values())
    costs = columns.reading.costs or (_usual_costs(paying, columns) if has_expense else "all")
    choice, terms, result = _Choice(columns, costs), {}, Makeup()
    for ours in filter(groups.__contains__, MEASURES):
        terms[ours], is_split = choice.terms(ours, groups[ours])
        if groups[ours] is paying and is_split and (has_expense or columns.reading.costs):
            result.costs = costs
        # Transactions that no column splits may yet be split by their types.
        is_settled = costs != "all" and (result.costs or not columns.is_booked)
        if is_settled and not is_split and ours in ("case_reserve", "incurred"):
            terms[ours] = choice.unsplit(ours, terms[ours], paying)
    if _is_partial_reserve(terms, columns):
        del terms["case_reserve"]
    _take_off_recoveries(terms, columns)
    for ours in (*MEASURES, *headers.PARTS):
        columns.found.pop(ours, None)
    for ours, own in terms.items():
        if len(own) == 1 and own[0] == Term(own[0].header):
            columns.found[ours] = [own[0].header]
        elif own:
            result.sums[ours] = own
    result.covered = choice.covered
    return result


@dataclass
class _Choice:
    """The terms of the amounts, for the costs that are reserved."""

    columns: Columns
    costs: str
    covered: list[str] = field(default_factory=list)

    def terms(self, ours: str, group: Group) -> tuple[list[Term], bool]:
        """The terms of an amount, and whether they are known to be of those costs."""

        def at(*timings: str) -> Group:
            return {header: said for header, said in group.items() if said.timing in timings}

        if ours != "paid":
            return self._by_cost(ours, at("", "to_date", "period") or group)
        to_date, previous, period = at("", "to_date"), at("previous"), at("period") or at("change")
        # A plain "Paid" that is often less than one of the two is the other.
        if to_date and previous and not period and self._falls_short(to_date, previous):
            to_date, period = {}, to_date
        elif to_date and period and not previous and self._falls_short(to_date, period):
            to_date, previous = {}, to_date
        is_coarser = self.costs != "all" and list(to_date) == of_cost(to_date, "")
        is_coarser &= len(of_cost(period, "")) < len(period)
        if not period or (len(to_date) > len(of_cost(to_date, "expense")) and not is_coarser):
            parts = {**previous, **period} if to_date else {}
            self.covered += [h for h, said in parts.items() if self.costs in ("all", said.cost)]
            return self._by_cost(ours, to_date)
        (before, _), (since, is_split) = (self._by_cost(ours, own) for own in (previous, period))
        timed = [term._replace(timing="previous") for term in before]
        return timed + [term._replace(timing="period") for term in since], is_split

    def unsplit(self, ours: str, terms: list[Term], paying: Group) -> list[Term]:
        """Case reserves or incurred amounts that do not say which costs they are for."""
        if not terms:
            return terms
        columns, header = self.columns, terms[0].header
        where, said = f"{header!r} in {columns.name}", columns.reading.warnings
        if self.costs == "expense":
            said.append(f"{where} is not for expense alone, and is not used.")
            return []
        if columns.reading.costs:
            said.append(
                f"{where} is taken as indemnity, though it may hold expense. To reserve both, give "
                f"{option('costs', 'all')}."
            )
        to_date = {h: each for h, each in paying.items() if each.timing in ("", "to_date")}
        expense = of_cost(to_date, "expense")
        own = of_cost(to_date, "indemnity") or of_cost(to_date, "")
        if ours == "incurred" and expense and own and _holds([header], own, expense, columns):
            return terms + [Term(each, -1.0) for each in expense]
        return terms

    def _falls_short(self, total: Group, part: Group) -> bool:
        whole, own = (added(list(group), self.columns) for group in (total, part))
        return bool((whole < own - ROUNDING).sum() > _OFTEN * (own > 0).sum())

    def _by_cost(self, ours: str, group: Group) -> tuple[list[Term], bool]:
        indemnity, expense, whole = (
            self._apart(ours, group, of_cost(group, cost)) for cost in ("indemnity", "expense", "")
        )
        is_total = bool(whole) and _is_total(whole[0], group, self.columns)
        own, other = (expense, indemnity) if self.costs == "expense" else (indemnity, expense)
        minus = []
        if self.costs == "all" and is_total:
            named = [h for h in indemnity + expense if header_meanings.NAMED in group[h].said]
            plus = whole + named
            self._cover(whole[0], [h for h in indemnity + expense if h not in named], group)
        elif self.costs == "all":
            plus = whole + indemnity + expense if whole or indemnity else []
        elif own:
            plus = own
        else:
            plus, minus = whole, other if is_total else []
        terms = [*map(Term, plus), *(Term(header, -1.0) for header in minus)]
        return terms, bool(expense or (minus if self.costs == "expense" else indemnity))

    def _apart(self, ours: str, group: Group, listed: list[str]) -> list[str]:
        """Of the columns of one cost, those that can be added without counting anything twice."""
        named = [header for header in listed if header_meanings.NAMED in group[header].said]
        heads = {h: group[h].said & header_meanings.HEADS for h in listed if h not in named}
        for header, own in heads.items():
            others = [h for h in heads if heads[h] != own]
            is_wide = "total" in group[header].said or "loss" in own
            is_wide |= all(own < heads[each] for each in others)
            if others and is_wide and could_hold(header, others, self.columns):
                self._cover(header, others, group)
                return [header, *named]
        found = []
        for own in dict.fromkeys(heads.values()):
            same = [header for header in heads if heads[header] == own]
            usual = [h for h in same if h in self.columns.found.get(ours, ())]
            found.append(self.columns.only(ours, usual or same))
        return found + named

    def _cover(self, total: str, parts: list[str], group: Group) -> None:
        """Leave out the parts of a total. The audit hears of it unless they add up."""
        if not parts or not could_hold(total, parts, self.columns):
            return
        self.covered += parts
        if not agree([total], parts, self.columns):
            self.columns.reading.warnings.append(
                f"{' and '.join(map(repr, parts))} in {self.columns.name}, "
                f"{added(parts, self.columns).sum():,.2f} over all rows, is taken to be part of "
                f"{total!r}. If it is not, name it as a part, as in --column "
                f"{group[parts[0]].cost}_{_PART_OF.get(group[total].measure, 'paid')}=NAME."
            )


def _usual_costs(paying: Group, columns: Columns) -> str:
    """All costs, unless one plain column of payments stands beside the columns of expense."""
    plain = [h for ours in ("paid", "payment") for h in columns.found.get(ours, ()) if h in paying]
    if len(plain) != 1 or any(part.startswith("expense") for part in columns.named):
        return "all"
    is_whole = not paying[plain[0]].cost and _is_total(plain[0], paying, columns)
    return "all" if is_whole else "indemnity"


def _is_total(header: str, group: Group, columns: Columns) -> bool:
    """Whether a column that names no cost is the total of all."""
    if any(header_meanings.NAMED not in group[each].said for each in of_cost(group, "indemnity")):
        return True
    return "total" in group[header].said and could_hold(header, of_cost(group, "expense"), columns)


def _holds(incurred: list[str], paid: list[str], extra: list[str], columns: Columns) -> bool:
    """Whether incurred is paid and something more, by the claims with nothing outstanding."""
    left, more = added(incurred, columns) - added(paid, columns), added(extra, columns)
    holds, lacks = ((np.abs(left - each) <= ROUNDING) & (more != 0) for each in (more, 0.0))
    return bool(holds.sum() > lacks.sum())


def _is_partial_reserve(terms: dict[str, list[Term]], columns: Columns) -> bool:
    """Whether reserves under unusual headers contradict a plain paid and incurred."""
    reserves = [term.header for term in terms.get("case_reserve", ())]
    plain = [columns.found.get(ours, []) for ours in ("paid", "incurred")]
    is_named = any("reserve" in ours for ours in columns.named)
    if not reserves or "case_reserve" in columns.found or is_named or not all(plain):
        return False
    left, held = (
        added(plain[1][:1], columns) - added(plain[0][:1], columns),
        added(reserves, columns),
    )
    return bool((np.abs(left - held) > ROUNDING)[held != 0].sum() > 0.5 * (held != 0).sum())


def _take_off_recoveries(terms: dict[str, list[Term]], columns: Columns) -> None:
    """Only where the user names them, since paid may be net of them already."""
    ours = "payment" if "payment" in terms else "paid"
    if "recoveries" not in columns.named or ours not in terms:
        return
    header = columns.named["recoveries"][0]
    recovered = Term(header, -1.0 if added([header], columns).sum() > 0 else 1.0)
    if incurred := terms.get("incurred"):
        left = added([term.header for term in incurred], columns)
        left -= added([term.header for term in terms[ours]], columns)
        taken = recovered.sign * added([header], columns)
        net, gross = ((np.abs(left - each) <= ROUNDING) & (taken != 0) for each in (taken, 0.0))
        incurred += [recovered] * int(gross.sum() > net.sum())
    terms[ours].append(recovered)
