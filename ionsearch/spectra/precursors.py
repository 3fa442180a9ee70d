"""Which precursors to search for each spectrum."""

import numpy as np

from ionsearch.chemistry.masses import PROTON
from ionsearch.spectra.batch import MAX_CHARGE, Precursors, SpectrumBatch

USUAL_CHARGES = 1 << 2 | 1 << 3 | 1 << 4


def stated_precursors(batch: SpectrumBatch) -> Precursors:
    """One for each charge that the file states, or for charges 2 to 4 where it states none."""
    charges = np.where(batch.charges == 0, USUAL_CHARGES, batch.charges)
    tried = np.flatnonzero(charges[:, None] >> np.arange(MAX_CHARGE + 1) & 1)
    spectrum, charge = np.divmod(tried, MAX_CHARGE + 1)
    return Precursors(spectrum, charge, (batch.precursor_mz[spectrum] - PROTON) * charge)
