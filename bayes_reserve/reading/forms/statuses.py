"""A claim's status, from our words, a claim system's own, or a flag."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import text_cells
from bayes_reserve.reading.forms import header_meanings
from bayes_reserve.reading.forms.header_words import key, words
from bayes_reserve.reading.forms.settings import Reading, folded
from bayes_reserve.reading.forms.vocabulary import STATUS_WORDS, YES_OR_NO

_IS_OPEN = {"open": 1.0, "closed": 0.0}
_FULL_WORD = 4  # letters


class Statuses(NamedTuple):
    """A column read as statuses."""

    is_open: NDArray[np.float64]
    """1 (open), 0 (closed) or NaN."""
    is_unknown: NDArray[np.bool_]
    known: dict[str, float]
    unknown: list[str]


def read(values: pd.Series, header: str, reading: Reading) -> Statuses:
    """Each cell's status, and the words met."""
    cell, distinct = text_cells.distinct(text_cells.arrow(text_cells.text(values)))
    texts = distinct.to_pylist()
    is_open = np.array([_IS_OPEN.get(_status(text, header, reading), np.nan) for text in texts])
    is_given = np.array([text.lower() not in text_cells.NO_VALUE for text in texts], dtype=bool)
    is_unknown = np.isnan(is_open) & is_given
    return Statuses(
        is_open[cell],
        is_unknown[cell],
        {text: float(each) for text, each in zip(texts, is_open, strict=True) if each >= 0},
        [text for text, each in zip(texts, is_unknown, strict=True) if each],
    )


def flag_for(header: str) -> str | None:
    """The status that a yes stands for, under a header such as "Is Closed"."""
    said = header_meanings.about(header) - {"claim", "flag"}
    return "open" if said == {"opened"} else "closed" if said == {"close"} else None


def _status(text: str, header: str, reading: Reading) -> str:
    if own := reading.statuses.get(folded(text)):
        return own
    if (flagged := flag_for(header)) and (answer := YES_OR_NO.get(text.lower())):
        return flagged if answer == "yes" else "closed" if flagged == "open" else "open"
    if whole := STATUS_WORDS.get(key(text)):
        return whole
    full = [word for word in words(text) if len(word) >= _FULL_WORD or word == "not"]
    said = {STATUS_WORDS[word] for word in full if word in STATUS_WORDS}
    return said.pop() if len(said) == 1 and words(text)[0] in set(full) & set(STATUS_WORDS) else ""


def remedy(unknown: list[str]) -> str:
    """How to say what some words mean."""
    flags = " ".join(f'--status "open={word}"' for word in unknown[:8])
    return (
        f"Write open, closed or reopened, or say what each word means, as in {flags}, with "
        f"closed= where that is meant (in Python, statuses={{'open': {unknown[:8]!r}}})"
    )
