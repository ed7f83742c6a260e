"""Our columns, their usual headers, and the row that holds them."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from bayes_reserve.errors import require_choice
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.header_words import key
from bayes_reserve.reading.forms.settings import ROLES, Reading
from bayes_reserve.reading.forms.vocabulary import USUAL_HEADERS

ROWS_SEARCHED = 100
"""How far down a file the header may be."""

COLUMNS = tuple(USUAL_HEADERS)
DATES = tuple(column for column in COLUMNS if column.endswith("date"))
AMOUNTS = ("paid", "case_reserve", "incurred", "payment", "exposure")
PARTS = (
    *("indemnity_paid", "expense_paid", "indemnity_reserve", "expense_reserve"),
    *("indemnity_incurred", "expense_incurred", "previously_paid", "paid_this_period"),
    *("indemnity_previously_paid", "indemnity_paid_this_period"),
    *("expense_previously_paid", "expense_paid_this_period", "recoveries"),
)
"""Names for the columns that an amount is made up of."""
TYPES = ("transaction_type", "cost_type")

_EXPOSURE = COLUMNS[COLUMNS.index("policy_id") :]
COLUMNS_OF = {
    "claims": (*(column for column in COLUMNS if column not in _EXPOSURE), *PARTS, *TYPES),
    "transactions": ("claim_id", "date", "payment", "case_reserve", "status", *PARTS, *TYPES),
    "exposure": _EXPOSURE,
}
_USUAL = {key(name): ours for ours, names in USUAL_HEADERS.items() for name in (ours, *names)}


def written(row: Iterable[object]) -> list[str]:
    """The headers as text. One that is empty is named for its place."""
    return [str(header).strip() or f"column_{n}" for n, header in enumerate(row, 1)]


def usual(header: str) -> str | None:
    """The column that a header is a usual name for."""
    return _USUAL.get(key(header))


def named_columns(columns: Mapping[str, str]) -> dict[str, str]:
    """The user's headers by our names, each of which may be for one table: transactions.date."""
    for name in columns:
        role, _, ours = str(name).rpartition(".")
        if role:
            require_choice("table", role, ROLES)
        require_choice("column name", ours, COLUMNS_OF.get(role, (*COLUMNS, *PARTS, *TYPES)))
    return {ours: str(theirs).strip() for ours, theirs in columns.items()}


def named_in(role: str, wanted: Collection[str], reading: Reading) -> dict[str, str]:
    """The user's headers for one table."""
    chosen = {ours: theirs for ours, theirs in reading.columns.items() if ours in wanted}
    return chosen | {c: theirs for c in wanted if (theirs := reading.columns.get(f"{role}.{c}"))}


def find(name: str, headers: Collection[str]) -> list[str]:
    """The headers that a user's `name` stands for: itself, or else its other spellings."""
    if name in headers:
        return [name]
    return [header for header in headers if key(header) == key(name) != ""]


def likely(header: str, reading: Reading) -> str | None:
    """The column that a header would be, to judge by it alone."""
    named = (ours for ours, theirs in reading.columns.items() if key(theirs) == key(header) != "")
    return next(named, "").rpartition(".")[2] or usual(header) or header_meanings.column(header)


def recognised(row: Iterable[object], reading: Reading) -> set[str]:
    """Our columns that a row would name, if it were the header."""
    found = (likely(cell, reading) for cell in row if isinstance(cell, str) and cell)
    return set(filter(None, found))


def header_row(rows: Sequence[Sequence[object]], reading: Reading) -> tuple[int, tuple[int, int]]:
    """The first row that names the most of our columns, and its score: those, and its cells."""
    # Cells such as "Payment" and "Open" could be headers too, but not beside a date or amount.
    known = [
        0 if len(row) < 2 or _holds_figures(row) else len(recognised(row, reading)) for row in rows
    ]
    filled = [sum(bool(str(cell).strip()) for cell in row) for row in rows]
    if max(known, default=0) > 1:
        position = known.index(max(known))
        return position, (known[position], filled[position])
    # The table is of no use, but the error should show what looks like its header.
    return next(((at, (0, count)) for at, count in enumerate(filled) if count > 1), (0, (0, 0)))


def title(rows: Sequence[Sequence[object]], role: str, reading: Reading) -> str:
    """What stands above the header. The audit shows it, since it may give the units."""
    if text := " ".join(" ".join(str(cell) for row in rows for cell in row).split()):
        reading.note(role, f"the header is row {len(rows) + 1}, below {text[:200]!r}.")
    return text


def is_unused(header: str) -> bool:
    """Whether a column left over has one of our own names, and so is no covariate."""
    return key(header) in map(key, COLUMNS)


def _holds_figures(row: Sequence[object]) -> bool:
    texts = [str(cell).strip() for cell in row]
    has_figures = any(text and not any(map(str.isalpha, text)) for text in texts)
    return has_figures and sum(usual(text) is not None for text in texts) < 2
