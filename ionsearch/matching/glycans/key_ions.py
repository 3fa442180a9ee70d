"""A quick look at the two ends of a peptide, for the scans that have no Y ions to narrow them."""

import numpy as np

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Floats
from ionsearch.core.kernels import device
from ionsearch.database.digest import Peptides
from ionsearch.database.index import FARTHEST_INNER, KEY_B_IONS, KEY_IONS, KEY_Y_IONS, IndexSlice
from ionsearch.database.rows import BIN_SHIFT, UNITS_PER_DALTON, row_length, row_start
from ionsearch.matching.glycans.evidence import Scans
from ionsearch.matching.scoring.evidence import Finder, own_ions
from ionsearch.spectra.ions import C_AS_B, Z_AS_Y, width_at

BINS_PER_DALTON = UNITS_PER_DALTON >> BIN_SHIFT
LEAST_KEY_WEIGHT = 7.0  # two tall ions, or three fair ones; a guess


def new_canvas() -> Floats:
    """The weight of a bare b or y ion, by the index's bin of its neutral mass."""
    return np.zeros(FARTHEST_INNER + 1, np.float32)


@device
def paint(canvas: Floats, scans: Scans) -> None:
    for place in range(len(canvas)):
        canvas[place] = 0
    _paint_as(canvas, scans.collisional, 0.0)
    _paint_as(canvas, scans.electron, C_AS_B)
    _paint_as(canvas, scans.electron, Z_AS_Y)


@device
def _paint_as(canvas: Floats, finder: Finder, shift: float) -> None:
    lightest, end = own_ions(finder)
    for ion in range(lightest, end):
        mass = finder.ions.mass[ion] + shift - PROTON
        width = width_at(finder.tolerance, mass)
        first, last = int((mass - width) * BINS_PER_DALTON), int((mass + width) * BINS_PER_DALTON)
        for place in range(max(first, 1), min(last + 1, len(canvas))):
            canvas[place] = max(canvas[place], finder.ions.weight[ion])


@device
def shows_key_ions(canvas: Floats, part: IndexSlice, place: int, peptides: Peptides) -> bool:
    """Semi- and non-specific indexes list no key ions, so those are read from the text."""
    weight, row = 0.0, part.rows[place]
    if len(part.key_ions):
        for key in range(KEY_IONS):
            weight += canvas[part.key_ions[place, key]]
        return weight >= LEAST_KEY_WEIGHT
    start, length = row_start(row), row_length(row)
    y, b = peptides.c_term_units, peptides.n_term_units
    for depth in range(min(KEY_Y_IONS + 1, length - 1)):
        y += peptides.units[peptides.text[start + length - 1 - depth]]
        b += peptides.units[peptides.text[start + depth]]
        if depth and y >> BIN_SHIFT < len(canvas):
            weight += canvas[y >> BIN_SHIFT]
        if 0 < depth <= KEY_B_IONS and b >> BIN_SHIFT < len(canvas):
            weight += canvas[b >> BIN_SHIFT]
    return weight >= LEAST_KEY_WEIGHT
