"""Cells as text, whatever type they came in."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

NO_VALUE = ("", "na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n")
"""What databases and programs write for an empty date or amount, in lower case."""


def text(values: pd.Series) -> pd.Series:
    """Trimmed text, empty where nothing is written."""
    if isinstance(values.array, pd.arrays.ArrowStringArray):  # as from any text file
        texts = pc.utf8_trim_whitespace(pc.fill_null(pa.array(values), ""))
        return pd.Series(pd.arrays.ArrowStringArray(texts), values.index, name=values.name)
    trimmed = values.astype("string[pyarrow]").fillna("").str.strip()
    if pd.api.types.is_float_dtype(values):  # an empty cell turns whole numbers into floats
        return trimmed.str.removesuffix(".0")
    return trimmed


def is_filled(values: pd.Series) -> NDArray[np.bool_]:
    """Which cells hold anything."""
    is_text = pd.api.types.is_string_dtype(values.dtype) or values.dtype == "category"
    return (text(values) != "" if is_text else values.notna()).to_numpy(dtype=bool)


def arrow(texts: pd.Series) -> pa.Array:
    """A column of text in one piece, for Arrow's functions."""
    array = pa.array(texts, pa.large_string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def distinct(texts: pa.Array) -> tuple[NDArray[np.int32], pa.Array]:
    """Each cell's number among the distinct texts, and those in order of first appearance."""
    encoded = pc.dictionary_encode(texts)
    return encoded.indices.to_numpy(), encoded.dictionary


def without_repeats(texts: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """Each text once for as long as it repeats, as a claim's id does, and how often it does."""
    encoded = pc.run_end_encode(texts)
    return encoded.values, np.diff(encoded.run_ends, prepend=0)


def matches(texts: pd.Series, pattern: str) -> NDArray[np.bool_]:
    """Which cells hold the pattern, in any case."""
    found = pc.match_substring_regex(arrow(texts), pattern, ignore_case=True)
    return found.to_numpy(zero_copy_only=False)
