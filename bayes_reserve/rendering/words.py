"""What results are called, and how their numbers are written."""

import math

KINDS = {
    "total": "Total reserve",
    "ibnr": "IBNR",
    "rbns": "RBNS",
    "ibnr_count": "IBNR count",
    "payments": "Payments before recoveries",
    "recoveries": "Recoveries",
    "above_case_reserves": "Reserve above case reserves",
    "not_incurred": "Not yet incurred",
    "not_incurred_count": "Count not yet incurred",
}
MEASURES = {"payments": "Payments", "new_claims": "New claims"}
HEADINGS = KINDS | {
    "mean": "Mean",
    "sd": "S.d.",
    "q05": "5%",
    "q50": "Median",
    "q95": "95%",
    "q995": "99.5%",
    "tvar995": "TVaR 99.5%",
    "mcse": "Monte Carlo error",
    "mean_less_case_reserves": "Mean less case",
    "process_sd": "Process error",
    "parameter_sd": "Parameter error",
    "parameter_share": "Parameters' share of variance",
    "cumulative_share": "Share so far",
    "mack_error": "Mack's error",
    "one_year_error": "One-year error",
    "tail_share": "Share of the tail",
    "munich": "Paid Munich",
    "incurred_munich": "Incurred Munich",
    "bornhuetter_ferguson": "Paid Bornhuetter-Ferguson",
    "incurred_bornhuetter_ferguson": "Incurred Bornhuetter-Ferguson",
    "cape_cod": "Paid Cape Cod",
    "incurred_cape_cod": "Incurred Cape Cod",
    "ultimate_q05": "Ultimate, 5%",
    "ultimate_q50": "Ultimate, median",
    "ultimate_q95": "Ultimate, 95%",
    "relative_crps": "CRPS / actual",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "kind": "",
    "item": "",
}
HEAVY_TAIL = "Heavy tail: rely on the quantiles, not the mean."
NOT_CONVERGED = "The fit has NOT converged: do not use these results."


def heading(name: str) -> str:
    """The heading for one of the package's own names."""
    return HEADINGS.get(name, name.replace("_", " ").capitalize())


def title(kind: str, basis: str = "gross", discounted: bool = False) -> str:
    """A result's name, with its basis unless that is gross and undiscounted."""
    return ", ".join([KINDS[kind], *[basis] * (basis != "gross"), *["discounted"] * discounted])


def decimals(scale: float) -> int:
    """Enough for three digits. Amounts kept in millions, and small counts, need some."""
    if not 0 < abs(scale) < math.inf:
        return 0
    return min(max(2 - math.floor(math.log10(abs(scale))), 0), 6)


def number(value: float, places: int | None = None) -> str:
    """A number with separators of thousands."""
    return f"{value:z,.{decimals(value) if places is None else places}f}"


def short(value: float, digits: int = 3) -> str:
    """A rounded number, such as 12.3m."""
    value = float(f"{value:.{digits}g}")
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:zg}"
