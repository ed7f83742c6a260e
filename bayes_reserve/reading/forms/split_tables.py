"""A table that comes as several files or sheets, such as a bordereau for each month."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_reserve.claims import date_formats, text_cells
from bayes_reserve.claims.date_formats import DATE_ORDERS
from bayes_reserve.errors import InputError
from bayes_reserve.reading.forms import header_meanings, headers
from bayes_reserve.reading.forms.header_words import key
from bayes_reserve.reading.forms.settings import Reading, require_few_rows

_NEEDED = (*headers.AMOUNTS, "status", "close_date", "cancel_date")


class Piece(NamedTuple):
    """The cells of one file or sheet, indexed by the row numbers that a user sees."""

    frame: pd.DataFrame
    path: Path
    sheet: str = ""
    title: str = ""


def joined(pieces: list[Piece], reading: Reading) -> tuple[pd.DataFrame, NDArray[np.int64]]:
    """The pieces one below the other, under the first spelling of each header, and each row's."""
    require_few_rows(sum(len(piece.frame) for piece in pieces), pieces[0].path)
    spelling: dict[object, str] = {}
    frames = []
    for piece, label in zip(pieces, labels(pieces), strict=True):
        written = headers.written(piece.frame)
        senses = [_sense(header, reading) for header in written]
        senses = [
            key(h) if senses.count(s) > 1 else s for h, s in zip(written, senses, strict=True)
        ]
        if len(set(senses)) < len(senses):
            twice = next(h for h, s in zip(written, senses, strict=True) if senses.count(s) > 1)
            raise InputError(f"{label}: two columns are headed {twice!r}. Remove or rename one.")
        alike = [spelling.setdefault(s, h) for h, s in zip(written, senses, strict=True)]
        rows = piece.frame.index.astype(str) + f" of {label}"
        frames.append(piece.frame.set_axis(alike, axis="columns").set_axis(rows))
    _check_alike(frames, labels(pieces), reading)
    piece_of_row = np.repeat(range(len(frames)), [len(frame) for frame in frames])
    if len({tuple(frame.dtypes.sort_index()) for frame in frames}) > 1:
        frames = [frame.astype(object) for frame in frames]
    return pd.concat(frames), piece_of_row


def labels(pieces: list[Piece]) -> list[str]:
    """A short name for each piece."""
    names = [piece.path.name for piece in pieces]
    if len(set(names)) < len({piece.path for piece in pieces}):
        names = [str(piece.path) for piece in pieces]
    if len(set(names)) == 1:
        return [f"sheet {piece.sheet!r}" for piece in pieces]
    return [
        f"{name}, sheet {piece.sheet!r}" if names.count(name) > 1 else name
        for name, piece in zip(names, pieces, strict=True)
    ]


def share_claims(ids: pd.Series, piece_of_row: NDArray[np.int64]) -> bool:
    """Whether claims turn up in several pieces, as in loss runs and not in a listing cut up."""
    rows = pd.DataFrame({"id": text_cells.text(ids).array, "piece": piece_of_row}).drop_duplicates()
    return bool(rows["id"][rows["id"].str.contains(r"\d")].duplicated().any())


def dates_of(pieces: list[Piece], reading: Reading) -> list[str]:
    """The date that each piece is of, from its name or title."""
    for source in ("{sheet}", "{file}", "{sheet} {file}", "{title}", "{sheet} {title}"):
        found = [
            date_in(source.format(sheet=each.sheet, file=each.path.stem, title=each.title), reading)
            for each in pieces
        ]
        if all(found) and len(set(found)) == len(found):
            return found
    raise InputError(
        f"{pieces[0].path}: claims repeat between {', '.join(labels(pieces)[:3])}, so these are "
        "loss runs, but not each has a date of its own. Put the month in each name, as in "
        "2019-12, or add the column evaluation_date."
    )


def date_in(name: str, reading: Reading) -> str:
    """The one date in a name such as "Bordereau Jan 2019 v2", or else nothing."""
    parts = re.findall(r"\d+|[a-z]+", name.lower())
    months = [part for part in parts if part.isalpha() and date_formats.readings(f"{part} 2000")[0]]
    years = [part for part in parts if len(part) == 4 and date_formats.readings(part)[0]]
    found: set[str] = set()
    for size in (3, 2, 1):
        for start in range(len(parts) - size + 1):
            own = parts[start : start + size]
            is_version = start and parts[start - 1] == "v"
            if is_version or not re.search(r"\d{4}|[a-z]", "".join(own)):
                continue
            read = date_formats.readings("-".join(own))
            if reading.date_order:
                read = (read[DATE_ORDERS.index(reading.date_order)],)
            found |= set(filter(None, read))
        if size == 2 and not found and len(months) == len(years) == 1:  # each sheet a month
            found = {str(date_formats.readings(f"{months[0]} {years[0]}")[0])}
        if found:
            break
    return found.pop() if len(found) == 1 else ""


def _sense(header: str, reading: Reading) -> object:
    """What is the same in any spelling of a header."""
    if (said := header_meanings.money(header)) and said.measure:
        return said.measure, said.cost, said.timing, said.said & header_meanings.HEADS
    return headers.likely(header, reading) or key(header)


def _check_alike(frames: list[pd.DataFrame], labels: list[str], reading: Reading) -> None:
    """A column that one piece lacks would read as nothing paid, held or closed."""
    everything = dict.fromkeys(header for frame in frames for header in frame)
    needed = [h for h in everything if headers.likely(h, reading) in _NEEDED]
    for frame, label in zip(frames, labels, strict=True):
        lacking = [header for header in needed if header not in frame]
        if len(frame) and lacking:
            raise InputError(
                f"{label}: has no column {' or '.join(map(repr, lacking))}, which other files or "
                "sheets have. Give them all the same columns. Transactions beside claims go after "
                "--transactions."
            )
