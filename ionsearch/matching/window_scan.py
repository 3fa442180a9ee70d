"""Find a co-isolated peptide whose precursor is unknown: among the rows of its tags, near the target m/z."""

import numpy as np

from ionsearch.arrays import Int64s
from ionsearch.database.index import PeptideIndex, find_entries
from ionsearch.database.rows import NO_ROW, row_of_mass, row_start
from ionsearch.kernels import kernel, prefetch
from ionsearch.matching.scan import BINS, NO_MIRROR, NO_SCORE, keep_if_best, paint, unshifted_points
from ionsearch.matching.shifts import WIDE_ERROR
from ionsearch.matching.space import Limits
from ionsearch.predict.tags import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions

KEPT = 5
PREFIX_TAGS, SUFFIX_TAGS = 8, 30  # prefix tags lean on the precursor, which here is wrong
MOST_ROWS = 1 << 14


@kernel
def scan_window(
    ions: Ions, precursors: Precursors, tags: RankedTags, index: PeptideIndex, limits: Limits
) -> Int64s:
    """For each precursor, the best rows of its tags within the wide error of its mass."""
    found = np.full((len(precursors.mass), KEPT), NO_ROW, np.int64)
    scores, canvas = np.empty(KEPT, np.int32), np.zeros(BINS, np.uint8)
    rows = np.empty(MOST_ROWS, np.int64)
    first, scratch = np.empty(SUFFIX_TAGS, np.int64), np.empty(SUFFIX_TAGS, np.int64)
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        scores.fill(NO_SCORE)
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False)
        count = 0
        for listed, ranked, most in (
            (index.by_prefix, tags.prefix, PREFIX_TAGS),
            (index.by_suffix, tags.suffix, SUFFIX_TAGS),
        ):
            best = ranked[query, :most]
            find_entries(listed, best, mass - WIDE_ERROR, first, scratch)
            heaviest = row_of_mass(mass + WIDE_ERROR)
            for place, tag in enumerate(best):
                for row in listed.rows[first[place] : listed.offsets[tag + 1]]:
                    if row >= heaviest or count == len(rows):
                        break
                    prefetch(index.peptides.text, row_start(row))
                    rows[count] = row
                    count += 1
        for row in rows[:count]:
            keep_if_best(found[query], scores, row, unshifted_points(canvas, index.peptides, row))
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)
    return found
