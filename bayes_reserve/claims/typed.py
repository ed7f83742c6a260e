"""Transactions with one amount and a type: payments, recoveries and reserve movements."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.claims.forms import meanings
from bayes_reserve.claims.forms.reading import TYPES, Reading, folded
from bayes_reserve.claims.forms.senses import senses
from bayes_reserve.claims.forms.vocabulary import TYPE_WORDS
from bayes_reserve.claims.sums import say_costs
from bayes_reserve.claims.table import EMPTY_LEVEL, Table, levels

_MOST_TYPES = 200
_SHOWN, _MANY = 8, 20


class _Kind(NamedTuple):
    measure: str
    """payment, reserve or ignore."""
    cost: str = ""
    lowers: bool = False
    """Whether it lowers its measure, with whichever sign it is written."""
    said: frozenset[str] = frozenset()


_OURS = dict(
    zip(
        TYPES,
        (
            *(_Kind("payment"), _Kind("payment", "expense"), _Kind("payment", lowers=True)),
            *(_Kind("reserve"), _Kind("reserve", "expense"), _Kind("ignore")),
        ),
        strict=True,
    )
)


def is_type_header(header: str) -> bool:
    """Whether a header says that its column holds each transaction's type."""
    return meanings.about(header) - {"claim"} == {"booking", "type"}


def untyped(table: Table, reading: Reading) -> Table:
    """The transactions with their payments and case reserves in columns of their own."""
    amount = np.nan_to_num(table.amounts("payment"))
    column, cost_column = _type_column(table, amount, reading), _cost_column(table, amount)
    if column is None and cost_column is None:
        return table
    types = levels(table.cells[column or cost_column]).reset_index(drop=True)
    kinds = {word: _kind(word, reading) for word in types.unique()}
    _require_known(table, column or str(cost_column), types, kinds, amount)
    known = {word: kind or _Kind("ignore") for word, kind in kinds.items()}
    measure, cost = (
        types.map({w: getattr(k, part) for w, k in known.items()}).to_numpy(dtype=object)
        for part in ("measure", "cost")
    )
    if cost_column:
        costs = levels(table.cells[cost_column])
        stated = costs.map({word: _cost(word) for word in costs.unique()}).to_numpy(dtype=object)
        cost = np.where(stated != "", stated, cost)
    signed = _signed(table, amount, types, known, reading)
    _say(table, column or str(cost_column), types, known, signed, reading)

    is_expense, wanted = cost == "expense", np.ones(len(table), dtype=bool)
    if (is_expense & (amount != 0)).any() or (reading.costs and (cost != "").any()):
        table = replace(table, costs=reading.costs or "all")
        wanted = _wanted(table, measure, is_expense, signed, reading)
    parts, says = {}, table.reserve_says
    if (is_reserve := wanted & (measure == "reserve")).any() and "case_reserve" not in table:
        # Each kind of cost has a reserve of its own.
        head = (
            types.map({w: "medical" in k.said for w, k in known.items()}).to_numpy(dtype=bool)
            + 2 * is_expense
        )
        stated = np.where(np.isnan(table.amounts("payment")), np.nan, signed)
        parts = {
            f"case_reserve {each} (part)": np.where(is_reserve & (head == each), stated, np.nan)
            for each in np.unique(head[is_reserve])
        }
        moves = (k.lowers or "change" in k.said for k in known.values() if k.measure == "reserve")
        says = "change" if any(moves) else ""
        parts["case_reserve"] = np.where(is_reserve, stated, np.nan)
    payment = np.where(wanted & (measure == "payment"), signed, 0.0)
    # The type of a claim's last row is no covariate, unless all rows are payments.
    hidden = [column] if column and not np.array_equal(payment, amount) else []
    reserve_parts = tuple(part for part in parts if part != "case_reserve")
    header = table.headers["payment"]
    return replace(
        table.changed({"payment": payment, "transaction_type": types.array, **parts}),
        headers={
            "transaction_type": header,
            **table.headers,
            **dict.fromkeys(parts, f"{header} (reserve rows)"),
        },
        hidden=(*table.hidden, *hidden, "transaction_type", *reserve_parts),
        reserve_parts=reserve_parts or table.reserve_parts,
        reserve_says=says,
    )


