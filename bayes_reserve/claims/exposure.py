"""Exposure, from a table of periods or from policy records."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import DAY, Days
from bayes_reserve.claims.forms.reading import column_option
from bayes_reserve.claims.table import Table
from bayes_reserve.errors import InputError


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
    if "exposure" not in table:
        last = _last_day_of_cover(table, first, last, warnings)
    in_force = last
    if "cancel_date" in table:
        in_force = np.fmin(last, table.dates("cancel_date")[0] - DAY)
    if "exposure" in table:
        amount = table.amounts("exposure")
        table.reject(~(amount >= 0), "exposure", "is empty or negative", "Give zero or more")
        amount = amount * ((in_force + DAY - first) / (last + DAY - first))
    else:
        amount = dates.clock_after(in_force) - dates.clock(first)

    covariates = table.covariates()
    if ignored := [name for name in covariates if name not in segments]:
        warnings.append(
            f"The claims have no {', '.join(ignored)}, so the exposure is summed over it."
        )
    covered = in_force >= first
    periods = pd.DataFrame({"first": first, "last": in_force, "exposure": amount})[covered]
    covariates = covariates.drop(columns=ignored)[covered]
    keys = [periods["first"], periods["last"], *(values for _, values in covariates.items())]
    alike = periods["exposure"].groupby(keys, dropna=False, sort=False)
    leads = alike.cumcount() == 0
    periods = periods.assign(exposure=alike.transform("sum"))
    return periods[leads].reset_index(drop=True), covariates[leads].reset_index(drop=True)


def earned(exposure: pd.DataFrame, day: np.datetime64) -> float:
    """The exposure earned by the end of a day, each row's evenly over its days."""
    first, last = dates.days(exposure["first"]), dates.days(exposure["last"])
    return float(exposure["exposure"] @ np.clip((day + DAY - first) / (last + DAY - first), 0, 1))


def _last_day_of_cover(table: Table, first: Days, last: Days, warnings: list[str]) -> Days:
    """Policies that run from 1 March to 1 March do not cover the second of those days."""

    def day_of_month(day: Days) -> np.ndarray:
        return day - dates.start_of(dates.unit_of(day, "month"), "month")

    start, is_day = day_of_month(first), table.dates("end_date")[0] == last
    on_anniversary, on_its_eve = (
        ((day_of_month(end) == start) & (last > first)).sum() for end in (last, last + DAY)
    )
    expires = on_anniversary > on_its_eve
    ending = (
        "until its end date, which is the renewal day and is not counted"
        if expires
        else "to the end of its end date"
    )
    warnings.append(
        f"{table.name} has no exposure column, so each of its {len(table):,} rows is a policy that "
        f"earns its years in force, {ending}. If a column holds the exposure, name it with "
        f"{column_option('exposure')}."
    )
    return last - DAY * (expires & is_day)
