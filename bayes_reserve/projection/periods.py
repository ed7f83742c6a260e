"""Calendar periods to group accidents and payments by."""

from dataclasses import dataclass

import numpy as np

from bayes_reserve.blocks.common.base import Floats
from bayes_reserve.claims import dates
from bayes_reserve.claims.dates import MONTHS

HORIZON_YEARS = 50


@dataclass(frozen=True)
class Periods:
    """Consecutive calendar years, quarters or months."""

    labels: list[int] | list[str]
    cuts: Floats
    """The times between them. The first takes all that is earlier, the last all that is later."""

    @classmethod
    def spanning(
        cls, first: np.datetime64, last: np.datetime64, grain: str, shift: int = 0
    ) -> "Periods":
        """The periods from the one that holds the day `first` to the one that holds `last`.

        Those that start `shift` months late are named for the period in which they end.
        """
        months = MONTHS[grain]
        start, end = (dates.unit_of([first, last], "month") - shift % months) // months
        month = np.arange(start, end + 1) * months + shift % months
        cuts = dates.clock(dates.start_of(month[1:], "month"))
        month += months - 1
        if grain == "year":
            return cls([1970 + int(m) // 12 for m in month], cuts)
        if grain == "quarter":
            return cls([f"{1970 + m // 12}Q{m % 12 // 3 + 1}" for m in month], cuts)
        return cls([str(m) for m in month.astype("M8[M]")], cuts)

    @classmethod
    def after(cls, day: np.datetime64, grain: str) -> "Periods":
        """The periods from the day after `day` to the horizon."""
        horizon = day.astype("M8[Y]") + np.timedelta64(HORIZON_YEARS + 1, "Y")
        return cls.spanning(day + dates.DAY, horizon, grain)