def _kind(word: str, reading: Reading) -> _Kind | None:
    if ours := reading.types.get(folded("" if word == EMPTY_LEVEL else word)) or reading.types.get(
        folded(word)
    ):
        return _OURS[ours]
    said = senses(word, TYPE_WORDS)
    is_reserve, cost = bool(said & {"reserve", "balance"}), meanings.cost(said)
    if said & {"unclear", "incurred"} or (is_reserve and "paid" in said):
        return None
    if is_reserve:  # the case reserves are for payments, and hold no recoveries to come
        measure = "ignore" if "recovery" in said else "reserve"
        return _Kind(measure, cost, "decrease" in said, frozenset(said))
    if said & {"paid", "recovery", "reversal"} or (cost and not said & {"change", "decrease"}):
        if said >= {"recovery", "reversal"}:
            return None
        return _Kind("payment", cost, bool(said & {"recovery", "reversal"}), frozenset(said))
    return None


def _cost(word: str) -> str:
    return meanings.cost(senses(word, TYPE_WORDS))


def _words(table: Table, amount: np.ndarray) -> dict[str, list[str]]:
    """The words beside amounts, in each further column that has few."""
    found = {}
    for column, values in table.covariates().items():
        if len(words := levels(pd.Series(values[amount != 0].unique()))) <= _MOST_TYPES:
            found[str(column)] = words.tolist()
    return found


def _type_column(table: Table, amount: np.ndarray, reading: Reading) -> str | None:
    """The column whose words say that not all amounts are payments, or whose header does."""
    if "transaction_type" in table:
        return "transaction_type"
    said = meanings.money(table.headers["payment"])
    says_payment = bool(said and (said.measure or said.cost))
    best, found, doubts = (False, False, False, 0.0), None, []
    for column, words in _words(table, amount).items():
        kinds = [_kind(word, reading) for word in words]
        known = float(np.mean([kind is not None for kind in kinds])) if kinds else 0.0
        is_told = any(folded(word) in reading.types for word in words)
        is_worded = meanings.about(column) == {"type"} or is_type_header(column)
        # A free text may speak of a reserve or a recovery, too.
        has_others = (known > 0.5 or is_worded) and any(
            kind and (kind.measure != "payment" or kind.lowers) for kind in kinds
        )
        if says_payment and has_others and known < 1:
            has_others = _has_outgoing_others(table, column, amount, reading)
        # An amount that the user has named as the payment is taken at that word.
        must_tell = not says_payment and (is_type_header(column) or (said and is_worded))
        must_tell = must_tell or (not says_payment and _has_swinging_word(table, column, amount))
        score = (is_told, has_others, bool(must_tell or (is_worded and known == 1)), known)
        if any(score[:3]) and score > best:
            best, found = score, column
        elif is_type_header(column):
            doubts.append(
                f"Every row in {table.name} counts as paid, whatever its {column!r}: "
                f"{', '.join(words[:_SHOWN])}. If some are no payments, say so as in "
                f'--type "reserve={words[0] if words else ""}".'
            )
    reading.warnings.extend(() if found else doubts)
    return found


def _has_swinging_word(table: Table, column: str, amount: np.ndarray) -> bool:
    """Whether one word's amounts go up and down, as a reserve's do, and another's only up."""
    words = levels(table.cells[column]).to_numpy()[amount != 0]
    falls = pd.Series(amount[amount != 0] < 0).groupby(words).agg(["mean", "size"])
    share = falls["mean"][falls["size"] >= _MANY]
    return len(falls) <= _SHOWN and bool(share.between(0.3, 0.9).any() and (share < 0.1).any())


def _has_outgoing_others(table: Table, column: str, amount: np.ndarray, reading: Reading) -> bool:
    """Whether adding up all rows as payments would be wrong."""
    for word, total in (
        pd.Series(amount).groupby(levels(table.cells[column]).to_numpy()).sum().items()
    ):
        kind = _kind(str(word), reading)
        if kind and (kind.measure != "payment" or (kind.lowers and total > 0)):
            return True
    return False


