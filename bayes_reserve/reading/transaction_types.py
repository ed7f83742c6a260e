"""Which column holds the transactions' types, and what each of its words means."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_reserve.claims.values import EMPTY_LEVEL, levels
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.header_words import senses
from bayes_reserve.reading.forms.settings import Reading, folded
from bayes_reserve.reading.forms.vocabulary import TYPE_WORDS
from bayes_reserve.reading.table import Table

SHOWN = 8
_MOST_TYPES = 200
_MANY = 20


class Kind(NamedTuple):
    """What a type of transaction does."""

    measure: str
    """payment, reserve or ignore."""
    cost: str = ""
    lowers: bool = False
    """Whether it lowers its measure, with whichever sign it is written."""
    said: frozenset[str] = frozenset()


_OURS = {
    "payment": Kind("payment"),
    "expense": Kind("payment", "expense"),
    "recovery": Kind("payment", lowers=True),
    "reserve": Kind("reserve"),
    "expense-reserve": Kind("reserve", "expense"),
    "ignore": Kind("ignore"),
}


class Described:
    """One column's words, beside the amounts."""

    def __init__(self, table: Table, column: str, reading: Reading) -> None:
        self.column, self.header = column, table.headers[column]
        self.words = levels(table.cells[column]).reset_index(drop=True)
        self.amount = pd.Series(np.nan_to_num(table.amounts("payment")))
        self.signs = np.sign(self.amount).groupby(self.words).sum()
        """By word, how many more of its amounts are positive than negative."""
        self.used = self.words[self.amount != 0].unique().tolist()
        self.is_told = any(folded(word) in reading.types for word in self.used)
        said = header_meanings.money(table.headers["payment"])
        self.is_plain_amount = bool(said and not said.measure and not said.cost)
        self.says_payment = bool(said) and not self.is_plain_amount
        self.kinds = {word: self._kind(word, reading) for word in self.signs.index}

    @property
    def known(self) -> float:
        """The share of the words beside amounts that have a meaning."""
        return sum(self.kinds[word] is not None for word in self.used) / max(len(self.used), 1)

    @property
    def misleading(self) -> list[str]:
        """The words whose amounts would be wrong as payments."""
        kinds = ((word, kind) for word in self.used if (kind := self.kinds[word]))
        return [w for w, k in kinds if k.measure != "payment" or (k.lowers and self.signs[w] > 0)]

    @property
    def is_of_costs(self) -> bool:
        """Whether each word says just indemnity or expense, and both occur."""
        said = [senses(word, TYPE_WORDS) for word in self.used]
        is_bare = not any(each & {"reserve", "recovery"} for each in said)
        return is_bare and set(map(header_meanings.cost, said)) == {"indemnity", "expense"}

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """Three reasons to take it for the column of types, the strongest first, and `known`."""
        is_worded = header_meanings.about(self.header) == {"type"}
        is_headed = is_type_header(self.header)
        # A free text may speak of a reserve or a recovery, too.
        has_others = bool(self.misleading) and (self.known > 0.5 or is_worded or is_headed)
        is_needed = is_headed or (is_worded and self.is_plain_amount) or self._swings
        is_clear = (is_worded or is_headed) and self.known == 1
        fits = is_clear or (is_needed and not self.says_payment)
        return self.is_told, has_others, fits, self.known

    @property
    def _swings(self) -> bool:
        """Whether one word's amounts go up and down, as a reserve's do, and another's only up."""
        moved = self.amount != 0
        falls = (self.amount[moved] < 0).groupby(self.words[moved]).agg(["mean", "size"])
        share = falls["mean"][falls["size"] >= _MANY]
        return len(falls) <= SHOWN and bool(share.between(0.3, 0.9).any() and (share < 0.1).any())

    def _kind(self, word: str, reading: Reading) -> Kind | None:
        if ours := reading.types.get(folded(word)):
            return _OURS[ours]
        said = frozenset(senses(word, TYPE_WORDS))
        cost, is_whole = header_meanings.cost(set(said)), "unknown" not in said
        is_reserve = "reserve" in said or ("balance" in said and is_whole and not self.says_payment)
        if word == EMPTY_LEVEL or said & {"unclear", "incurred"} or (is_reserve and "paid" in said):
            return None
        if is_reserve:  # the case reserves are for payments, and hold no recoveries to come
            measure = "ignore" if "recovery" in said else "reserve"
            return Kind(measure, cost, bool(said & {"decrease", "reversal"}), said)
        if lowering := said & {"recovery", "reversal", "refund"}:
            # "Vehicle recovery" and "Refund" may be money out. Only a minus sign says otherwise.
            is_clear = is_whole and len(lowering) == 1 and "refund" not in said
            return Kind("payment", cost, True, said) if is_clear or self.signs[word] < 0 else None
        is_cost = cost and is_whole and not said & {"change", "decrease", "balance"}
        return Kind("payment", cost, said=said) if "paid" in said or is_cost else None


def is_type_header(header: str) -> bool:
    """Whether a header says that its column holds each transaction's type."""
    return header_meanings.about(header) - {"claim"} == {"booking", "type"}


def types_and_costs(table: Table, reading: Reading) -> tuple[Described | None, Described | None]:
    """The column of types, and that of costs. The audit hears of any other that casts a doubt."""
    few = [c for c, values in table.covariates().items() if values.nunique() <= _MOST_TYPES]
    further = [Described(table, str(column), reading) for column in few]
    types = max((each for each in further if any(each.rank[:3])), key=_rank, default=None)
    costs = next((each for each in further if each.is_of_costs), None)
    if "transaction_type" in table:
        types = Described(table, "transaction_type", reading)
    if "cost_type" in table:
        costs = Described(table, "cost_type", reading)
    for each in further:
        if each is not types and each is not costs and (doubt := _doubt(each, types)):
            reading.warnings.append(f"In {table.name}, {doubt}")
    return types, costs


def _rank(described: Described) -> tuple[bool, bool, bool, float]:
    return described.rank


def _doubt(other: Described, types: Described | None) -> str:
    """What to say of payments that another column calls void, a recovery or a reserve."""
    is_paid = other.amount > 0
    if types:
        paying = [
            w for w, k in types.kinds.items() if k and k.measure == "payment" and not k.lowers
        ]
        is_paid &= types.words.isin(paying)
    if (is_odd := is_paid & other.words.isin(other.misleading)).any():
        return (
            f"{other.amount[is_odd].sum():,.2f} counts as paid, though its {other.header!r} is "
            f"{' or '.join(map(repr, other.words[is_odd].unique()[:SHOWN]))}. If it was not paid "
            "out, remove those rows or give them a type that says so."
        )
    if types or not is_type_header(other.header) or not other.used:
        return ""
    return (
        f"every row counts as paid, whatever its {other.header!r}: {', '.join(other.used[:SHOWN])}"
        '. If some are no payments, say so as in --type "reserve=NAME".'
    )
