"""Which of a table's columns is which of ours.

The user's word comes first, then a usual header, then what a header's words and its cells agree
on. Each step only fills what the ones before have left.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_reserve.claims import text_cells
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms import header_meanings, headers, statuses
from bayes_reserve.reading.forms.contents import Content
from bayes_reserve.reading.forms.header_words import key, senses
from bayes_reserve.reading.forms.settings import Reading, column_option
from bayes_reserve.reading.forms.vocabulary import AMOUNT_BESIDE_A_DATE, OTHER_STATUSES

_FEW_STATUS_WORDS, _MOST_STATUS_WORDS = 3, 40
_STRAY_SHARE = 0.05  # of rows, that may repeat by mistake


@dataclass
class Columns:
    """A table's headers, and those that could be each of our columns."""

    frame: pd.DataFrame
    role: str
    name: str
    wanted: Collection[str]
    reading: Reading
    found: dict[str, list[str]] = field(default_factory=dict)

    @cached_property
    def written(self) -> list[str]:
        """The headers."""
        return headers.written(self.frame)

    @cached_property
    def content(self) -> dict[str, Content]:
        """The cells under each header."""
        return {h: Content(self.frame.iloc[:, at]) for at, h in enumerate(self.written)}

    @cached_property
    def named(self) -> dict[str, list[str]]:
        """The headers that the user has named."""
        chosen = headers.named_in(self.role, self.wanted, self.reading)
        return {ours: each for ours in chosen if (each := headers.find(chosen[ours], self.written))}

    @property
    def free(self) -> list[str]:
        """The headers that are none of ours."""
        taken = {header for found in self.found.values() for header in found}
        return [header for header in self.written if header not in taken]

    @cached_property
    def ids(self) -> pd.Series | None:
        """The claim ids, if some claim has several rows."""
        if "claim_id" not in self.found:
            return None
        ids = text_cells.text(self.content[self.found["claim_id"][0]].values).reset_index(drop=True)
        given = text_cells.arrow(ids[ids != ""])
        repeats = len(given) - len(text_cells.without_repeats(given)[0].unique())
        return ids if repeats > _STRAY_SHARE * len(ids) else None

    @property
    def is_booked(self) -> bool:
        """Whether each row is a transaction."""
        return self.role == "transactions" or (
            "date" in self.found
            and ("payment" in self.found or (self.repeats and not _is_runs(self)))
        )

    @property
    def repeats(self) -> bool:
        """Whether claims have several rows."""
        return self.ids is not None

    def lacks(self, ours: str) -> bool:
        """Whether the table takes a column, and has none yet."""
        return ours in self.wanted and ours not in self.found

    def settled(self, sums: Collection[str]) -> dict[str, str]:
        """The one header of each column, given the amounts that are sums of several."""
        # A listing may give the date or amount of a last payment. That makes it no flat file.
        present = {*self.found, *sums}
        if "paid" in present and len(lone := {"date", "payment"} & present) == 1:
            self.found = {c: h for c, h in self.found.items() if c not in lone - set(self.named)}
        return {ours: self.only(ours, found) for ours, found in self.found.items()}

    def only(self, ours: str, found: list[str]) -> str:
        """The one among some headers for a column that is meant."""
        if self.written.count(found[0]) > 1:
            raise InputError(
                f"{self.name}: two columns are headed {found[0]!r}. Remove or rename one."
            )
        if len(found) == 1:
            return found[0]
        others = [header for header in found if header != ours]
        if ours in found and key(ours) not in map(key, others):
            self.reading.warnings.append(
                f"{self.name} has {ours!r}, which is used, and also "
                f"{', '.join(map(repr, others))}. To use another, give {column_option(ours)}."
            )
            return ours
        raise InputError(
            f"{self.name}: the columns {found[0]!r} and {found[1]!r} both read as {ours!r}. Say "
            f"which is meant with {column_option(ours)}."
        )


