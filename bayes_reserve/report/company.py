"""The company total of a batch: its files' names, and its table in the terminal."""

from pathlib import Path

import pandas as pd
from rich.console import Console

from bayes_reserve.rendering import words
from bayes_reserve.rendering.tables import Table
from bayes_reserve.report import terminal

COMPANY_FILES = "company-total.csv", "company-correlation.csv"
_ITEMS = {"sum": "Sum of the above", "diversification": "Diversification", "company": "Company"}


def print_company(folder: Path) -> bool:
    """Print what a batch wrote. Returns whether every date has a total to rely on."""
    path = folder.expanduser() / COMPANY_FILES[0]
    table = pd.read_csv(path, dtype={"portfolio": str}, keep_default_na=False, na_values=[""])
    console = Console(width=terminal._WIDTH, highlight=False)
    table["item"] = table["item"].map(_ITEMS).fillna(table["portfolio"])
    for day, rows in table.groupby("valuation_date"):
        title, company = f"Company total at {day}, gross and undiscounted", rows.iloc[-1]
        console.print()
        if len(rows) > 1:
            shown = rows[["item", "mean", "sd", "q50", "q95", "q995", "tvar995", "tail_share"]]
            terminal._print(console, Table(title, shown, has_total=True))
            if company["heavy_tail"]:
                console.print(words.HEAVY_TAIL, style="bold red")
        if pd.notna(company["reason"]):
            console.print(f"At {day}: {company['reason']}", style="bold red", markup=False)
    return bool(table["converged"].all())
