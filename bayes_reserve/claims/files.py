"""Getting a table's cells out of a file, as they were written."""

import csv
import gzip
import io
import zlib
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayes_reserve.errors import InputError

_OTHER_FORMATS = {b"PK\x03\x04": "a workbook or zip archive", b"\xd0\xcf\x11\xe0": "a workbook"}


def read_file(path: Path) -> pd.DataFrame:
    """A CSV or Parquet file's cells, indexed by the row numbers that a user sees."""
    try:
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        if content.startswith(b"PAR1"):
            frame = pd.read_parquet(io.BytesIO(content))
            frame = frame.reset_index(drop=frame.index.names == [None])
            return frame.set_axis(frame.index + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Give a whole CSV or Parquet file."
        ) from None
    return _read_csv(content, path)


def _read_csv(content: bytes, path: Path) -> pd.DataFrame:
    header = _header(content, path)
    ragged: list[pa.csv.InvalidRow] = []

    def on_ragged(row: pa.csv.InvalidRow) -> str:
        if row.text.strip(", \t"):
            ragged.append(row)
            return "error"
        return "skip"

    # Columns go by position, so that a repeated header reaches the check that names it.
    names = [str(position) for position in range(len(header))]
    try:
        table = pa.csv.read_csv(
            io.BytesIO(content if content.endswith(b"\n") else content + b"\n"),
            pa.csv.ReadOptions(column_names=names, use_threads=False),
            pa.csv.ParseOptions(
                newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=on_ragged
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise InputError(f"{path}: cannot be read ({error}). Save it as CSV.") from None
        raise InputError(
            f"{path}, row {ragged[0].number}: has {ragged[0].actual_columns} cells, but the "
            f"header has {len(header)}. Complete the row, and quote cells that hold a comma."
        ) from None
    frame = table.to_pandas().set_axis(header, axis="columns")
    return frame.set_axis(frame.index + 1).iloc[1:]


def _header(content: bytes, path: Path) -> list[str]:
    if kind := _OTHER_FORMATS.get(content[:4]):
        raise InputError(f"{path}: is {kind}. Save the table as CSV or Parquet.")
    try:
        if (zero := content.find(b"\0")) >= 0:
            raise UnicodeDecodeError("utf-8", content, zero, zero + 1, "zero byte")
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        row = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {row}: is not UTF-8 text. Save it as CSV UTF-8.") from None
    header = next(csv.reader(io.StringIO(text[:100_000], newline="")), [])
    if len(header) < 2:
        raise InputError(
            f"{path}, row 1: is not a header of comma-separated names. Save the table with commas "
            "between its cells and the column names in its first row."
        )
    return header
