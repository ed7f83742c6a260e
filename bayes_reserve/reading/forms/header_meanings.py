"""What a header says, word by word."""

from functools import lru_cache
from typing import NamedTuple

from bayes_reserve.reading.forms.header_words import senses, words
from bayes_reserve.reading.forms.vocabulary import HEADER_WORDS, MONEY_WORDS

SPANS = ("day", "month", "quarter", "half_year", "year")
INDEMNITY = {"loss", "indemnity", "medical", "injury", "property"}
EXPENSE = {"expense", "fees", "adjuster", "expert", "legal", "attorney", "other"}
HEADS = INDEMNITY | EXPENSE
NAMED = "named"
"""The sense of a column that the user has named as a part."""
_MEASURES = ("paid", "reserve", "incurred", "recovery")

_EVENTS = {
    "accident": "accident_date",
    "report": "report_date",
    "opened": "report_date",
    "close": "close_date",
    "evaluation": "evaluation_date",
    "booking": "date",
}


class Money(NamedTuple):
    """What a column of claims money holds. A part that its header does not say is empty."""

    measure: str = ""
    """paid, case_reserve, incurred or recoveries."""
    cost: str = ""
    """indemnity or expense."""
    timing: str = ""
    """previous, period, change or to_date."""
    said: frozenset[str] = frozenset()
    """The senses of all its words."""


@lru_cache(maxsize=4096)
def money(header: str) -> Money | None:
    """The meaning of a header of claims money, or None if some word is unknown or in conflict."""
    said = senses(header, MONEY_WORDS)
    rest = senses(" ".join(word for word in words(header) if word != "pd"), MONEY_WORDS)
    if "pd" in words(header) and rest & {*_MEASURES, "balance"}:  # property damage, and not paid
        said = rest | {"property"}
    measures = [each for each in _MEASURES if each in said]
    timings = [each for each in ("previous", "change", "period", "to_date") if each in said]
    if "unknown" in said or len(measures) > 1 or not said - {"total", "to_date"}:
        return None
    word = measures[0] if measures else "reserve" if "balance" in said else ""
    measure = {"reserve": "case_reserve", "recovery": "recoveries"}.get(word, word)
    return Money(measure, cost(said), timings[0] if timings else "", frozenset(said))


def cost(said: set[str]) -> str:
    """The kind of cost that some words name. "Loss and ALAE" names neither."""
    if "medical" in said:  # medical expenses are what the policy pays for
        return "indemnity"
    said = said - {"other"} if said & INDEMNITY else said
    kinds = [name for name, kind in (("indemnity", INDEMNITY), ("expense", EXPENSE)) if said & kind]
    return kinds[0] if len(kinds) == 1 else ""


@lru_cache(maxsize=4096)
def about(header: str) -> frozenset[str]:
    """The senses of a header that is not of money."""
    return frozenset(senses(header, HEADER_WORDS))


def dated(header: str) -> tuple[str, str] | None:
    """The column of dates that a header describes, and the span that it says they have."""
    said = about(header) - {"claim"}
    spans = [span for span in SPANS if span in said]
    return (ours, spans[-1] if spans else "") if (ours := event_of(said)) else None


def event_of(said: frozenset[str]) -> str | None:
    """The column of dates for the one event among some senses."""
    events = {_EVENTS.get(sense) for sense in said - set(SPANS)}
    return events.pop() if len(events) == 1 else None


def is_id(header: str) -> bool:
    """Whether a header could be that of the claims' ids."""
    return bool(said := about(header)) and said <= {"claim", "id"}


def column(header: str) -> str | None:
    """The column that a header describes, if any."""
    if is_id(header):
        return "claim_id"
    if found := money(header):
        return found.measure or ("payment" if "amount" in found.said else None)
    return event[0] if (event := dated(header)) and event[1] else None
