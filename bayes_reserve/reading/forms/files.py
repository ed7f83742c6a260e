"""Getting a table's cells out of a file, as they were written."""

import gzip
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from bayes_reserve._files import PathLike
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms.delimited import read_delimited
from bayes_reserve.reading.forms.encodings import as_utf8
from bayes_reserve.reading.forms.settings import Reading, require_few_rows
from bayes_reserve.reading.forms.split_tables import Piece
from bayes_reserve.reading.forms.workbooks import is_workbook, read_sheets

MOST_BYTES = 8 * 2**30
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


def paths(source: PathLike | Sequence[PathLike]) -> list[Path]:
    """The files that some names, folders or patterns such as *.csv stand for."""
    found: list[Path] = []
    for each in (
        source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    ):
        path = Path(each).expanduser()
        if path.is_dir():
            listed = [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES]
        elif not path.exists() and re.search(r"[*?]", path.name):
            listed = list(path.parent.glob(path.name))
        else:
            found.append(path)
            continue
        # Excel keeps a lock file beside a workbook that is open.
        if not (listed := sorted(f for f in listed if not f.name.startswith((".", "~$")))):
            raise InputError(f"{path}: holds no CSV, Excel or Parquet file. Check the path.")
        found += listed
    return list(dict.fromkeys(found))


def read_file(path: Path, role: str, reading: Reading) -> list[Piece]:
    """A file's table, or those of several sheets. Its content tells its type."""
    try:
        content = _content(path)
        if is_workbook(content):
            return read_sheets(content, path, role, reading)
        if role in reading.sheets:
            raise InputError(f"{path}: is not a workbook, so it has no sheets. Name none for it.")
        if content.startswith(b"PAR1"):
            return [Piece(_read_parquet(content, path), path)]
        return [read_delimited(as_utf8(content, path, reading), path, role, reading)]
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        raise InputError(
            f"{path}: cannot be read ({error}). Give a whole CSV, Excel or Parquet file."
        ) from None


def _content(path: Path) -> bytes:
    _require_small(path.stat().st_size, path)
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    pieces, size = [], 0
    with gzip.open(pa.BufferReader(content)) as packed:
        while piece := packed.read(2**24):
            pieces.append(piece)
            _require_small(size := size + len(piece), path)
    return b"".join(pieces)


def _require_small(size: int, path: Path) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path}: holds more than {MOST_BYTES / 2**30:g} GiB, the most that can be read. "
            "Leave out columns that are not needed, or split the portfolio."
        )


def _read_parquet(content: bytes, path: Path) -> pd.DataFrame:
    try:
        file = pa.parquet.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        require_few_rows(file.metadata.num_rows, path)
        frame = file.read().to_pandas(date_as_object=False)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:  # from the description that pandas adds
        raise pa.ArrowInvalid(f"it is damaged: {error}") from None
    frame = frame.reset_index(drop=frame.index.names == [None])
    return frame.set_axis(frame.index + 1)
