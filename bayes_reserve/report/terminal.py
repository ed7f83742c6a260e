"""Results as tables in the terminal."""

import math

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.validation.backtesting import Backtest

_HEADINGS = {
    "total": "Total",
    "ibnr": "IBNR",
    "rbns": "RBNS",
    "ibnr_count": "IBNR count",
    "mean": "Mean",
    "sd": "S.d.",
    "q05": "5%",
    "q50": "Median",
    "q95": "95%",
    "q995": "99.5%",
    "case_reserves": "Case reserves",
    "mean_less_case_reserves": "Mean less case",
}
_OVERALL = ["mean", "sd", "q05", "q50", "q95", "q995"]
_BY_YEAR = ["ibnr", "rbns", "mean", "sd", "case_reserves", "mean_less_case_reserves"]


def print_reserves(reserves: Reserves) -> None:
    """Print the reserve by kind and by accident year."""
    overall, by_year = reserves.summary(), reserves.summary("accident_year")
    columns = _BY_YEAR if "total" in reserves.kinds else _OVERALL
    console = Console(width=200)  # a narrow terminal may wrap a row, but never cuts a number
    console.print(_table("Reserve", overall[_OVERALL].rename(index=_HEADINGS)))
    console.print(_table("Accident year", by_year.filter(columns)))


def print_backtest(result: Backtest) -> None:
    """Print each model's scores."""
    headings = [
        "Measure",
        "Model",
        f"Inside {result.level:.0%}",
        "Bias",
        "Absolute error",
        "CRPS / actual",
        "",
    ]
    table = Table(*headings, box=box.SIMPLE_HEAD)
    for column in table.columns[2:]:
        column.justify = "right"
    for row in result.summary().itertuples():
        table.add_row(
            *(Text(str(label)) for label in row.Index),
            f"{row.inside} of {row.forecasts}",
            *(f"{value:.1%}" for value in (row.bias, row.absolute_error, row.relative_crps)),
            Text("NOT converged" if row.not_converged else "", style="bold red"),
        )
    Console(width=200).print(table)


def _table(title: str, frame: pd.DataFrame) -> Table:
    table = Table(title, box=box.SIMPLE_HEAD)
    for column in frame:
        table.add_column(_HEADINGS[column], justify="right")
    for label, row in frame.iterrows():
        # Amounts kept in millions, and small counts, need their decimals.
        decimals = int(min(max(2 - math.log10(row.abs().max() or 100), 0) + 0.999, 4))
        table.add_row(Text(str(label)), *(f"{value:,.{decimals}f}" for value in row))
    return table