def _cost_column(table: Table, amount: np.ndarray) -> str | None:
    if "cost_type" in table:
        return "cost_type"
    for column, words in _words(table, amount).items():
        costs = {_cost(word) for word in words if word != EMPTY_LEVEL}
        is_bare = not any(
            senses(word, TYPE_WORDS) & {"reserve", "balance", "recovery"} for word in words
        )
        if costs == {"indemnity", "expense"} and is_bare and EMPTY_LEVEL not in words:
            return column
    return None


def _require_known(
    table: Table, column: str, types: pd.Series, kinds: dict[str, _Kind | None], amount: np.ndarray
) -> None:
    bad = types.isin([word for word, kind in kinds.items() if kind is None]).to_numpy() & (
        amount != 0
    )
    totals = pd.Series(amount)[bad].groupby(types[bad]).sum().head(_SHOWN)
    listed = ", ".join(f"{word!r} ({total:,.2f})" for word, total in totals.items())
    flags = " ".join(f'--type "payment={word}"' for word in totals.index)
    table.reject(
        bad,
        column,
        "is not a known type of transaction",
        f"The unknown types are {listed}. Say which of {', '.join(TYPES)} each is, as in {flags} "
        f"(in Python, types={{'payment': {totals.index.tolist()!r}}})",
    )


def _signed(
    table: Table, amount: np.ndarray, types: pd.Series, kinds: dict[str, _Kind], reading: Reading
) -> np.ndarray:
    """The amounts with our signs. A row against the usual sign of its type reverses another."""
    usual = pd.Series(np.sign(amount)).groupby(types).sum()
    paying = [word for word, kind in kinds.items() if kind.measure == "payment" and not kind.lowers]
    signs = {word: -1.0 if kind.lowers and usual[word] > 0 else 1.0 for word, kind in kinds.items()}
    if paying and (usual[paying] <= 0).all() and usual[paying].sum() < 0:
        signs |= dict.fromkeys(paying, -1.0)
        reading.warnings.append(
            f"Payments in {table.name} are written as negative amounts. Their signs are turned."
        )
    return amount * types.map(signs).to_numpy(dtype=float) + 0.0


def _say(
    table: Table,
    column: str,
    types: pd.Series,
    kinds: dict[str, _Kind],
    signed: np.ndarray,
    reading: Reading,
) -> None:
    totals = pd.Series(signed).groupby(types).sum()
    moved = pd.Series(signed != 0).groupby(types).any()
    said = []
    for word, kind in sorted(kinds.items()):
        if kind.measure == "ignore" and moved[word]:
            reading.warnings.append(
                f"Rows of the type {word!r} in {table.name} add up to {totals[word]:,.2f}, and are "
                "in no total."
            )
        elif kind.measure != "ignore":
            meaning = "recovery" if kind.lowers and kind.measure == "payment" else kind.measure
            said.append(f"{word!r} is {f'{kind.cost} {meaning}'.strip()} ({totals[word]:,.2f})")
    reading.note(table.role, f"in {table.headers[column]!r}, {', '.join(said)}.")


def _wanted(
    table: Table, measure: np.ndarray, is_expense: np.ndarray, signed: np.ndarray, reading: Reading
) -> np.ndarray:
    """The rows of the costs that are reserved."""
    indemnity, expense = (
        signed[(measure == "payment") & (is_expense == each)].sum() for each in (False, True)
    )
    say_costs(
        table, f"{indemnity:,.2f} of indemnity and {expense:,.2f} of expense are paid", reading
    )
    is_reserve = measure == "reserve"
    if table.costs != "all" and is_reserve.any() and not (is_reserve & is_expense).any():
        reading.warnings.append(
            f"No reserve in {table.name} is marked as expense, so all are taken as indemnity."
        )
    return (
        np.ones(len(table), dtype=bool)
        if table.costs == "all"
        else is_expense == (table.costs == "expense")
    )
