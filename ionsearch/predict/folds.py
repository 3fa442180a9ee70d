"""What is learned from a search's own PSMs must never score a peptide that it was learned from."""

import numpy as np

from ionsearch.core.arrays import Int64s

FOLDS = 3  # as in Percolator; not tuned


def fold_of(peptide_hash: Int64s) -> Int64s:
    return np.mod(peptide_hash, FOLDS)
