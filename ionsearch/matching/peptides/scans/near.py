"""The scan of a closed search: every row that has the precursor's mass."""

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Bytes, Int64s
from ionsearch.core.kernels import device, kernel
from ionsearch.database.digest import PREFETCH_AHEAD, Peptides
from ionsearch.database.index import KEY_IONS, IndexSlice
from ionsearch.database.rows import BIN_SHIFT, first_row_from, prefetch_letters
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.scoring.canvas import (
    BINS,
    NO_MIRROR,
    POINTS,
    Leaders,
    bin_of,
    keep_if_best,
    paint,
    unshifted_points,
)
from ionsearch.matching.scoring.chances import FIRST_ISOTOPE, ISOTOPE_PRIORS
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions, width_at

MOST_PASSED = 4096  # rows that wait to be read whole


@kernel
def scan_near_precursor(
    leaders: Leaders,
    ions: Ions,
    precursors: Precursors,
    isotopes: Int64s,
    peptides: Peptides,
    index: IndexSlice,
    key_share: float,
    limits: Limits,
) -> None:
    """Try the rows that have a precursor's mass, if one of these isotope peaks was picked.

    A row is read whole only if its key ions earn `key_share` times the points of the spectrum's best ion.
    """
    canvas, passed, rows = np.zeros(BINS, np.uint8), np.empty(MOST_PASSED, np.int64), index.rows
    for query in range(len(precursors.mass)):
        spectrum = precursors.spectrum[query]
        if query == 0 or spectrum != precursors.spectrum[query - 1]:
            bar = int(key_share * paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False))
        width = width_at(limits.precursor, precursors.mass[query])
        for isotope in isotopes:
            mass = precursors.mass[query] - isotope * ISOTOPE_STEP
            prior = int(ISOTOPE_PRIORS[isotope - FIRST_ISOTOPE] * POINTS)
            low = first_row_from(rows, 0, len(rows), mass - width)
            high = first_row_from(rows, low, len(rows), mass + width)
            for first in range(low, high, MOST_PASSED):
                count = pass_by_key_ions(passed, canvas, index, first, min(first + MOST_PASSED, high), bar, 0)
                for place in range(min(PREFETCH_AHEAD, count)):
                    prefetch_letters(peptides.text, passed[place])
                for place in range(count):
                    prefetch_letters(peptides.text, passed[min(place + PREFETCH_AHEAD, count - 1)])
                    points = unshifted_points(canvas, peptides, passed[place])
                    keep_if_best(leaders, query, passed[place], points + prior)
        if query + 1 == len(precursors.mass) or spectrum != precursors.spectrum[query + 1]:
            paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)


@device
def pass_by_key_ions(
    passed: Int64s, canvas: Bytes, index: IndexSlice, first: int, end: int, bar: int, shift: int
) -> int:
    """List the rows whose key ions reach the bar, each plain or heavier by `shift` units, and count them."""
    count = 0
    for place in range(np.uint64(first), np.uint64(end)):
        points = bar
        if bar and len(index.key_ions):
            points = 0
            for ion in range(KEY_IONS):
                plain = index.key_ions[place, ion]
                shifted = bin_of((2 * int(plain) + 1 << BIN_SHIFT - 1) + shift)  # from the bin's middle
                points += max(canvas[plain], canvas[shifted]) if shift else canvas[plain]
        passed[np.uint64(count)] = index.rows[place]
        count += points >= bar
    return count
