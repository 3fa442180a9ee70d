"""Quick, rough scores, with which a scan skims many index rows for the few that deserve more.

The ions are painted on a canvas, a small table of evidence by mass, so that a fragment costs one look-up
and all arithmetic is on integers.
"""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.core.arrays import Bytes, Int64s
from ionsearch.core.kernels import device
from ionsearch.database.digest import Peptides
from ionsearch.database.rows import (
    BIN_SHIFT,
    MAX_MASS,
    NO_ROW,
    UNITS_PER_DALTON,
    row_length,
    row_mass,
    row_start,
    to_units,
)
from ionsearch.matching.scoring.evidence import MISSED_COST
from ionsearch.spectra.ions import Ions, width_at

BINS = MAX_MASS * UNITS_PER_DALTON >> BIN_SHIFT
POINTS = 4  # to one unit of evidence; the strongest ion then still fits a byte
MISSED_POINTS = round(MISSED_COST * POINTS)
PROTON_UNITS = round(PROTON * UNITS_PER_DALTON)
NO_MIRROR = 0.0
NO_SCORE = -(1 << 30)
TIE_BITS = 31


@device
def bin_of(units: int) -> int:
    """Masses out of range wrap around, which at worst costs a wasted explanation. Unsigned indexes faster."""
    return np.uint64((units >> BIN_SHIFT) & (BINS - 1))  # type: ignore[return-value]


@device
def paint(canvas: Bytes, ions: Ions, spectrum: int, tolerance: Tolerance, mirror: float, erase: bool) -> int:
    """By neutral mass, and with a `mirror` also at that mass less the ion's, where its complement lies.

    A match also earns back the cost that every cleavage is charged. Returns the most points of any ion.
    """
    most = 0
    for ion in range(ions.offsets[spectrum], ions.offsets[spectrum + 1]):
        mass, width = ions.mass[ion] - PROTON, 0.8 * width_at(tolerance, ions.mass[ion])
        points = 0 if erase else int(ions.weight[ion] * POINTS) + MISSED_POINTS
        _stroke(canvas, mass, width, points)
        if mirror > mass:
            _stroke(canvas, mirror - mass, width, points)
        most = max(most, points)
    return most


@device
def _stroke(canvas: Bytes, mass: float, width: float, points: int) -> None:
    for place in range(to_units(mass - width) >> BIN_SHIFT, (to_units(mass + width) >> BIN_SHIFT) + 1):
        spot = bin_of(place << BIN_SHIFT)
        canvas[spot] = max(canvas[spot], points) if points else 0


@device
def cleavage_points(canvas: Bytes, b_units: int, y_units: int) -> int:
    b, y = np.int64(canvas[bin_of(b_units)]), np.int64(canvas[bin_of(y_units)])
    return max(b, y) + (min(b, y) >> 2) - MISSED_POINTS  # type: ignore[return-value]


class Leaders(NamedTuple):
    """For each precursor, the best rows met so far, best first; NO_ROW fills the rest."""

    rows: Int64s
    keys: Int64s

    def within(self, gap: float) -> Int64s:
        """The first two rows, and the others that are within `gap` units of evidence of the first."""
        points = self.keys >> TIE_BITS
        is_kept = (points >= points[:, :1] - gap * POINTS) | (np.arange(points.shape[1]) < 2)
        return np.where(is_kept, self.rows, NO_ROW)


def no_leaders(precursors: int, count: int) -> Leaders:
    return Leaders(np.full((precursors, count), NO_ROW), np.full((precursors, count), NO_SCORE << TIE_BITS))


@device
def keep_if_best(leaders: Leaders, query: int, row: int, score: int) -> None:
    """A hash settles ties, so that neither the order of meeting nor being a target counts."""
    key = score << TIE_BITS | (row * 0x2545F4914F6CDD1D >> (64 - TIE_BITS)) & ((1 << TIE_BITS) - 1)
    rows, keys, place = leaders.rows[query], leaders.keys[query], leaders.rows.shape[1] - 1
    if key <= keys[place]:
        return
    for other in rows:
        if other == row:
            return
    while place > 0 and keys[place - 1] < key:
        rows[place], keys[place] = rows[place - 1], keys[place - 1]
        place -= 1
    rows[place], keys[place] = row, key


@device
def unshifted_points(canvas: Bytes, peptides: Peptides, row: int) -> int:
    total, prefix = 0, peptides.n_term_units
    for letter in peptides.text[row_start(row) : row_start(row) + row_length(row) - 1]:
        prefix += peptides.units[letter]
        total += cleavage_points(canvas, prefix, row_mass(row) - prefix)
    return total
