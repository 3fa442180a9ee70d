"""Find a co-isolated peptide whose precursor is unknown: among the rows of its tags, near the target m/z."""

import numpy as np

from ionsearch.arrays import Bytes, Int32s, Int64s
from ionsearch.database.index import PeptideIndex, TagList
from ionsearch.database.rows import NO_ROW, first_row_from, row_mass, row_start, to_units
from ionsearch.kernels import device, kernel, prefetch
from ionsearch.matching.scan import BINS, NO_MIRROR, NO_SCORE, keep_if_best, paint, unshifted_points
from ionsearch.matching.shifts import WIDE_ERROR
from ionsearch.matching.space import Limits
from ionsearch.predict.tags import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions

KEPT = 6
PREFIX_TAGS, SUFFIX_TAGS = 8, 30  # prefix tags lean on the precursor, which here is wrong
MOST_ROWS = 1 << 14


@kernel
def scan_window(ions: Ions, precursors: Precursors, tags: RankedTags, index: PeptideIndex, limits: Limits) -> Int64s:
    """For each precursor, the best rows of its tags within the wide error of its mass."""
    found = np.full((len(precursors.mass), KEPT), NO_ROW, np.int64)
    scores, canvas = np.empty(KEPT, np.int32), np.zeros(BINS, np.uint8)
    rows = np.empty(MOST_ROWS, np.int64)
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        scores.fill(NO_SCORE)
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False)
        count = _gather(rows, 0, index.by_prefix, tags.prefix[query, :PREFIX_TAGS], mass, index.peptides.text)
        count = _gather(rows, count, index.by_suffix, tags.suffix[query, :SUFFIX_TAGS], mass, index.peptides.text)
        for row in rows[:count]:
            keep_if_best(found[query], scores, row, unshifted_points(canvas, index.peptides, row))
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)
    return found


@device
def _gather(rows: Int64s, count: int, listed: TagList, tags: Int32s, mass: float, text: Bytes) -> int:
    """Append the rows, and start to load their residues."""
    heaviest = to_units(mass + WIDE_ERROR)
    for tag in tags:
        if tag < 0:
            break
        end = listed.offsets[tag + 1]
        for entry in range(first_row_from(listed.rows, listed.offsets[tag], end, mass - WIDE_ERROR), end):
            if row_mass(listed.rows[entry]) > heaviest or count == len(rows):
                break
            rows[count] = listed.rows[entry]
            prefetch(text, row_start(rows[count]))
            count += 1
    return count
