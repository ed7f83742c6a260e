"""Business after the valuation date, whose accidents have yet to happen."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.blocks.arrivals.exposure import earned, shared_covariates
from bayes_reserve.blocks.arrivals.window import Window
from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.cover import event_day
from bayes_reserve.claims.ledger import Claims
from bayes_reserve.claims.values import levels
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms.settings import warn
from bayes_reserve.reading.read import read_exposure

if TYPE_CHECKING:
    from bayes_reserve.blocks.arrivals.block import ArrivalCells

_MOST_YEARS = 10  # of future business; a later date is more likely a mistake


@dataclass(frozen=True)
class Future:
    """The accident periods to come, and their volume of business by group."""

    window: Window
    volume: Floats

    @classmethod
    def of(cls, source: Any, claims: Claims, cells: "ArrivalCells") -> "Future":
        """From a table of exposure, or from the date until which the latest volume goes on."""
        if not np.isnat(event_day(claims)):
            raise InputError(
                "The claims of one event say nothing of how often accidents happen. Leave "
                "future_exposure out, or fit a ledger with more accident dates."
            )
        day = dates.NO_DAY if isinstance(source, pd.DataFrame) else dates.interval(source)[1]
        if not np.isnat(day):
            window = _window(cells.window, day)
            latest = cells.occurrence.volume[:, -1:] / cells.window.period_years[-1]
            return cls(window, latest * window.period_years)
        if not cells.occurrence.has_exposure:
            raise InputError(
                "The fit used no exposure, so it has no rate per unit of it. Read the claims with "
                "their exposure and fit again, or give future_exposure as the last date of "
                "accidents."
            )
        periods, covariates = read_exposure(source, list(claims.covariates))
        window = _window(cells.window, dates.days(periods["last"]).max())
        days = np.maximum(window.period_days, claims.valuation_day + dates.DAY)
        shared = shared_covariates(claims, cells.groups)
        given = [name for name in shared if name in covariates]
        is_new = _is_new(claims.profiles[given], covariates[given])

        if missing := ", ".join(name for name in shared if name not in given):
            warn([f"future_exposure does not give {missing}, so the last year's mix is assumed."])
        if (new := is_new & (dates.days(periods["last"]) > claims.valuation_day)).any():
            segment = ", ".join(covariates[given][new].apply(levels).iloc[0])
            advice = (
                "The last year's mix is assumed for it. Or label it as a segment that is like it."
            )
            warn([f"The fit does not know future_exposure's segment {segment}. {advice}"])

        def volume(rows: NDArray[np.bool_], matched: list[str]) -> Floats:
            ahead = replace(claims, exposure=periods[rows], exposure_covariates=covariates[rows])
            whole = earned(ahead, claims.profiles[matched], cells.groups, days)
            return whole if matched == shared else whole * _mix(claims, cells, shared, matched)

        return cls(window, volume(~is_new, given) + (volume(new, []) if new.any() else 0.0))


def _window(past: Window, last_day: np.datetime64) -> Window:
    years = dates.clock(last_day) - dates.clock(past.valuation_day)
    if not 0 < years <= _MOST_YEARS:
        raise InputError(
            f"future_exposure ends on {last_day}. It must end after the valuation date "
            f"{past.valuation_day}, and within {_MOST_YEARS} years of it."
        )
    nothing = np.empty(0, dtype=np.int64)
    origin = int(past.grid.of(past.valuation_day + dates.DAY))
    return Window(past.grid, origin, 0, last_day, nothing, nothing)


def _is_new(known: pd.DataFrame, given: pd.DataFrame) -> NDArray[np.bool_]:
    """Which rows of exposure are of a segment that the fit does not know."""
    if given.columns.empty:
        return np.zeros(len(given), dtype=bool)
    fitted, wanted = (pd.MultiIndex.from_frame(each.apply(levels)) for each in (known, given))
    return ~wanted.isin(fitted)


def _mix(claims: Claims, cells: "ArrivalCells", fine: list[str], coarse: list[str]) -> Floats:
    """Each group's share of the last year's exposure, among those with some covariates alike."""
    year = cells.window.period_days[-1] - np.array([365, 0]) * dates.DAY
    part, whole = (earned(claims, claims.profiles[c], cells.groups, year) for c in (fine, coarse))
    return part / np.maximum(whole, 1e-300)
