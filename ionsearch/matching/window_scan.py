"""Find a co-isolated peptide whose precursor is unknown: among the rows of its tags, near the target m/z."""

import numpy as np

from ionsearch.arrays import Int64s
from ionsearch.database.index import PeptideIndex
from ionsearch.database.rows import NO_ROW, first_row_from, row_start
from ionsearch.kernels import kernel, prefetch
from ionsearch.matching.scan import BINS, NO_MIRROR, NO_SCORE, keep_if_best, paint, unshifted_points
from ionsearch.matching.shifts import WIDE_ERROR
from ionsearch.matching.space import Limits
from ionsearch.predict.tags import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions

KEPT = 8


@kernel
def scan_window(ions: Ions, precursors: Precursors, tags: RankedTags, index: PeptideIndex, limits: Limits) -> Int64s:
    """For each precursor, the best rows of its tags within the wide error of its mass."""
    found = np.full((len(precursors.mass), KEPT), NO_ROW, np.int64)
    scores, canvas = np.empty(KEPT, np.int32), np.zeros(BINS, np.uint8)
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        scores.fill(NO_SCORE)
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False)
        for listed, ranked in (index.by_prefix, tags.prefix), (index.by_suffix, tags.suffix):
            for tag in ranked[query]:
                if tag < 0:
                    break
                end = listed.offsets[tag + 1]
                low = first_row_from(listed.rows, listed.offsets[tag], end, mass - WIDE_ERROR)
                rows = listed.rows[low : first_row_from(listed.rows, low, end, mass + WIDE_ERROR)]
                for row in rows:
                    prefetch(index.peptides.text, row_start(row))
                for row in rows:
                    keep_if_best(found[query], scores, row, unshifted_points(canvas, index.peptides, row))
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)
    return found
