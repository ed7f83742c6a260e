"""The options for treaties and economic assumptions."""

import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayes_reserve as br

if TYPE_CHECKING:
    from bayes_reserve.projection.treaties import Treaty

_AMOUNT = r"(?:\d{1,3}(?:,\d{3})+|\d[\d_]*)(?:\.\d+)?[km]?"
_SHARE = r"(?P<share>\d+(?:\.\d+)?)%"
_LAYER = re.compile(
    rf"(?:{_SHARE} of )?(?P<limit>{_AMOUNT}|unlimited) xs (?P<retention>{_AMOUNT})"
    rf"(?:,? aad (?P<aggregate_deductible>{_AMOUNT}))?(?:,? aal (?P<aggregate_limit>{_AMOUNT}))?"
    r"(?:,? index (?P<index>\d+(?:\.\d+)?)%)?"
)
_QUOTA = re.compile(rf"{_SHARE} quota(?: share)?")
_YEARS = re.compile(r",? years? (\d{4})(?:-(\d{4}))?$")
_PANEL = "Valuation (these replace the recipe's)"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


def read_assumptions(
    treaty: Annotated[
        list[str] | None,
        _option("TERMS", '"1m xs 500k", "80% of 1m xs 500k aad 250k" or "30% quota". Repeatable.'),
    ] = None,
    claim_limit: Annotated[
        str | None, _option("AMOUNT", "The most that a claim pays, or a column of limits.")
    ] = None,
    inflation: Annotated[
        str | None, _option("RATES", "Future inflation: 3%, or 2025=5%,2026=3%.")
    ] = None,
    price_index: Annotated[
        str | None, _option("LEVELS", "Restates past amounts: 3%, or 2023=100,2024=104.")
    ] = None,
    discount: Annotated[
        str | None, _option("RATES", "3%, or spot rates by term: 1=3%,5=3.5%.")
    ] = None,
    confidence: Annotated[str | None, _option("LEVEL", "Of the risk adjustment: 75%.")] = None,
    booked: Annotated[str | None, _option("AMOUNT", "A reserve to find the percentile of.")] = None,
    large_threshold: Annotated[
        str | None, _option("AMOUNT", "The cost that makes a claim large.")
    ] = None,
) -> dict[str, Any]:
    """The settings of `Valuation` that the options give."""
    given = {
        "treaty": (treaty, lambda texts: [_treaty(text) for text in texts]),
        "claim_limit": (claim_limit, _limit),
        "inflation": (inflation, _rates),
        "price_index": (price_index, _rates),
        "discount": (discount, _rates),
        "confidence": (confidence, read_number),
        "booked": (booked, read_amount),
        "large_threshold": (large_threshold, read_amount),
    }
    return {name: read(text) for name, (text, read) in given.items() if text}


def _treaty(text: str) -> "Treaty":
    words = " ".join(text.lower().split())
    terms: dict[str, Any] = {}
    if years := _YEARS.search(words):
        terms["accident_years"] = range(int(years[1]), int(years[2] or years[1]) + 1)
        words = words[: years.start()]
    if not (match := _LAYER.fullmatch(words) or _QUOTA.fullmatch(words)):
        raise br.InputError(
            f'--treaty {text!r} cannot be read. Write "30% quota" or "1m xs 500k", or in full '
            '"80% of 1m xs 500k aad 250k aal 3m index 3% years 2015-2019".'
        )
    for name, value in match.groupdict().items():
        if value not in (None, "unlimited"):
            terms[name] = float(value) / 100 if name in ("share", "index") else read_amount(value)
    return br.ExcessOfLoss(**terms) if match.re is _LAYER else br.QuotaShare(**terms)


def read_amount(text: str) -> float:
    """An amount such as 1,500,000 or 1.5m."""
    text = text.strip().lower()
    # In much of Europe 500.000 is half a million.
    if not re.fullmatch(_AMOUNT, text) or re.fullmatch(r"\d{1,3}\.\d{3}", text):
        raise br.InputError(f"{text!r} is not an amount. Write 1500000, 1,500,000 or 1.5m.")
    return float(re.sub("[,_km]", "", text)) * {"k": 1e3, "m": 1e6}.get(text[-1], 1)


def _limit(text: str) -> float | str:
    return text if text[0].isalpha() else read_amount(text)


def read_number(text: str) -> float:
    """A number such as 0.03 or 3%."""
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise br.InputError(f"{text!r} is not a number. Write 0.03 or 3%.") from None


def _rates(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return read_number(text)
    pairs = [pair.partition("=") for pair in text.split(",")]
    table = {key.strip(): read_number(value) for key, _, value in pairs}
    if len(table) < len(pairs):
        raise br.InputError(f"{text!r} has a key twice. Give each once.")
    return table
