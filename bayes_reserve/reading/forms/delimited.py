"""CSV and its relatives: the separator, the header's row, and the cells as text."""

import csv
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayes_reserve.claims.text_cells import matches
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms import headers
from bayes_reserve.reading.forms.settings import Reading, require_few_rows
from bayes_reserve.reading.forms.split_tables import Piece
from bayes_reserve.reading.forms.totals import is_total_label

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_HEAD_BYTES = 100_000


def read_delimited(content: bytes, path: Path, role: str, reading: Reading) -> Piece:
    """The cells of UTF-8 text, below whatever titles it has."""
    lines = max(content.count(b"\n"), content.count(b"\r"))
    require_few_rows(lines, path)
    head = content[:_HEAD_BYTES].splitlines(keepends=True)
    tops = {separator: _top(head, separator) for separator in _SEPARATORS}
    found = {mark: headers.header_row(top[0], reading) for mark, top in tops.items()}
    separator = max(found, key=lambda mark: (found[mark][1], -found[mark][0]))
    (position, score), (rows, ends) = found[separator], tops[separator]
    if max(score) < 2:
        raise InputError(
            f"{path}, row 1: is not a header. Give a table with the column names in one row, and "
            "commas, semicolons or tabs between its cells."
        )
    if separator != ",":
        reading.note(role, f"cells are separated by {_SEPARATORS[separator]}.")
    title = headers.title(rows[:position], role, reading)
    start = sum(map(len, head[: ends[position - 1]])) if position else 0
    content = content if content.endswith(b"\n") else content + b"\n"
    frame = _cells(pa.py_buffer(content)[start:], separator, len(rows[position]), position, path)
    if b'"' in content and len(frame) + position <= lines:
        _check_quotes(frame, separator, path)
    return Piece(frame.iloc[1:].set_axis(rows[position], axis="columns"), path, title=title)


def _top(lines: list[bytes], separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader((line.decode(errors="ignore") for line in lines), delimiter=separator)
    rows = [(row, reader.line_num) for row in islice(reader, headers.ROWS_SEARCHED)]
    return [row for row, _ in rows], [end for _, end in rows]


def _cells(body: pa.Buffer, separator: str, width: int, above: int, path: Path) -> pd.DataFrame:
    short: dict[int, list[str]] = {}
    ragged: list[pa.csv.InvalidRow] = []

    def on_ragged(row: pa.csv.InvalidRow) -> str:
        line, *more = row.text[:_HEAD_BYTES].splitlines() or [""]
        cells = next(csv.reader([line], delimiter=separator))
        filled = [cell for cell in cells if cell.strip()]
        if more or (filled and not _may_be_short(cells, filled[0], width)):
            ragged.append(row)
            return "error"
        short[above + row.number] = (cells + [""] * width)[:width]
        return "skip"

    # Columns go by position, so that a repeated header reaches the check that names it.
    names = [str(position) for position in range(width)]
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(body),
            pa.csv.ReadOptions(column_names=names, use_threads=False),
            pa.csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_ragged,
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        if not ragged:
            raise
        if len(ragged[0].text.splitlines()) > 1:
            raise _open_quote(path, above + ragged[0].number) from None
        raise InputError(
            f"{path}, row {above + ragged[0].number}: has {ragged[0].actual_columns} cells, but "
            f"the header has {width}. Complete the row, and quote cells that hold "
            f"{_SEPARATORS[separator]}."
        ) from None
    frame = table.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    numbers = pd.RangeIndex(above + 1, above + 1 + len(frame) + len(short))
    if not short:
        return frame.set_axis(numbers)
    padded = pd.DataFrame(short.values(), list(short), names, dtype="string[pyarrow]")
    return pd.concat([frame.set_axis(numbers.difference(padded.index)), padded]).sort_index()


def _may_be_short(cells: list[str], label: str, width: int) -> bool:
    """A footnote or a total may be. Any other short row may have lost money."""
    return len(cells) == 1 or (len(cells) < width and is_total_label(label))


def _check_quotes(frame: pd.DataFrame, separator: str, path: Path) -> None:
    """Stop where a stray quotation mark has drawn whole rows into one cell."""
    cell = rf"[^\r\n{separator}]*[{separator}]"
    row_in_a_cell = rf"[\r\n](?:{cell}){{{min(frame.shape[1] - 1, 50)}}}"
    for _, column in frame.items():
        found = matches(column, row_in_a_cell)
        if (rows := np.flatnonzero(found)).size:
            raise _open_quote(path, frame.index[rows[0]])


def _open_quote(path: Path, row: int) -> InputError:
    return InputError(
        f"{path}, row {row}: a quotation mark opens a cell that runs on over the following rows. "
        "Close or remove it."
    )
