"""Spectra as the readers deliver them. Readers set up the invariants, and kernels trust them."""

from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Doubles, Floats, Int32s, Int64s

BATCH_SIZE = 500  # fixed, so that no result depends on how the work is shared out
MAX_CHARGE = 30


class PeakLists(NamedTuple):
    """Spectrum i owns peaks offsets[i]:offsets[i + 1]: centroided, sorted by m/z, finite and above zero."""

    mz: Doubles
    intensity: Floats
    offsets: Int64s


class SpectrumBatch(NamedTuple):
    """Up to BATCH_SIZE MS2 spectra of one run, in file order. Each has a precursor and at least one peak."""

    spectrum_id: list[str]  # unique within the run
    scan: Int64s  # -1 if unknown
    rt: Doubles  # seconds, NaN if unknown
    precursor_mz: Doubles
    charges: Int32s  # bit z is set for each stated charge z; 0 if none is stated
    peaks: PeakLists

    @property
    def size(self) -> int:
        return len(self.spectrum_id)


class Precursors(NamedTuple):
    """The hypotheses to search, in order of spectrum; a spectrum of unknown charge has several."""

    spectrum: Int64s  # place in the batch
    charge: Int64s
    mass: Doubles  # neutral

    def take(self, chosen: np.ndarray) -> "Precursors":
        return Precursors(*(field[chosen] for field in self))
