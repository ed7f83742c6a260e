"""Taking a header or a cell apart into the words of the vocabulary."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

_CURRENCY = re.compile(r"(?i)[$€£¥]|(?<![a-z])(?:usd|eur|gbp|chf|aud|cad)(?![a-z])")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+|[#%]")
_SHORTEST_GLUED = 4  # letters; shorter words turn up by chance inside others
_LONGEST = 80


@lru_cache(maxsize=4096)
def key(text: str) -> str:
    """A text without its case, spacing, punctuation and currency."""
    return re.sub(r"[^\w#%]|_", "", _plain(text).lower())


def words(text: str) -> list[str]:
    """A text's words in lower case, with ClaimNo as two."""
    return [word.lower() for word in _WORD.findall(_plain(text))]


def senses(text: str, vocabulary: Mapping[str, str]) -> set[str]:
    """The senses of a text's words. A word that the vocabulary lacks has the sense "unknown"."""
    parts = words(text[:_LONGEST])
    letters, ends = "".join(parts), [0]
    for part in parts:
        ends.append(ends[-1] + len(part))
    # For the letters up to each place, the reading with the fewest unknown words, then words.
    best: dict[int, tuple[int, list[str]]] = {0: (0, [])}
    for end in range(1, len(letters) + 1):
        readings = []
        for start, (unknown, found) in best.items():
            word, is_whole = letters[start:end], start in ends and end in ends
            if word in vocabulary and (is_whole or len(word) >= _SHORTEST_GLUED):
                readings.append((unknown, [*found, vocabulary[word]]))
            elif is_whole and ends.index(end) == ends.index(start) + 1:
                readings.append((unknown + 1, [*found, "unknown"]))
        if readings:
            best[end] = min(readings, key=lambda reading: (reading[0], len(reading[1])))
    return set(best[len(letters)][1]) - {"filler"}


def _plain(text: str) -> str:
    return _CURRENCY.sub(" ", unicodedata.normalize("NFKC", text))
