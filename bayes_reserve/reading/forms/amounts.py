"""Amounts as people write them: 1.234,56, $1,234.56, (150.00), 150.00- and a dash for nil.

A column has far fewer shapes, such as ($9,999.99), than amounts. Each shape is judged once.
"""

import re
import unicodedata
from dataclasses import dataclass
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayes_reserve.claims import text_cells

_DIGITS = r"[.,]?[0-9](?:.*[0-9])?"
_NUMBER = {
    mark: re.compile(
        rf"(?:\d*|9\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*{lakhs})"
        rf"(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?"
    )
    for mark, other, lakhs in ((".", ",", r"|9\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}
_CURRENCY = re.compile(
    r"(?:US|AU?|CA?|NZ|HK|S|R)?\$|[€£¥₹₩₪₽₺]|kr\.?|Kč|zł|S?Fr\.?"
    r"|USD|EUR|GBP|CHF|AUD|CAD|NZD|JPY|CNY|HKD|SGD|INR|ZAR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|HUF"
)
_SYMBOLS = {"EUR": "€", "GBP": "£", "INR": "₹", "JPY": "¥", "US$": "USD"}
_SIGNS = {"#": 1.0, "#.": 1.0, "+#": 1.0, "-#": -1.0, "#-": -1.0, "(#)": -1.0}
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_TO_SHAPE = bytes.maketrans(b"12345678", b"9" * 8)


class _Shape(NamedTuple):
    marks: str = ""
    """The decimal marks under which it is an amount."""
    sign: float = np.nan
    """Zero for a dash, and NaN for an empty cell."""
    currency: str = ""
    has_digits: bool = False
    separator: str = ""
    """The last point or comma in it."""


@dataclass(frozen=True)
class WrittenAmounts:
    """A column of amounts whose decimal mark is still to be settled."""

    typed: NDArray[np.float64]
    """The cells that came as numbers, which no decimal mark affects. NaN elsewhere."""
    texts: pa.Array
    shape: NDArray[np.int32]
    shapes: list[_Shape]

    @classmethod
    def of(cls, values: pd.Series) -> "WrittenAmounts":
        """Sort a column's cells by their shapes."""
        if pd.api.types.is_any_real_numeric_dtype(values):
            typed = values.to_numpy(dtype=float, na_value=np.nan)
            return cls(typed, pa.array([]), np.zeros(len(values), np.int32), [_Shape(".,")])
        typed = np.broadcast_to(np.nan, len(values))
        if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
            is_number = np.array(
                [isinstance(v, Number) and not isinstance(v, bool) for v in values], bool
            )
            typed = values.where(is_number).to_numpy(dtype=float, na_value=np.nan)
            values = values.mask(is_number)
        texts = text_cells.arrow(text_cells.text(values))
        nulls, offsets, data = texts.buffers()
        blurred = pa.py_buffer(data.to_pybytes().translate(_TO_SHAPE))
        shape, shapes = text_cells.distinct(
            pa.Array.from_buffers(
                texts.type, len(texts), [nulls, offsets, blurred], 0, texts.offset
            )
        )
        return cls(typed, texts, shape, [_judge(each) for each in shapes.to_pylist()])

    def needing(self, mark: str) -> NDArray[np.bool_]:
        """The cells that are amounts under this decimal mark only."""
        return self._cells([shape.marks == mark for shape in self.shapes])

    def ambiguous(self, separators: str = ".,") -> NDArray[np.bool_]:
        """The cells, such as 1.234, that the decimal mark moves by a factor of a thousand."""
        return self._cells([s.marks == ".," and s.separator in {*separators} for s in self.shapes])

    def currencies(self) -> set[str]:
        """The currencies that the cells name."""
        return {shape.currency for shape in self.shapes} - {""}

    def read(self, mark: str) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The amounts, NaN where a cell is empty, and which cells are no amount."""
        fits = self._cells([mark in shape.marks for shape in self.shapes])
        values = self._cells([shape.sign for shape in self.shapes])
        if (written := fits & self._cells([shape.has_digits for shape in self.shapes])).any():
            values[written] *= _sizes(self.texts.filter(written), mark)
        values = np.where(np.isnan(self.typed), values, self.typed)
        return values + 0.0, ~fits | np.isinf(values)  # adding zero turns -0.0 into 0.0

    def _cells(self, by_shape: list) -> np.ndarray:
        return np.array(by_shape or [False])[self.shape]


def _judge(shape: str) -> _Shape:
    if shape.lower() in text_cells.NO_VALUE:
        return _Shape(".,")
    number = re.search(_DIGITS, shape)
    digits = unicodedata.normalize("NFKC", number[0]) if number else ""
    frame = f"{shape[: number.start()]}#{shape[number.end() :]}" if number else shape
    currency = found[0] if (found := _CURRENCY.search(frame)) else ""
    signs = "".join(frame.replace(currency, "", 1).translate(_DASHES).split())
    currency = _SYMBOLS.get(currency, currency)
    if not number:
        return _Shape(".,", 0.0, currency) if signs in ("-", "--") else _Shape()
    # In Fr.12 the point could be the currency's or the amount's.
    is_glued = digits[0] in ".," and re.search(r"[^\W\d]#", frame)
    if signs not in _SIGNS or is_glued or re.search(r"[^\x00-\x7f\s\u2019]", number[0]):
        return _Shape()
    marks = "".join(mark for mark, form in _NUMBER.items() if form.fullmatch(digits))
    return _Shape(marks, _SIGNS[signs], currency, True, re.sub("[^.,]", "", digits)[-1:])


def _sizes(texts: pa.Array, mark: str) -> NDArray[np.float64]:
    """The amounts, without their signs, of cells that are known to be well formed."""
    if mark == "." and not pc.any(pc.match_substring_regex(texts, r"[^0-9.-]|.-")).as_py():
        return np.abs(texts.cast(pa.float64()).to_numpy())
    cell, texts = text_cells.distinct(texts)
    digits = pc.extract_regex(texts, f"(?P<digits>{_DIGITS})").field("digits")
    digits = pc.replace_substring_regex(digits, f"[^0-9eE{mark}+-]", "")
    return pc.replace_substring(digits, mark, ".").cast(pa.float64()).to_numpy()[cell]
