"""Results as tables in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from bayes_reserve.projection.reserve_draws import ReserveDraws
from bayes_reserve.rendering import words
from bayes_reserve.rendering.tables import Table
from bayes_reserve.report import exhibits
from bayes_reserve.validation.backtest import Backtest, scores

_WIDTH = 200  # a narrow terminal may wrap a row, but never cuts a number


def print_reserves(reserves: ReserveDraws) -> None:
    """Print the reserve by kind, by accident year and on each basis."""
    console = Console(width=_WIDTH, highlight=False)
    if reserves.heavy_tail:
        console.print(words.HEAVY_TAIL, style="bold red")
    tables = [exhibits.overall(reserves), exhibits.by_group(reserves, "accident_year")]
    if reserves._is_valued:
        tables += [exhibits.by_basis(reserves), exhibits.liability(reserves)]
    console.print()
    for table in tables:
        _print(console, table)
    for line in exhibits.booked(reserves):
        console.print(line)


def print_backtest(result: Backtest) -> None:
    """Print each model's scores."""
    console, table = Console(width=_WIDTH, highlight=False), scores(result)
    _print(console, table)
    console.print(table.note)


def _print(console: Console, table: Table) -> None:
    grid = Grid(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
    for heading, is_number in zip(table.headings, table.is_numeric, strict=True):
        grid.add_column(Text(heading), justify="right" if is_number else "left")
    for row in table.rows():
        grid.add_row(*(Text(str(cell)) for cell in row))
    console.print(Text(table.title, style="bold"), grid, sep="")
