"""The scan of a closed search: every row that has the precursor's mass."""

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Int64s
from ionsearch.core.kernels import kernel, prefetch
from ionsearch.database.digest import PREFETCH_AHEAD, Peptides
from ionsearch.database.rows import first_row_from, row_start
from ionsearch.matching.peptides.shifts.chances import FIRST_ISOTOPE, ISOTOPE_PRIORS
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.scoring.canvas import (
    BINS,
    NO_MIRROR,
    POINTS,
    Leaders,
    keep_if_best,
    paint,
    unshifted_points,
)
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions, width_at


@kernel
def scan_near_precursor(
    leaders: Leaders,
    ions: Ions,
    precursors: Precursors,
    isotopes: Int64s,
    peptides: Peptides,
    rows: Int64s,
    limits: Limits,
) -> None:
    """Try the rows that have a precursor's mass, if one of these isotope peaks was picked."""
    canvas = np.zeros(BINS, np.uint8)
    for query in range(len(precursors.mass)):
        paint(canvas, ions, precursors.spectrum[query], limits.fragment, NO_MIRROR, False)
        width = width_at(limits.precursor, precursors.mass[query])
        for isotope in isotopes:
            mass, prior = (
                precursors.mass[query] - isotope * ISOTOPE_STEP,
                ISOTOPE_PRIORS[isotope - FIRST_ISOTOPE],
            )
            low = first_row_from(rows, 0, len(rows), mass - width)
            high = first_row_from(rows, low, len(rows), mass + width)
            for place in range(low, high):
                prefetch(peptides.text, row_start(rows[min(place + PREFETCH_AHEAD, high - 1)]))
                score = unshifted_points(canvas, peptides, rows[place]) + int(prior * POINTS)
                keep_if_best(leaders, query, rows[place], score)
        paint(canvas, ions, precursors.spectrum[query], limits.fragment, NO_MIRROR, True)
