"""Exposure, from a table of periods or from policy records."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import DAY, Days
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms.headers import find
from bayes_reserve.reading.forms.settings import column_option
from bayes_reserve.reading.forms.vocabulary import PREMIUM_HEADERS
from bayes_reserve.reading.table import Table


def exposure_periods(
    table: Table, segments: Collection[str], warnings: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The periods with their exposure, and those of their covariates that claims have too.

    Rows that agree in both are added up, so a million policies leave few rows.
    """
    if not len(table):
        raise InputError(f"{table.name}: has no rows. Give some exposure, or leave the table out.")
    first, last = table.dates("start_date")[0], table.dates("end_date")[1]
    for column, given in (("start_date", first), ("end_date", last)):
        table.reject(np.isnat(given), column, "is empty", "Write the date, and no placeholder")
    table.reject(last < first, "end_date", "is before the start date", "Correct one of the two")
    if "exposure" in table:
        amount, in_force = table.amounts("exposure"), _cancelled(table, last)
        table.reject(~(amount >= 0), "exposure", "is empty or negative", "Give zero or more")
        amount = amount * ((in_force + DAY - first) / (last + DAY - first))
    else:
        amount, in_force = _years_in_force(table, first, last, warnings)

    periods = pd.DataFrame({"first": first, "last": in_force, "exposure": amount})
    covariates = table.covariates()
    if header := _premium_header(covariates, segments):
        periods["premium"] = covariates.pop(header) * _share_earned(table, header, first, last)
    spelt = {name: found[0] for name in covariates if (found := find(name, segments))}
    covariates = covariates.rename(columns={a: b for a, b in spelt.items() if b not in covariates})
    if ignored := [name for name in covariates if name not in segments]:
        warnings.append(
            f"The claims have no {', '.join(ignored)}, so the exposure is summed over it."
        )
    covered = in_force >= first
    periods, covariates = periods[covered], covariates.drop(columns=ignored)[covered]
    keys = [periods["first"], periods["last"], *(values for _, values in covariates.items())]
    alike = periods.iloc[:, 2:].groupby(keys, dropna=False, sort=False)
    leads = alike.cumcount() == 0
    periods = periods.assign(**alike.transform("sum"))
    return periods[leads].reset_index(drop=True), covariates[leads].reset_index(drop=True)


def _premium_header(further: pd.DataFrame, segments: Collection[str]) -> str | None:
    """The further column that gives every row's premium, unless it tells segments apart."""
    numbers = [str(name) for name in further.select_dtypes("number") if further[name].notna().all()]
    found = (header for name in PREMIUM_HEADERS for header in find(name, numbers))
    return next((header for header in found if not find(header, segments)), None)


def _share_earned(table: Table, header: str, first: Days, last: Days) -> NDArray[np.float64]:
    """How much of its premium each row earns before any cancellation."""
    end = last if "earned" in header.lower() else _cancelled(table, last)
    return (end + DAY - first) / (last + DAY - first)


def _cancelled(table: Table, last: Days) -> Days:
    """The last day of cover, once cancellations are allowed for."""
    return np.fmin(last, table.dates("cancel_date")[0] - DAY) if "cancel_date" in table else last


def _years_in_force(
    policies: Table, first: Days, last: Days, warnings: list[str]
) -> tuple[NDArray[np.float64], Days]:
    """Each policy's exposure, and its last day of cover."""
    # Policies that run from 1 March to 1 March do not cover the second of those days.
    on_anniversary, on_its_eve = (
        ((_day_of_month(end) == _day_of_month(first)) & (last > first)).sum()
        for end in (last, last + DAY)
    )
    ending = "An end date is the last day of cover."
    if on_anniversary > on_its_eve:
        ending = "An end date is the renewal day, and is not covered."
        last = np.where(policies.dates("end_date")[0] == last, last - DAY, last)
    last = _cancelled(policies, last)
    years = np.maximum(dates.clock_after(last) - dates.clock(first), 0.0)
    warnings.append(
        f"{policies.name} has no exposure column, so each of its {len(policies):,} rows is a "
        f"policy that earns its years in force: {years.sum():,.2f} over their whole terms. "
        f"{ending} If a column holds the exposure, name it with {column_option('exposure')}."
    )
    return years, last


def _day_of_month(day: Days) -> NDArray[np.timedelta64]:
    return day - dates.start_of(dates.unit_of(day, "month"), "month")
