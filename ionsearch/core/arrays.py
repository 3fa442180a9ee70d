"""Short names for array types, and helpers for flat arrays with offsets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Int16s = NDArray[np.int16]
Int32s = NDArray[np.int32]
Int64s = NDArray[np.int64]
Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Records = np.ndarray  # a structured array; its dtype is named where it is declared
Record = Any  # one item of it, whose fields a kernel reads as attributes


def offsets_of(lengths: ArrayLike) -> Int64s:
    """Offsets such that item i owns offsets[i]:offsets[i + 1]."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def take_ranges(offsets: Int64s, items: NDArray[np.integer]) -> tuple[Int64s, Int64s]:
    """The flat positions that `items` own, in their order, and the offsets of the selection."""
    lengths = offsets[items + 1] - offsets[items]
    taken = offsets_of(lengths)
    return np.repeat(offsets[items] - taken[:-1], lengths) + np.arange(taken[-1]), taken


def is_near_any(values: Doubles, wanted: ArrayLike, width: float | Doubles) -> Bools:
    """Which values lie within `width` of one of the wanted."""
    bounds = np.append(np.sort(wanted), np.inf)
    return bounds[np.searchsorted(bounds, values - width)] <= values + width