def identify(
    frame: pd.DataFrame, role: str, name: str, wanted: Collection[str], reading: Reading
) -> Columns:
    """Find the `wanted` columns that a table has."""
    columns = Columns(frame, role, name, wanted, reading)
    taken = [header for found in columns.named.values() for header in found]
    if twice := next((header for header in taken if taken.count(header) > 1), None):
        raise InputError(f"{name}: {twice!r} is named for two columns. Name it for one only.")
    columns.found = dict(columns.named)
    for header in columns.free:
        if (ours := headers.usual(header)) and ours in wanted and ours not in columns.named:
            columns.found.setdefault(ours, []).append(header)
    if role != "exposure":
        _find_ids(columns)
        _find_evaluation_dates(columns)
        _find_dates(columns)
        _find_amount(columns)
        _find_status(columns)
    return columns


def _find_ids(columns: Columns) -> None:
    if not columns.lacks("claim_id"):
        return
    found = [header for header in columns.free if header_meanings.is_id(header)]
    found = [h for h in found if header_meanings.about(h) == {"claim", "id"}] or found
    if len(found) != 1 or header_meanings.money(found[0]):
        return
    ids = text_cells.text(columns.content[found[0]].values)
    is_unique = ids[ids != ""].is_unique and (ids == "").sum() <= 1  # a total may have none
    # A bare "ID" or "No" among transactions is more likely their own.
    if "claim" in header_meanings.about(found[0]):
        fits = is_unique or _has_times(columns) or not columns.lacks("date")
    else:
        fits = is_unique and columns.role == "claims" and not _has_times(columns)
    if fits or (columns.role == "transactions" and "claim" in header_meanings.about(found[0])):
        columns.found["claim_id"] = found


def _has_times(columns: Columns) -> bool:
    """Whether some header is of evaluation dates or transaction dates, or of a bordereau."""
    likely = {headers.likely(header, columns.reading) for header in columns.written}
    return bool(likely & {"evaluation_date", "date"}) or _is_bordereau(columns)


def _is_runs(columns: Columns) -> bool:
    return "evaluation_date" in columns.found or _is_bordereau(columns)


def _is_bordereau(columns: Columns) -> bool:
    timings = (
        found.timing for header in columns.written if (found := header_meanings.money(header))
    )
    return "previous" in timings or any("previously" in ours for ours in columns.named)


def _find_evaluation_dates(columns: Columns) -> None:
    """Dates at each of which a claim has one row."""
    if not columns.lacks("evaluation_date") or "payment" in columns.found or not columns.repeats:
        return

    def is_worded(header: str) -> bool:
        said = header_meanings.about(header) - {"day", "claim"}
        is_period = bool(said & set(header_meanings.SPANS))
        known = {*header_meanings.SPANS, "evaluation", "report", "booking"}
        return said <= known and (is_period or "evaluation" in said)

    def once_a_claim(header: str) -> bool:
        rows = pd.DataFrame(
            {"id": columns.ids, "date": text_cells.text(columns.content[header].values).array}
        )
        repeated = rows[(rows != "").all(axis=1)].duplicated().mean()
        return repeated <= _STRAY_SHARE and columns.content[header].days.size > 0

    worded = [h for h in columns.free if is_worded(h) and once_a_claim(h)]
    if not worded and _is_bordereau(columns):
        worded = [h for h in columns.free if not header_meanings.money(h) and once_a_claim(h)]
    if len(worded) == 1:
        columns.found["evaluation_date"] = worded


def _find_dates(columns: Columns) -> None:
    is_flat = columns.repeats and "evaluation_date" not in columns.found
    wanted = ["accident_date", "report_date", "close_date"]
    wanted += ["date"] * (columns.role == "transactions" or is_flat)
    for span in ("day", "", *header_meanings.SPANS[1:]):
        for ours in filter(columns.lacks, wanted):
            found = [h for h in columns.free if header_meanings.dated(h) == (ours, span)]
            if ours == "date" and not found:
                found = [h for h in columns.free if header_meanings.about(h) == {span}]
            if ours == "report_date":  # a file may be opened some days after the report
                found = [h for h in found if "opened" not in header_meanings.about(h)] or found
            found = [h for h in found if columns.content[h].days.size]
            if len(found) == 1 and (span == "day" or not _is_doubtful(found[0], span, columns)):
                columns.found[ours] = found


def _is_doubtful(header: str, span: str, columns: Columns) -> bool:
    """Whether numbers may only look like dates, or the days may be under an unknown header."""
    if not span:
        return columns.content[header].is_like_money
    unknown = (
        h for h in columns.free if not header_meanings.dated(h) and not header_meanings.money(h)
    )
    return any(columns.content[h].days.size and not columns.content[h].is_numeric for h in unknown)


