"""What the user says about the files' form, and what reading them has to say back."""

import codecs
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field

from bayes_reserve.errors import InputError, ReserveWarning, require_choice, require_type

ROLES = ("claims", "transactions", "exposure")
DATE_ORDERS = ("day-first", "month-first", "year-first")
DECIMAL_MARKS = (".", ",")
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
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for role, sheet in self.sheets.items():
            require_choice("table", role, ROLES)
            require_type("A sheet's name", sheet, str)
        if self.date_order is not None:
            require_choice("date order", self.date_order, DATE_ORDERS)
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


def warn(remarks: list[str]) -> None:
    """Raise as warnings what no audit will show, or what must not wait to be looked up."""
    for remark in remarks:
        warnings.warn(remark, ReserveWarning, stacklevel=3)


def option(name: str, value: str | None = None) -> str:
    """An option as a message names it, for the command line and for Python."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return f"{flag} (in Python, {name}=True)"
    return f"{flag} {value} (in Python, {name}={value!r})"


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
