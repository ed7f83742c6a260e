"""Telling from a header which column it is."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import product

from bayes_reserve.claims.forms.reading import ROLES, Reading, column_option
from bayes_reserve.errors import InputError, require_choice

ROWS_SEARCHED = 100
"""How far down a file the header may be."""


def _dated(*events: str) -> list[str]:
    forms = ("{} date", "date {}", "date of {}", "{} dt", "{} on")
    return [form.format(event) for event, form in product(events, forms)]


def _numbered(*things: str) -> list[str]:
    forms = ("id", "no", "nr", "nbr", "num", "number", "#", "ref", "reference", "identifier")
    return [f"{thing} {form}" for thing, form in product(things, forms)]


def _totalled(*amounts: str) -> list[str]:
    forms = (
        *("{}", "total {}", "{} total", "{} amount", "amount {}", "{} amt", "{} to date"),
        *("{} loss", "loss {}", "{} losses", "claim {}", "claims {}", "gross {}"),
    )
    return [form.format(amount) for amount, form in product(amounts, forms)]


_USUAL_NAMES = {
    "claim_id": _numbered("claim", "clm"),
    "accident_date": [
        *_dated("accident", "acc", "loss", "occurrence", "occurred", "incident", "injury"),
        "dol",
    ],
    "report_date": _dated("report", "reported", "reporting", "notification", "notified", "notice"),
    "close_date": _dated(
        *("close", "closed", "closing", "closure", "settlement", "settled"),
        *("finalised", "finalized", "finalisation", "finalization"),
    ),
    "last_transaction_date": _dated("last transaction", "last trans", "last txn", "last activity"),
    "evaluation_date": _dated("evaluation", "eval", "valuation", "as of", "as at", "snapshot"),
    "status": ["claim status", "status code", "current status", "open closed"],
    "paid": [*_totalled("paid"), "cumulative paid", "cum paid", "total payments"],
    "case_reserve": _totalled(
        *("reserve", "reserves", "case reserve", "case reserves", "case estimate"),
        *("outstanding", "outstanding reserve", "outstanding reserves", "os", "os reserve"),
    ),
    "incurred": [*_totalled("incurred"), "case incurred"],
    "date": _dated("transaction", "trans", "txn", "payment", "paid", "booking", "movement"),
    "payment": ["payments", "payment amount", "payment amt", "incremental paid", "loss payment"],
    "policy_id": [*_numbered("policy"), "policy"],
    "start_date": [
        *_dated("start", "inception", "effective", "policy start", "policy effective", "from"),
        *("start", "from", "inception", "period start"),
    ],
    "end_date": [
        *_dated("end", "expiry", "expiration", "policy end", "policy expiration", "to"),
        *("end", "to", "expiry", "period end"),
    ],
    "cancel_date": _dated("cancel", "cancellation", "cancelled", "canceled"),
    "exposure": ["exposures", "earned exposure", "earned exposures", "policy years"],
}
COLUMNS = tuple(_USUAL_NAMES)
DATES = tuple(column for column in COLUMNS if column.endswith("date"))
AMOUNTS = ("paid", "case_reserve", "incurred", "payment", "exposure")

_EXPOSURE = COLUMNS[COLUMNS.index("policy_id") :]
COLUMNS_OF = {
    "claims": tuple(column for column in COLUMNS if column not in _EXPOSURE),
    "transactions": ("claim_id", "date", "payment", "case_reserve", "status"),
    "exposure": _EXPOSURE,
}
# Beside a transaction's date these are most likely its payment, though they do not say so.
_PAYMENT_BESIDE_A_DATE = ("amount", "transaction amount", "paid amount", "amount paid")
_CURRENCY = re.compile(r"[$€£¥]|(?<![a-z])(?:usd|eur|gbp|chf|aud|cad)(?![a-z])")


@lru_cache(maxsize=4096)
def _key(header: str) -> str:
    """A header without its case, spacing, punctuation and currency."""
    plain = _CURRENCY.sub("", unicodedata.normalize("NFKC", header).lower())
    return re.sub(r"[^\w#%]|_", "", plain)


_MEANING = {_key(name): ours for ours, names in _USUAL_NAMES.items() for name in (ours, *names)}


def named_columns(columns: Mapping[str, str]) -> dict[str, str]:
    """The user's headers by our names, each of which may be for one table: transactions.date."""
    for name in columns:
        role, _, ours = str(name).rpartition(".")
        if role:
            require_choice("table", role, ROLES)
        require_choice("column name", ours, COLUMNS_OF.get(role, COLUMNS))
    return {ours: str(theirs).strip() for ours, theirs in columns.items()}


