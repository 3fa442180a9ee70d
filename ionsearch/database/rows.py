"""A peptide of the index is one integer, so that sorting the integers sorts by mass.

| mass: 27 bits | start in the text: 30 bits | length: 6 bits |
"""

from ionsearch.core.arrays import Bytes, Int64s
from ionsearch.core.kernels import device, prefetch

UNITS_PER_DALTON = 1 << 14
BIN_SHIFT = 8  # scans look masses up by bins of 1/64 Da
MAX_MASS = 1 << 13  # daltons
LENGTH_BITS, START_BITS = 6, 30
MASS_SHIFT = LENGTH_BITS + START_BITS
MAX_TEXT = 1 << START_BITS
MAX_LENGTH = (1 << LENGTH_BITS) - 1
NO_ROW = 0


@device
def make_row(mass: int, start: int, length: int) -> int:
    return mass << MASS_SHIFT | start << LENGTH_BITS | length


@device
def row_mass(row: int) -> int:
    """The neutral mass, in units."""
    return row >> MASS_SHIFT


@device
def row_start(row: int) -> int:
    return (row >> LENGTH_BITS) & (MAX_TEXT - 1)


@device
def row_length(row: int) -> int:
    return row & MAX_LENGTH


@device
def prefetch_letters(text: Bytes, row: int) -> None:
    """Both ends, which often lie in different lines of the cache."""
    prefetch(text, row_start(row))
    prefetch(text, row_start(row) + row_length(row) - 1)


@device
def to_units(daltons: float) -> int:
    return round(daltons * UNITS_PER_DALTON)


@device
def row_of_mass(daltons: float) -> int:
    """A bound below every row of that mass."""
    return min(max(to_units(daltons), 0), MAX_MASS * UNITS_PER_DALTON - 1) << MASS_SHIFT


@device
def first_row_from(rows: Int64s, low: int, high: int, daltons: float) -> int:
    """The first place in the sorted rows[low:high] whose mass is at least `daltons`."""
    wanted = row_of_mass(daltons)
    while low < high:
        middle = (low + high) >> 1
        if rows[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low
