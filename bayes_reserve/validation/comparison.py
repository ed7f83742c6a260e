"""The reserve beside the chain ladder's."""

from contextlib import suppress

import pandas as pd

from bayes_reserve.errors import InputError
from bayes_reserve.projection.reserves import Reserves
from bayes_reserve.validation.chain_ladder import to_ultimate, yearly_triangle


def chain_ladder(reserves: Reserves, kind: str) -> pd.DataFrame:
    """The ``total`` or ``ibnr_count`` by both methods: by origin year, and last for ``all``.

    The triangle's years end with the valuation date. Unless they are calendar years, the model's
    figures are given for all years together only.
    """
    claims, is_count = reserves._claims, kind == "ibnr_count"
    triangle = yearly_triangle(claims, "reported" if is_count else "paid")
    table = to_ultimate(triangle).set_axis(["to_date", "chain_ladder", "mack_error"], axis=1)
    if not is_count:
        with suppress(InputError):  # the ledger may have no history of case reserves
            incurred = to_ultimate(yearly_triangle(claims, "incurred"))
            ultimate = incurred["latest"] + incurred["increase"]
            table["incurred_chain_ladder"] = ultimate - table["to_date"]
    overall = reserves.summary(kind=kind).set_axis(["all"])
    if claims.valuation_date.month == 12:
        origins = triangle.index.strftime("%Y")
        overall = pd.concat([reserves.summary("accident_year", kind=kind).rename(str), overall])
    else:
        origins = triangle.index.strftime("to %Y-%m")
    table = table.set_axis(pd.Index([*origins, "all"], name="origin"))
    return table.join(overall[["q05", "q50", "q95"] if reserves.heavy_tail else ["mean", "sd"]])
