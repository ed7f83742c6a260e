"""From files or a DataFrame to cells as written, with their columns identified."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve._files import is_path
from bayes_reserve.claims import text_cells
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms import files, header_meanings, split_tables
from bayes_reserve.reading.forms.amount_parts import Makeup, makeup
from bayes_reserve.reading.forms.columns import Columns, identify
from bayes_reserve.reading.forms.settings import Reading, require_few_rows
from bayes_reserve.reading.forms.split_tables import Piece
from bayes_reserve.reading.table import Source


@dataclass(frozen=True)
class Opened:
    """A table before any of its cells is read as a date or an amount."""

    columns: Columns
    makeup: Makeup
    header_of: dict[str, str]
    """For each of our columns that is a single one of the table's."""
    piece_of_row: NDArray[np.int64] | None

    def __contains__(self, ours: str) -> bool:
        return ours in self.header_of or ours in self.makeup.sums


def opened(source: Source, role: str, wanted: Collection[str], reading: Reading) -> Opened:
    """Get the cells of `source`, and find the `wanted` columns among them."""
    piece_of_row = None
    if isinstance(source, pd.DataFrame):
        name, frame = f"the {role} DataFrame", source
        require_few_rows(len(source), name)
        if None not in source.index.names:
            frame = source.reset_index(drop=source.index.names[0] in source.columns)
        frame = _without_blanks(frame)
    elif len(found := _pieces(source, role, reading)) == 1:
        name, frame = str(source if is_path(source) else found[0].path), found[0].frame
    else:
        name = str(source if is_path(source) else f"{found[0].path} and the other files")
        frame, piece_of_row = split_tables.joined(found, reading)
        frame = _dated(frame, found, piece_of_row, role, wanted, reading)
    columns = identify(frame, role, name, wanted, reading)
    amounts = makeup(columns)
    return Opened(columns, amounts, columns.settled(amounts.sums), piece_of_row)


def _pieces(source: Source, role: str, reading: Reading) -> list[Piece]:
    is_list = isinstance(source, Sequence) and len(source) and all(map(is_path, source))
    if not is_path(source) and not is_list:
        raise InputError(
            f"{role} must be a path, a list of paths or a DataFrame, not {type(source).__name__}."
        )
    own = replace(reading, notes=[])
    found = [piece for path in files.paths(source) for piece in files.read_file(path, role, own)]
    found = [piece._replace(frame=_without_blanks(piece.frame)) for piece in found]
    if len(found) == 1:
        reading.notes.extend(own.notes)
    else:
        labels = split_tables.labels(found)
        reading.note(role, f"{len(found):,} tables are read as one: {', '.join(labels)}.")
        if found[0].title:
            reading.note(role, f"{labels[0]} has the title {found[0].title[:200]!r}.")
    return found


def _dated(
    frame: pd.DataFrame,
    found: list[Piece],
    piece_of_row: NDArray[np.int64],
    role: str,
    wanted: Collection[str],
    reading: Reading,
) -> pd.DataFrame:
    """Loss runs that do not say their date in a column say it in their names."""
    if "evaluation_date" not in wanted:
        return frame
    quiet = replace(reading, notes=[], warnings=[])
    columns = identify(frame, role, str(found[0].path), wanted, quiet)
    if "evaluation_date" in columns.found or {"date", "payment"} <= set(columns.found):
        return frame
    ids = columns.found.get("claim_id") or list(filter(header_meanings.is_id, columns.free))
    if not ids or not split_tables.share_claims(frame[ids[0]], piece_of_row):
        return frame
    dates = split_tables.dates_of(found, reading)
    reading.note(
        role,
        f"each is a loss run of the date in its name or title, as "
        f"{split_tables.labels(found)[0]} is of {dates[0]}.",
    )
    # A total or footnote is known by its lack of any date.
    dated = [
        frame[h] for ours in ("accident_date", "report_date") for h in columns.found.get(ours, ())
    ]
    is_dated = np.any(
        [text_cells.matches(text_cells.text(each), r"\d\D+\d|\d{4}") for each in dated], axis=0
    )
    return frame.assign(evaluation_date=np.where(is_dated, np.array(dates)[piece_of_row], ""))


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop empty rows, and empty columns that have no header."""
    filled = np.zeros(frame.shape, dtype=bool)
    for position, (_, values) in enumerate(frame.items()):
        filled[:, position] = text_cells.is_filled(values)
    named = np.array([bool(str(header).strip()) for header in frame.columns], dtype=bool)
    frame = frame.iloc[:, filled.any(axis=0) | named]
    return frame if (rows := filled.any(axis=1)).all() else frame[rows]
