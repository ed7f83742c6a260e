"""What the user says about the files' form, and what reading them has to say back."""

import codecs
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from bayes_reserve.claims.date_formats import DATE_ORDERS
from bayes_reserve.claims.values import COSTS_IN_WORDS
from bayes_reserve.errors import InputError, ReserveWarning, require_choice, require_type

ROLES = ("claims", "transactions", "exposure")
DECIMAL_MARKS = (".", ",")
RESERVE_FORMS = ("balance", "change", "incurred", "incurred-change")
STATUSES = ("open", "closed")
TYPES = ("payment", "expense", "recovery", "reserve", "expense-reserve", "ignore")
MOST_ROWS = 50_000_000


@dataclass(frozen=True)
class Reading:
    """The options that settle an ambiguous form, and the remarks for the audit.

    A note says how a file was understood. A warning says what had to be assumed.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    sheets: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    statuses: Mapping[str, str] = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)
    """These two hold our word for each of the user's, from `own_words`."""
    reserve_is: str | None = None
    costs: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for role, sheet in self.sheets.items():
            require_choice("table", role, ROLES)
            require_type("A sheet's name", sheet, str)
        if self.date_order is not None:
            require_choice("date order", self.date_order, DATE_ORDERS)
        if self.reserve_is is not None:
            require_choice("form of the reserve", self.reserve_is, RESERVE_FORMS)
        if self.costs is not None:
            require_choice("costs", self.costs, COSTS_IN_WORDS)
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "a".encode(self.encoding or "utf-8")  # some codecs, such as zip, are not for text
        except (LookupError, TypeError, UnicodeError):
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Give one such as utf-8, cp1252 or cp1250."
            ) from None

    def note(self, role: str, text: str) -> None:
        """Record how a table was understood."""
        self.notes.append(f"{role.capitalize()}: {text}")


def own_words(
    what: str, given: Mapping[str, str | Iterable[str]], ours: Iterable[str]
) -> dict[str, str]:
    """Our word for each of a claim system's, which are keyed by `folded`."""
    require_type(what, given, Mapping)
    meanings: dict[str, str] = {}
    for meaning, theirs in given.items():
        require_choice(f"name among the {what}", meaning, ours)
        is_list = isinstance(theirs, Iterable) and not isinstance(theirs, str)
        for word in theirs if is_list else [theirs]:
            if meanings.setdefault(folded(str(word)), meaning) != meaning:
                raise InputError(f"{word!r} is given two meanings among the {what}. Keep one.")
    return meanings


def folded(word: str) -> str:
    """A cell's text without its case and spacing."""
    return "".join(unicodedata.normalize("NFKC", word).casefold().split())


def warn(remarks: list[str]) -> None:
    """Raise as warnings what no audit will show, or what must not wait to be looked up."""
    for remark in remarks:
        warnings.warn(remark, ReserveWarning, stacklevel=3)


def column_option(ours: str) -> str:
    """The same for the option that names a column."""
    return f"--column {ours}=NAME (in Python, columns={{{ours!r}: 'NAME'}})"


def require_few_rows(rows: int, name: object) -> None:
    """Stop before a table that is too long takes all memory."""
    if rows > MOST_ROWS:
        raise InputError(
            f"{name}: has {rows:,} rows, and at most {MOST_ROWS:,} can be read. Split the "
            "portfolio, and reserve each part by itself."
        )
