"""A back-test as JSON, so that a later report can include it."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.validation.backtest import Backtest

RECORD = "backtest.json"
_TABLES = ("table", "failures")


def as_record(result: Backtest) -> dict[str, Any]:
    """All of a back-test, with None for a missing number."""
    frames = {name: getattr(result, name) for name in _TABLES}
    tables = {n: f.astype(object).where(f.notna(), None).to_dict("list") for n, f in frames.items()}
    return {"level": result.level, "seed": result.seed, **tables}


def read_backtest(source: Any) -> Backtest:
    """The back-test in a folder that the command wrote."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"backtest must be a Backtest or a folder, not {type(source).__name__}.")
    path = Path(source).expanduser()
    path = path if path.is_file() else path / RECORD
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        table, failures = (pd.DataFrame(record[name]) for name in _TABLES)
        table = table.astype(dict.fromkeys(["error", "relative_crps"], float))
        result = Backtest(table, failures, float(record["level"]), int(record["seed"]))
        repr(result)  # reads every column that the scores need
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: is missing, or is not a back-test ({error}). Give the folder that "
            "`bayes-reserve backtest` wrote to."
        ) from None
    return result
