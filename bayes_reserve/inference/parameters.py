"""Labels, units and a summary for a fit's variables."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd
import xarray as xr

from bayes_reserve.blocks.arrivals.block import ArrivalCells
from bayes_reserve.blocks.reduced import Reduced
from bayes_reserve.errors import unknown
from bayes_reserve.inference.diagnostics import COORDINATES, Diagnostics, elements

CELL = "arrival_cell"
_MOST_DIMENSIONS = 31  # ArviZ's summary stacks them all, and one more. NumPy allows it 32.

# By the end of a variable's name. The first that fits counts, and an unknown one gets no unit.
_UNITS = {
    r"_z": "sampler coordinate",
    r"trend": "log scale per year",
    r"_effect|_sd|::mix|ratios::(mean|sd|location|scale)": "log scale",
    r"move_weight|(::odds|shares::(mean|balance))_level": "log odds",
    r"::skew_level|::slopes|::link": "pure number",
    r"_level": "log scale",
    r"recoveries::(rate|fading)": "per year",
    r"recoveries::share|_factor|outstanding::(adequacy|unreserved|ageing)": "pure number",
    r"outcome::odds": "odds",
    r"(delay|renewal)::(scale|median|mean)": "years",
    r"delay::(density|tail_rate)": "per year",
    r"(hazards|markov)::rate": "per claim and year",
    r"tail::scale": "pure number",
    r"(payments|ordinary|large|first)::(mean|median|scale|large_mean|typical|split)": "currency",
    r"large_share|timing::(chance|nil)": "probability",
    r"relative_density|dispersion|strength|large::slope|ratios::(slope|correlation)": "pure number",
    r"::(shape|split_shape|sigma|tail|index|skew)": "pure number",
}


def labelled(idata: xr.DataTree, reduced: Reduced) -> xr.DataTree:
    """The tree with units on its parameters, and the dates and segments of its counts."""
    cells = reduced.arrival_cells
    per = "unit of exposure" if cells.occurrence.has_exposure else "year"
    units = {"occurrence::rate": f"claims per {per}"} | _UNITS
    declared = reduced.declared_units
    for name, variable in idata["posterior"].data_vars.items():
        fitting = (unit for end, unit in units.items() if re.search(f"({end})$", str(name)))
        variable.attrs["units"] = declared.get(str(name), next(fitting, ""))
    observed = idata["observed_data"].to_dataset()
    idata["observed_data"] = observed.assign_coords({CELL: _cell_labels(cells)})
    dims = [str(dim) for dim in idata["posterior"].dims if dim not in ("chain", "draw")]
    if len(dims) > _MOST_DIMENSIONS:
        posterior = _sharing_dimensions(idata["posterior"].to_dataset(), dims)
        is_crowded = len(posterior.dims) - 2 > _MOST_DIMENSIONS and COORDINATES not in posterior
        idata["posterior"] = _gathering_coordinates(posterior) if is_crowded else posterior
    return idata


def summary(posterior: xr.Dataset, diagnostics: Diagnostics, like: str) -> pd.DataFrame:
    """The table of `Fit.summary`."""
    shown = posterior[[name for name in posterior if not is_coordinate(str(name))]]
    names, values = elements(shown)
    values = values.reshape(len(values), -1)
    columns = {
        "unit": [unit_of(posterior, name) for name in names],
        "mean": values.mean(axis=1),
        "sd": values.std(axis=1, ddof=1),
        "q05": np.quantile(values, 0.05, axis=1),
        "q95": np.quantile(values, 0.95, axis=1),
    }
    table = pd.DataFrame(columns, pd.Index(names, name="parameter")).join(diagnostics.table)
    if not (wanted := table.index.str.contains(like, regex=False)).any():
        raise unknown("parameter", like, map(str, shown))
    return table[wanted]


def is_coordinate(variable: str) -> bool:
    """Whether a variable only serves the sampler."""
    return variable.endswith("_z")


def variable_of(element: str) -> str:
    """The variable that holds an element, such as ``hazards::rate[payment]``."""
    return element.partition("[")[0]


def unit_of(posterior: xr.Dataset, element: str) -> str:
    """The unit of an element."""
    name = variable_of(element)
    return str(posterior[name if name in posterior else COORDINATES].attrs["units"])


def _sharing_dimensions(posterior: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """Dimensions with the same labels and last word become one, named by their common ending."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for dim in dims:
        labels = map(str, posterior[dim].to_numpy())
        alike.setdefault((dim.rpartition("_")[2], *labels), []).append(dim)
    names: dict[str, str] = {}
    for group in alike.values():
        if any(len({*group} & {*variable.dims}) > 1 for variable in posterior.values()):
            continue
        words = zip(*(reversed(dim.split("_")) for dim in group), strict=False)
        ending = "_".join([w[0] for w in takewhile(lambda w: len(set(w)) == 1, words)][::-1])
        is_taken = ending in posterior.variables or ending in names.values()
        names |= dict.fromkeys(group, group[0] if is_taken else ending)
    variables = {
        name: variable.rename({dim: names[dim] for dim in names if dim in variable.dims})
        for name, variable in posterior.items()
    }
    return xr.Dataset(variables, attrs=posterior.attrs)


def _gathering_coordinates(posterior: xr.Dataset) -> xr.Dataset:
    """The sampler's coordinates, which each have a dimension of their own, along one."""
    own = [name for name in posterior if is_coordinate(str(name))]
    names, values = elements(posterior[own])
    rest = posterior[[name for name in posterior if name not in own]]
    dims, attrs = ("chain", "draw", "coordinate"), posterior[own[0]].attrs
    gathered = xr.DataArray(np.moveaxis(values, 0, -1), {"coordinate": names}, dims, attrs=attrs)
    return rest.assign({COORDINATES: gathered})


def _cell_labels(cells: ArrivalCells) -> list[str]:
    window = cells.window
    starts = window.period_days[:-1] if window.surges else window.period_months.astype("M8[M]")
    segments = [f" {label}" for label in cells.groups.labels()] or [""]
    return [f"{starts[p]}{segments[g]}" for g, p in zip(*cells.observable, strict=True)]