def _find_amount(columns: Columns) -> None:
    is_undated = columns.role == "claims" and "date" not in columns.found
    is_undated &= "payment" in columns.found.keys() - columns.named and columns.lacks("paid")
    if is_undated and (not columns.repeats or _is_bordereau(columns)):
        columns.found["paid"] = columns.found.pop("payment")
    if "date" not in columns.found or "payment" in columns.found:
        return
    names = (*AMOUNT_BESIDE_A_DATE, *["paid", "paid loss"] * (columns.role == "transactions"))
    named = [header for found in columns.named.values() for header in found]
    if amounts := [h for h in columns.written if key(h) in map(key, names) and h not in named]:
        columns.found["payment"] = amounts
        if paid := [h for h in columns.found.pop("paid", []) if h not in amounts]:
            columns.found["paid"] = paid


def _find_status(columns: Columns) -> None:
    """Take a column of status words, or else say that it is there."""
    if not columns.lacks("status") or not (found := status_columns(columns)):
        return
    header, said = found[0], columns.reading.warnings
    read = statuses.read(columns.content[header].sample, header, columns.reading)
    is_needed = "close_date" not in columns.found
    if is_needed and len(found) == 1 and not read.unknown and _fits_reserves(header, columns):
        columns.found["status"] = found
        said.append(f"{header!r} in {columns.name} holds status words, and is taken as the status.")
    elif is_needed or len(found) > 1 or read.unknown or _contradicts_closing_dates(header, columns):
        said.append(
            f"{' and '.join(map(repr, found))} in {columns.name} may be the claims' status, but is "
            f"not used. To use it, give {column_option('status')}."
            + (f" {statuses.remedy(read.unknown)}." if read.unknown else "")
        )


def status_columns(columns: Columns) -> list[str]:
    """The further columns that could say which claims are open."""

    def could(header: str) -> bool:
        said, sample = header_meanings.about(header), columns.content[header].sample
        is_worded = "status" in said and said <= {"status", "claim", "type"}
        if "other" in senses(header, OTHER_STATUSES) or sample.empty:
            return False
        if sample.astype(str).nunique() > _MOST_STATUS_WORDS or (
            columns.role == "transactions" and not (is_worded and "claim" in said)
        ):
            return False
        read = statuses.read(sample, header, columns.reading)
        if is_worded and ("status" in key(header) or 1 < len(read.unknown) <= _FEW_STATUS_WORDS):
            return True
        # Letters such as C, F and S are codes for much else.
        is_clear = any(len(word) > 3 for word in read.known) or {"O", "C"} <= set(read.known)
        is_told = columns.reading.statuses or statuses.flag_for(header) or is_worded
        has_both = len(set(read.known.values())) == 2 or bool(read.unknown)
        return bool((is_told or (is_clear and has_both)) and read.is_unknown.mean() < 0.5)

    return list(filter(could, columns.free))


def _fits_reserves(header: str, columns: Columns) -> bool:
    """Under a header that says nothing of a status, the claims with a reserve must be open."""
    if (
        "status" in header_meanings.about(header)
        or statuses.flag_for(header)
        or columns.reading.statuses
    ):
        return True
    amounts = {
        c: np.nan_to_num(columns.content[found[0]].amounts)
        for c, found in columns.found.items()
        if c in headers.AMOUNTS
    }
    if "case_reserve" in amounts:
        held = amounts["case_reserve"]
    elif {"incurred", "paid"} <= set(amounts):
        held = amounts["incurred"] - amounts["paid"]
    else:
        return True
    is_open = statuses.read(columns.content[header].values, header, columns.reading).is_open
    is_held = held > 1
    # Nor are most of the others, or the words would only happen to fit.
    return bool(
        (is_open[is_held] == 0).sum() <= 0.2 * is_held.sum()
        and (is_open[~is_held] == 1).sum() <= 0.5 * (~is_held).sum()
    )


def _contradicts_closing_dates(header: str, columns: Columns) -> bool:
    is_open = statuses.read(columns.content[header].values, header, columns.reading).is_open
    is_dated = text_cells.is_filled(columns.content[columns.found["close_date"][0]].values)
    return bool(np.any(is_open == is_dated))
