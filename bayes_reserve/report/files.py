"""The files that a run writes."""

import json
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_reserve._files import replacing
from bayes_reserve.inference.fit import Fit
from bayes_reserve.inference.recipes import to_recipe
from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.validation.backtesting import Backtest


def write_results(fit: Fit, reserves: Reserves, folder: Path) -> list[str]:
    """Write the fit, the tables and the summary, and return the files' names."""
    table, figures = tidy(fit, reserves), summary(fit, reserves)
    # All three are written before any is replaced, so a full disk cannot mix two runs.
    with (
        replacing(folder / "summary.json") as summary_file,
        replacing(folder / "reserves.csv") as table_file,
    ):
        summary_file.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
        table.to_csv(table_file, index=False)
        fit.save(folder / "fit.nc")
    return ["summary.json", "reserves.csv", "fit.nc"]


def write_backtest(result: Backtest, folder: Path) -> list[str]:
    """Write the forecasts, their scores and the failures, and return the files' names."""
    tables = {
        "backtest.csv": result.table,
        "backtest-summary.csv": result.summary().reset_index(),
        "backtest-failures.csv": result.failures,
    }
    with ExitStack() as files:
        for name, table in tables.items():
            table.to_csv(files.enter_context(replacing(folder / name)), index=False)
    return list(tables)


def summary(fit: Fit, reserves: Reserves) -> dict[str, Any]:
    """The headline figures, and what is needed to reproduce them."""
    checks = fit.diagnostics
    return {
        "converged": checks.converged,
        **{kind: row.dropna().to_dict() for kind, row in reserves.summary().iterrows()},
        "data": fit.claims.audit.to_dict(),
        "diagnostics": {
            "max_r_hat": None if math.isnan(checks.max_r_hat) else checks.max_r_hat,
            "min_ess": None if math.isnan(checks.min_ess) else checks.min_ess,
            "divergences": checks.divergences,
            "problems": checks.problems,
        },
        "choices": list(fit.choices),
        "warnings": list(fit.warnings),
        "recipe": to_recipe(fit.model),
        "draws": len(reserves.draws()),
        "seed": reserves.seed,
        "versions": json.loads(fit.idata.attrs["versions"]),
    }


def tidy(fit: Fit, reserves: Reserves) -> pd.DataFrame:
    """One row per kind and group: overall, by accident year, by segment and by payment year."""
    overall = reserves.summary()
    tables = [overall.reset_index().assign(by="all", group="all")]
    for by in ("accident_year", *fit.segments, "payment_year"):
        for kind in reserves.kinds:
            table = reserves.summary(by, kind=kind).rename_axis("group").reset_index()
            tables.append(table.assign(by=by, kind=kind))
    return pd.concat(tables)[["by", "group", "kind", *overall.columns]]
