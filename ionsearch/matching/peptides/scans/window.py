"""Find a co-isolated peptide whose precursor is unknown: among the rows of its tags, near the target m/z."""

import numpy as np

from ionsearch.core.kernels import kernel
from ionsearch.database.digest import Peptides
from ionsearch.database.index import IndexSlice, find_entries
from ionsearch.database.rows import prefetch_letters, row_of_mass
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.scoring.canvas import BINS, NO_MIRROR, Leaders, keep_if_best, paint, unshifted_points
from ionsearch.matching.scoring.chances import WIDE_ERROR
from ionsearch.predict.tags.ranking import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions

PREFIX_TAGS, SUFFIX_TAGS = 8, 30  # guesses; prefix tags lean on the precursor, which here is wrong


@kernel
def scan_window(
    leaders: Leaders,
    ions: Ions,
    precursors: Precursors,
    tags: RankedTags,
    peptides: Peptides,
    index: IndexSlice,
    limits: Limits,
) -> None:
    """Try the rows of a precursor's tags that lie within the wide error of its mass."""
    canvas = np.zeros(BINS, np.uint8)
    first, end = np.empty(SUFFIX_TAGS, np.int64), np.empty(SUFFIX_TAGS, np.int64)
    ends = (index.by_prefix, tags.prefix, PREFIX_TAGS), (index.by_suffix, tags.suffix, SUFFIX_TAGS)
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        heaviest = row_of_mass(mass + WIDE_ERROR)
        if query == 0 or spectrum != precursors.spectrum[query - 1]:
            paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False)
        for listed, ranked, most in ends:
            best = ranked[query, :most]
            find_entries(listed, best, mass - WIDE_ERROR, first, end)
            for place, tag in enumerate(best):
                end[place] = first[place]
                while end[place] < listed.offsets[tag + 1] and listed.rows[end[place]] < heaviest:
                    prefetch_letters(peptides.text, listed.rows[end[place]])
                    end[place] += 1
            for place in range(len(best)):
                for row in listed.rows[first[place] : end[place]]:
                    keep_if_best(leaders, query, row, unshifted_points(canvas, peptides, row))
        if query + 1 == len(precursors.mass) or spectrum != precursors.spectrum[query + 1]:
            paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)
