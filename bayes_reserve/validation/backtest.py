"""`Backtest`: forecasts against outcomes, and their scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayes_reserve.rendering import words
from bayes_reserve.rendering.document import Notice
from bayes_reserve.rendering.tables import Table
from bayes_reserve.validation.chain_ladder import BENCHMARKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts against outcomes. Made by `backtest`.

    Attributes
    ----------
    table : DataFrame
        One row per ``model``, ``measure`` (payments or new_claims), ``valuation_date`` and
        ``until``. It has the ``actual`` outcome, the forecast's ``mean`` and interval (``lower``,
        ``upper``), its relative ``error``, the outcome's ``percentile``, whether it lies
        ``inside`` the interval, ``crps``, ``relative_crps`` and whether the fit ``converged``.
    failures : DataFrame
        The ``model``, ``valuation_date`` and ``reason`` of each fit that gave no forecast.
    level : float
        The probability of the intervals.
    seed : int
        The seed that repeats the back-test.

    Examples
    --------
    >>> import bayes_reserve as br
    >>> result = br.backtest(
    ...     br.sample_claims(), "2022", "ibnr-count", benchmarks=False, draws=500, seed=1
    ... )
    >>> result.table[["valuation_date", "until", "actual"]]
      valuation_date       until  actual
    0     2022-12-31  2023-12-31    90.0
    1     2022-12-31  2024-12-31    93.0
    >>> result.summary()["forecasts"].tolist()
    [2]
    >>> result.plot().savefig("backtest.png")
    """

    table: pd.DataFrame
    failures: pd.DataFrame
    level: float
    seed: int

    @property
    def complete(self) -> bool:
        """Whether every model was fitted and converged at every date. Benchmarks do not count."""
        return bool(self.failures["model"].isin(BENCHMARKS).all() and self.table["converged"].all())

    def summary(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Each model's scores by measure, and by any further columns of `table`.

        Parameters
        ----------
        by : str or sequence of str, optional
            Such as ``"valuation_date"``.

        Returns
        -------
        DataFrame
            The number of ``forecasts``, how many are ``inside`` their interval, that ``coverage``,
            the mean error (``bias``), ``absolute_error`` and ``relative_crps``, and how many
            forecasts are from fits that have ``not_converged``.
        """
        keys = ["measure", "model", *([by] if isinstance(by, str) else by)]
        rows = self.table.assign(
            absolute=self.table["error"].abs(), failed=~self.table["converged"].astype(bool)
        )
        return (
            rows.groupby(keys, sort=False)
            .agg(
                forecasts=("inside", "size"),
                inside=("inside", "sum"),
                coverage=("inside", "mean"),
                bias=("error", "mean"),
                absolute_error=("absolute", "mean"),
                relative_crps=("relative_crps", "mean"),
                not_converged=("failed", "sum"),
            )
            .sort_index(level="measure", ascending=False, sort_remaining=False)
        )

    def plot(self, measure: str | None = None) -> "Figure":
        """Each forecast and its interval against the outcome.

        Parameters
        ----------
        measure : {"payments", "new_claims"}, optional
            By default payments, where a model forecasts them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_reserve.validation.backtest_plot import forecasts

        return forecasts(self.table, self.level, measure)

    def _repr_html_(self) -> str:
        from bayes_reserve.rendering.html import fragment

        return fragment([scores(self), *failures(self)])

    def __repr__(self) -> str:
        failed = [notice.text for notice in failures(self)]
        title = f"Back-test with {self.level:.0%} intervals"
        return "\n".join([title, self.summary().to_string(float_format="{:.1%}".format), *failed])


def scores(result: Backtest) -> Table:
    """Each model's scores in a back-test."""
    frame = result.summary().rename(words.MEASURES, level="measure").reset_index()
    unused = ["coverage", *["not_converged"] * (not frame["not_converged"].any())]
    note = (
        f"Inside counts the outcomes within their {result.level:.0%} interval. Errors are relative "
        "to the outcome. CRPS scores the whole distribution, and lower is better."
    )
    return Table("Back-test scores", frame.drop(columns=unused), note=note)


def failures(result: Backtest) -> list[Notice]:
    """The fits of a back-test that gave no forecast."""
    rows = result.failures.itertuples()
    return [Notice(f"{f.model} failed at {f.valuation_date}: {f.reason}") for f in rows]
