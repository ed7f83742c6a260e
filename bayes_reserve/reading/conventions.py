"""One order of day and month, and one decimal mark, for a whole file, from all its evidence."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayes_reserve.claims.date_formats import DATE_ORDERS, WrittenDates
from bayes_reserve.errors import InputError, option
from bayes_reserve.reading.forms.amounts import WrittenAmounts
from bayes_reserve.reading.forms.settings import DECIMAL_MARKS, Reading
from bayes_reserve.reading.table import Table

_IN_SEQUENCE = (
    ("accident_date", "report_date"),
    *(("report_date", later) for later in ("close_date", "last_transaction_date", "date")),
    ("report_date", "evaluation_date"),
    ("start_date", "end_date"),
)
_DECISIVE = 10  # times as many cells that speak for one reading
_SWAPPED_DATES = 5
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?[/.-]\d\d?[/.-]")


def date_order(table: Table, written: Mapping[str, WrittenDates], reading: Reading) -> str:
    """The order in which the table's dates are to be read."""
    _check_not_half_converted(table, written)
    depends = {
        column: np.array([len(set(each)) > 1 for each in dates.readings], bool)[dates.cell]
        for column, dates in written.items()
    }
    if not (example := _first(table, depends)):
        return DATE_ORDERS[0]
    against = {
        order: _first(table, {column: dates.ruling_out(order) for column, dates in written.items()})
        for order in DATE_ORDERS
    }
    if reading.date_order:
        if cell := against[reading.date_order]:
            raise InputError(
                f"{table.name}, {cell} is not a {reading.date_order} date. Correct it, or leave "
                "out --date-order (in Python, date_order)."
            )
        orders = [reading.date_order]
    elif not (orders := [order for order in DATE_ORDERS if not against[order]]):
        raise InputError(
            f"{table.name}: its dates are in no one order. In {against['day-first']} is not "
            f"day-first, and in {against['month-first']} is not month-first. Use one for all."
        )
    order = _likeliest(table, written, orders, reading)
    reading.note(table.role, f"dates are read {order}, as in {example}.")
    return order


def decimal_mark(table: Table, written: Mapping[str, WrittenAmounts], reading: Reading) -> str:
    """The decimal mark of the table's amounts."""
    currencies = set().union(*(amounts.currencies() for amounts in written.values()))
    if any(name.endswith(("D", "$")) for name in currencies - {"$"}):
        currencies.discard("$")
    if len(currencies) > 1:
        raise InputError(
            f"{table.name}: has amounts in {' and '.join(sorted(currencies))}. Convert them to one "
            "currency, or reserve each by itself."
        )
    point, comma = (
        _first(table, {column: amounts.needing(mark) for column, amounts in written.items()})
        for mark in DECIMAL_MARKS
    )
    mark = reading.decimal or ("," if comma else ".")
    if reading.decimal and (cell := comma if mark == "." else point):
        raise InputError(
            f"{table.name}, {cell} does not have the decimal mark {mark!r}. Correct it, or leave "
            "out --decimal (in Python, decimal)."
        )
    if point and comma:
        raise InputError(
            f"{table.name}: its amounts have two decimal marks. In {point} needs a point, and in "
            f"{comma} needs a comma. Write all with one."
        )
    if not reading.decimal:
        _check_mark_is_clear(table, written, mark, point or comma)
    if mark == ",":
        reading.note(table.role, "the decimal mark is a comma.")
    return mark


def _check_mark_is_clear(
    table: Table, written: Mapping[str, WrittenAmounts], mark: str, witness: str
) -> None:
    """One mistyped cell must not move all the others by a factor of a thousand."""
    unclear = {column: amounts.ambiguous() for column, amounts in written.items()}
    if not (cell := _first(table, unclear)):
        return
    telling = sum(amounts.needing(mark).sum() for amounts in written.values())
    thousandths = sum(amounts.ambiguous(mark).sum() for amounts in written.values())
    if not witness or thousandths > _DECISIVE * telling:
        evidence = (
            f"too few tell which, such as {witness}" if witness else "no other amount tells which"
        )
        raise InputError(
            f"{table.name}, {cell} could have three decimals or be a thousand times as much, and "
            f"{evidence}. Give the decimal mark: {option('decimal', '.')} or the same with a comma."
        )


def _first(table: Table, found: Mapping[str, NDArray[np.bool_]]) -> str:
    """The first cell found, as a message names it."""
    return next((table.cell(int(rows.argmax()), c) for c, rows in found.items() if rows.any()), "")


def _likeliest(
    table: Table, written: Mapping[str, WrittenDates], orders: list[str], reading: Reading
) -> str:
    """Choose among orders in which every date exists."""
    if len(orders) == 1:
        return orders[0]
    days = {o: {column: dates.days(o) for column, dates in written.items()} for o in orders}
    # Days of the month that are taken for years spread over three decades.
    if "year-first" in orders and _years(days["year-first"]) > _years(days[orders[0]]):
        orders = orders[:-1]
    if len(orders) == 1:
        return orders[0]
    pairs = [pair for pair in _IN_SEQUENCE if set(pair) <= set(written)]
    faults = {o: sum((days[o][b] < days[o][a]).sum() for a, b in pairs) for o in orders}
    best, second, *_ = sorted(orders, key=faults.__getitem__)
    if _DECISIVE * faults[best] < faults[second]:
        reading.warnings.append(
            f"The dates in {table.name} could be {' or '.join(orders)}. They are read {best}, "
            f"since {second} puts {faults[second]:,} of them out of sequence. If that is wrong, "
            f"give {option('date_order', second)}."
        )
        return best
    differ = {c: days[best][c].view(np.int64) != days[second][c].view(np.int64) for c in written}
    if not (cell := _first(table, differ)):
        return best
    raise InputError(
        f"{table.name}, {cell} could be {' or '.join(orders)}, and no other date tells which. "
        f"Give the order, as in {option('date_order', orders[0])}."
    )


def _years(days: Mapping[str, NDArray[np.datetime64]]) -> int:
    given = np.concatenate([each[~np.isnat(each)] for each in days.values()])
    return int(np.ptp(given.astype("M8[Y]").view(np.int64)))


def _check_not_half_converted(table: Table, written: Mapping[str, WrittenDates]) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest."""
    for column, dates in written.items():
        if not any(map(_DAY_OR_MONTH_FIRST.match, dates.texts)):
            continue
        left, converted = [], []
        for text, (day_first, month_first, _) in zip(dates.texts, dates.readings, strict=True):
            if _DAY_OR_MONTH_FIRST.match(text):
                left.append((day_first is None) != (month_first is None))
            elif len(day_first or "") == len("2019-01-31"):
                converted.append(int(str(day_first)[-2:]) <= 12)
        if all(left) and len(converted) >= _SWAPPED_DATES and all(converted):
            raise InputError(
                f"{table.name}, column {table.headers[column]!r}: the dates up to the 12th are in "
                "one form and all later ones in another, so a spreadsheet has swapped the day and "
                "month of the first. Export the file again, with dates such as 2019-01-31."
            )