def find(name: str, headers: Collection[str]) -> list[str]:
    """The headers that a user's `name` stands for: itself, or else its other spellings."""
    if name in headers:
        return [name]
    return [header for header in headers if _key(header) == _key(name) != ""]


def recognised(row: Iterable[object], reading: Reading) -> set[str]:
    """Our columns that a row would name, if it were the header."""
    named = {_key(theirs): ours.rpartition(".")[2] for ours, theirs in reading.columns.items()}
    keys = [_key(cell) for cell in row if isinstance(cell, str) and cell]
    return {named.get(key) or _MEANING[key] for key in keys if key in named or key in _MEANING}


def header_row(rows: Sequence[Sequence[object]], reading: Reading) -> tuple[int, tuple[int, int]]:
    """The first row that names the most of our columns, and its score: those, and its cells."""
    known = [len(recognised(row, reading)) for row in rows]
    filled = [sum(bool(str(cell).strip()) for cell in row) for row in rows]
    if max(known, default=0) > 1:
        position = known.index(max(known))
        return position, (known[position], filled[position])
    # The table is of no use, but the error should show what looks like its header.
    return next(((at, (0, count)) for at, count in enumerate(filled) if count > 1), (0, (0, 0)))


def note_titles(rows: Sequence[Sequence[object]], role: str, reading: Reading) -> None:
    """Show what stood above the header, since a title may give the units."""
    if title := " ".join(" ".join(str(cell) for row in rows for cell in row).split()):
        reading.note(role, f"the header is row {len(rows) + 1}, below {title[:200]!r}.")


def identify(
    headers: Sequence[str], wanted: Collection[str], role: str, name: str, reading: Reading
) -> dict[str, int]:
    """The position of each `wanted` column that the table has."""
    chosen = {ours: theirs for ours, theirs in reading.columns.items() if ours in wanted}
    chosen |= {ours: theirs for ours in wanted if (theirs := reading.columns.get(f"{role}.{ours}"))}
    candidates = {ours: found for ours in chosen if (found := find(chosen[ours], headers))}
    taken = [header for found in candidates.values() for header in found]
    free = [header for header in headers if header not in taken]
    for ours in wanted:
        if usual := [header for header in free if _MEANING.get(_key(header)) == ours]:
            candidates.setdefault(ours, usual)
    if "date" in candidates and "payment" not in candidates:
        _take_amount_as_payment(candidates, free, role)
    # A listing may give the date or amount of a last payment, which does not make it a flat file.
    if "paid" in candidates and len(lone := {"date", "payment"} & set(candidates)) == 1:
        candidates = {c: found for c, found in candidates.items() if c not in lone - set(chosen)}
    positions = {
        ours: headers.index(_only(ours, found, headers, name, reading))
        for ours, found in candidates.items()
    }
    if len(set(positions.values())) < len(positions):
        twice = next(header for header in taken if taken.count(header) > 1)
        raise InputError(f"{name}: {twice!r} is named for two columns. Name it for one only.")
    return positions


def is_unused(header: str) -> bool:
    """Whether a column left over has one of our own names, and so is no covariate."""
    return _key(header) in map(_key, COLUMNS)


def says_payment(header: str) -> bool:
    """Whether a header leaves no doubt that its amounts are single payments."""
    return _MEANING.get(_key(header)) == "payment"


def _take_amount_as_payment(candidates: dict[str, list[str]], free: list[str], role: str) -> None:
    names = (*_PAYMENT_BESIDE_A_DATE, *(["paid", "paid loss"] if role == "transactions" else []))
    if amounts := [header for header in free if _key(header) in map(_key, names)]:
        candidates["payment"] = amounts
        if paid := [header for header in candidates.pop("paid", []) if header not in amounts]:
            candidates["paid"] = paid


def _only(ours: str, found: list[str], headers: Sequence[str], name: str, reading: Reading) -> str:
    if headers.count(found[0]) > 1:
        raise InputError(f"{name}: two columns are headed {found[0]!r}. Remove or rename one.")
    if len(found) == 1:
        return found[0]
    others = [header for header in found if header != ours]
    if ours in found and _key(ours) not in map(_key, others):
        reading.warnings.append(
            f"{name} has {ours!r}, which is used, and also {', '.join(map(repr, others))}. To use "
            f"another, give {column_option(ours)}."
        )
        return ours
    raise InputError(
        f"{name}: the columns {found[0]!r} and {found[1]!r} both read as {ours!r}. Say which is "
        f"meant with {column_option(ours)}."
    )
