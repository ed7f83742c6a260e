"""The files that hold results."""

import json
import os
import re
import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reserve._files import PathLike, scratch_folder
from bayes_reserve.rendering import html
from bayes_reserve.rendering.workbook import workbook
from bayes_reserve.report import backtest_record
from bayes_reserve.report.results import Results
from bayes_reserve.report.sections import report
from bayes_reserve.validation.backtest import Backtest

Content = bytes | Callable[[Path], None] | None
"""A file's bytes, what writes it, or None where an earlier one would now mislead."""

# A spreadsheet would take these for formulas, even in quotes. Signed numbers are safe.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@]|['\t\r])")


def write_results(results: Results, folder: PathLike, **more: Content) -> list[Path]:
    """Write the report in every form, and `more` files with it."""
    return publish(result_files(results) | more, folder)


def result_files(results: Results) -> dict[str, Content]:
    """The report in every form, by the name of its file."""
    document, tidy = report(results), results.tidy
    is_plain = tidy["basis"].eq("gross") & ~tidy["discounted"]
    tables = {
        "reserves": tidy[is_plain].drop(columns=["basis", "discounted"]),
        "reserves_by_basis": None if is_plain.all() else tidy,
        **dict.fromkeys(results.omitted),
        **results.tables,
        **results.asked_for,
    }
    flags = {
        "converged": results.fit.diagnostics.converged,
        "heavy_tail": results.reserves.heavy_tail,
    }
    files: dict[str, Content] = {
        "report.html": html.page(document).html.encode(),
        "reserves.xlsx": workbook(document, tidy),
        "summary.json": _json(results.summary()),
    }
    for name, table in tables.items():
        content = None if table is None else as_csv(table.assign(**flags))
        files[f"{name.replace('_', '-')}.csv"] = content
    return files


def write_backtest(result: Backtest, folder: PathLike) -> list[Path]:
    """Write the forecasts, their scores and the failures."""
    files = {
        "backtest.csv": as_csv(result.table),
        "backtest-summary.csv": as_csv(result.summary().reset_index()),
        "backtest-failures.csv": as_csv(result.failures),
        backtest_record.RECORD: _json(backtest_record.as_record(result)),
    }
    return publish(files, folder)


def publish(files: Mapping[str, Content], folder: PathLike) -> list[Path]:
    """Put all the files in a folder or, if anything fails, leave it as it was."""
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    new = scratch_folder(folder, ".part")
    written = {name: content for name, content in files.items() if content is not None}
    try:
        for name, content in written.items():
            if isinstance(content, bytes):
                (new / name).write_bytes(content)
            else:
                content(new / name)
            with (new / name).open("rb+") as file:
                os.fsync(file.fileno())
        _swap(folder, new, list(files))
    finally:
        shutil.rmtree(new, ignore_errors=True)
    return [folder / name for name in written]


def _swap(folder: Path, new: Path, names: list[str]) -> None:
    """Move earlier files aside first: one that is open in Excel may refuse, and all go back."""
    old = scratch_folder(folder, ".earlier")
    moves = [(folder / name, old / name) for name in names if (folder / name).is_file()]
    moves += [(new / name, folder / name) for name in names if (new / name).exists()]
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if target.is_file() and not source.exists():
                target.replace(source)
        old.rmdir()
        raise
    shutil.rmtree(old, ignore_errors=True)


def _json(content: Any) -> bytes:
    return (json.dumps(content, indent=2) + "\n").encode()


def as_csv(table: pd.DataFrame) -> bytes:
    """A table in which no text can pass for a formula."""

    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    # Both line endings must count as such, or a label that holds one would not be quoted.
    text = table.map(as_text).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark
