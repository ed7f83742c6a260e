"""`OneYear`: how far the best estimate may move within a year."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve._workers import Client, checked
from bayes_reserve.blocks.automatic import Automatic
from bayes_reserve.blocks.blend import Blend
from bayes_reserve.blocks.common.base import Development, Floats
from bayes_reserve.blocks.increments.block import Increments
from bayes_reserve.claims import dates
from bayes_reserve.claims.history import has_case_reserve_history
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.errors import InputError, require_choice, require_positive
from bayes_reserve.projection import curves
from bayes_reserve.projection.reserve_draws import ReserveDraws

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayes_reserve.quarter_end.re_reserving import ReReserved

_BY = "accident_year"
_LEVEL = 0.995
_ENOUGH_DRAWS = 5000


class OneYear:
    """The one-year claims development result of Solvency II. Made by `Reserves.one_year`.

    It is the opening reserve, less the year's payments and the reserve that would be set a year
    on. So a loss is a negative result. It is undiscounted, and for accidents up to the valuation
    date.

    Attributes
    ----------
    bases : tuple of str
        ``gross`` and, with a treaty, ``net``.
    cost_of_capital : float
        The yearly rate in the `risk_margin`.
    warnings : tuple of str
        What limits these results, beyond `Reserves.warnings`.

    Examples
    --------
    Use at least 5,000 draws for a figure to report.

    >>> year = fit.reserves(200, seed=1, discount=0.03).one_year()
    >>> list(year.summary("accident_year").columns)
    ['opening', 'mean', 'sd', 'ultimate_sd', 'loss995', 'loss995_mcse']
    >>> year.risk_margin() > 0
    True
    """

    def __init__(
        self, reserves: ReserveDraws, results: dict[str, "ReReserved"], cost_of_capital: float
    ) -> None:
        self._reserves, self._results = reserves, results
        self.bases = tuple(results)
        self.cost_of_capital = cost_of_capital
        self.warnings = _warnings(reserves, self.draws().to_numpy())

    def draws(self, by: str | None = None, *, basis: str = "gross") -> xr.DataArray:
        """The result in each of the reserves' draws.

        Parameters
        ----------
        by : {"accident_year"}, optional
        basis : {"gross", "net"}

        Returns
        -------
        DataArray
            Over ``draw``, and over `by`.
        """
        ultimate, own = self._ultimate(by, basis), self._results[basis]
        cost = own.paid + own.closing
        result = cost.mean(axis=0) - cost
        return ultimate.copy(data=result if by else result.sum(axis=1)).rename("one_year")

    def summary(self, by: str | None = None, *, basis: str = "gross") -> pd.DataFrame:
        """A table of the result, in total or by accident year.

        Parameters
        ----------
        by, basis
            As for `draws`.

        Returns
        -------
        DataFrame
            The ``opening`` reserve, the result's ``mean`` and ``sd``, the ``ultimate_sd`` of the
            whole run-off, and ``loss995``, the loss that is exceeded once in 200 years, with its
            Monte Carlo error ``loss995_mcse``.
        """
        result = self.draws(by, basis=basis)
        count = len(result)
        loss = -result.to_numpy().reshape(count, -1)
        ultimate = self._ultimate(by, basis).to_numpy().reshape(count, -1)
        step = np.sqrt(_LEVEL * (1 - _LEVEL) / count)  # the standard error of the quantile's level
        levels = np.clip([_LEVEL - step, _LEVEL, _LEVEL + step], 0, 1)
        below, quantile, above = np.quantile(loss, levels, axis=0)
        figures = {
            "opening": ultimate.mean(axis=0),
            "mean": -loss.mean(axis=0),
            "sd": loss.std(axis=0, ddof=1),
            "ultimate_sd": ultimate.std(axis=0, ddof=1),
            "loss995": quantile,
            "loss995_mcse": (above - below) * step / (levels[2] - levels[0]),
        }
        return pd.DataFrame(figures, result.indexes[by] if by else pd.Index(["total"]))

    def risk_margin(self, *, basis: str = "gross") -> float:
        """The cost of holding the 99.5% loss as capital until the claims have run off.

        Each later year's capital is today's, in proportion to the mean payments still to come at
        its start. Its cost falls at the end of that year, and is discounted at the valuation's
        rates, if it has any.

        Parameters
        ----------
        basis : {"gross", "net"}
        """
        capital = max(float(self.summary(basis=basis)["loss995"].iloc[0]), 0.0)
        # A year of net recoveries is still a year at risk.
        to_come = np.abs(self._results[basis].run_off)[::-1].cumsum()[::-1]
        if not to_come[0]:
            return 0.0
        curve = curves.discount_curve(self._reserves.valuation.discount or 0.0, 0.0)
        discount = curve.growth(np.arange(1.0, len(to_come) + 1), 0.0)
        return float(self.cost_of_capital * capital * (to_come / to_come[0]) @ discount)

    def plot(self, *, basis: str = "gross") -> "Figure":
        """Draw the distribution of the result, beside that of the whole run-off.

        Parameters
        ----------
        basis : {"gross", "net"}

        Returns
        -------
        matplotlib.figure.Figure
        """
        from bayes_reserve.quarter_end.plots import year_and_run_off

        result, paid = self.draws(basis=basis), self._ultimate(None, basis)
        loss = self.summary(basis=basis)["loss995"].iloc[0]
        return year_and_run_off(result.to_numpy(), paid.to_numpy(), loss, basis)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data, as in summary.json.

        Returns
        -------
        dict
            The columns of the gross `summary`, its ``risk_margin``, and its rows
            ``by_accident_year``. With a treaty, ``net`` has the same. Then come the
            ``cost_of_capital`` and the ``warnings``.
        """
        gross, *net = (
            self.summary(basis=basis).iloc[0].to_dict()
            | {
                "risk_margin": self.risk_margin(basis=basis),
                "by_accident_year": self.summary(_BY, basis=basis).reset_index().to_dict("records"),
            }
            for basis in self.bases
        )
        settings = {"cost_of_capital": self.cost_of_capital, "warnings": list(self.warnings)}
        return gross | ({"net": net[0]} if net else {}) | settings

    def _repr_html_(self) -> str:
        from bayes_reserve.quarter_end.one_year_tables import overall
        from bayes_reserve.rendering.html import fragment

        return fragment(overall(self))

    def __repr__(self) -> str:
        title = f"One-year result from {self._reserves._claims.valuation_day}"
        table = self._by_basis().to_string(float_format="{:z,.0f}".format)
        return "\n".join([f"{title}, {len(self.draws()):,} draws", table, *self.warnings])

    def _by_basis(self) -> pd.DataFrame:
        table = pd.concat([self.summary(basis=basis) for basis in self.bases])
        margins = [self.risk_margin(basis=basis) for basis in self.bases]
        return table.set_axis(list(self.bases)).assign(risk_margin=margins)

    def _ultimate(self, by: str | None, basis: str) -> xr.DataArray:
        if by is not None:
            require_choice("grouping of the one-year result", by, [_BY])
        require_choice("basis of the one-year result", basis, ["gross", "net"])
        return self._reserves.draws("total", by=by, basis=basis)


def one_year(
    reserves: ReserveDraws, *, cost_of_capital: float = 0.06, client: Client = None
) -> OneYear:
    """The one-year result of some reserves, on their draws and under their valuation."""
    require_cost_of_capital(cost_of_capital)
    reserves._simulation.reduced.require_dates("The one-year result")
    from bayes_reserve.quarter_end.re_reserving import re_reserve  # scikit-learn is slow to import

    results = re_reserve(reserves._simulation, checked(client))
    return OneYear(reserves, results, float(cost_of_capital))


def require_one_year(block: Development | Automatic | None, claims: Claims) -> None:
    """Stop, before a fit is waited for, if it could give no one-year result."""
    if block is None:
        raise InputError(
            "The one-year result needs amounts, and this model only counts claims. Add a "
            "development block."
        )
    for part in block.parts.values() if isinstance(block, Blend) else [block]:
        # Only increments may lack dates, and they may leave their amounts to the ledger.
        if isinstance(part, Increments) and part.amounts is None:
            part = replace(part, amounts="incurred" if has_case_reserve_history(claims) else "paid")
        if isinstance(part, Development) and not part.has_dates:
            raise InputError(
                "The one-year result needs payment dates, and a model of incurred amounts has "
                "none. Fit paid amounts, as the recipe increments-paid does."
            )


def require_cost_of_capital(rate: float) -> None:
    """Stop unless it is a yearly rate."""
    require_positive("cost_of_capital", rate)
    if rate >= 1:
        raise InputError(f"cost_of_capital must be a yearly rate such as 0.06 for 6%, not {rate}.")


def _warnings(reserves: ReserveDraws, result: Floats) -> tuple[str, ...]:
    claims, warnings = reserves._claims, []
    if len(result) < _ENOUGH_DRAWS:
        warnings.append(
            f"With {len(result):,} draws, the one-year 99.5% loss rests on very few of them. Use "
            f"at least {_ENOUGH_DRAWS:,}."
        )
    if claims.observed_day < claims.valuation_day:
        end = dates.day_at(dates.clock_after(claims.valuation_day) + 1) - dates.DAY
        warnings.append(
            f"The last loss run is of {claims.observed_day}, so the one-year result holds all that "
            f"emerges from then to {end}, which is more than a year. Value the claims at that run "
            "for twelve months' risk."
        )
    squares = np.sort((result - np.median(result)) ** 2)
    worst = int((1 - _LEVEL) * len(result))
    if worst and squares[-worst:].sum() > squares.sum() / 2:
        warnings.append(
            "The worst 0.5% of the years decide the one-year standard deviation, which will differ "
            "from seed to seed. Rely on the 99.5% loss."
        )
    if reserves._simulation.reduced.tails and reserves.valuation.claim_limit is None:
        warnings.append(
            "A refit a year on would also estimate the tail of large claims anew, which this "
            "result holds only in part. On a small book its gross risk may be too low."
        )
    return tuple(warnings)
