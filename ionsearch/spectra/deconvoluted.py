"""Spectra of intact proteins, with each isotope envelope reduced to one mass."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Bytes, Doubles, Int64s
from ionsearch.spectra.batch import PeakLists, Precursors
from ionsearch.spectra.calibration import Calibration

USUAL_HALF_WINDOW = 1.5  # m/z, where the file does not say; TopFD's default
MAX_PROTEIN_CHARGE = 1000  # anything higher is a damaged number
AVERAGE_STEP = 1.00235  # Da between the isotope peaks of a protein (Horn et al. 2000)
HEAVY_ATOMS_PER_DALTON = 6.2e-4  # of averagine


class Ion(NamedTuple):
    mass: float  # neutral and monoisotopic
    charge: int

    @property
    def mz(self) -> float:
        return self.mass / self.charge + PROTON

    @property
    def tallest_mz(self) -> float:
        return self.mz + int(self.mass * HEAVY_ATOMS_PER_DALTON) * AVERAGE_STEP / self.charge


class DeconvolutedSpectra(NamedTuple):
    """The MS2 spectra of one run, in file order. Each has at least one peak."""

    spectrum_id: list[str]  # unique within the run
    scan: Int64s  # -1 if unknown
    rt: Doubles  # seconds, NaN if unknown
    precursor_mz: Doubles  # the centre of what was isolated
    half_window: Doubles  # m/z
    activation: Bytes  # an Activation; ETHCD, which has every kind of ion, where it is unknown
    peaks: PeakLists  # monoisotopic, as m/z at charge 1; a mass may repeat, once for each charge
    precursors: Precursors  # monoisotopic: none, one or several for a spectrum, the likeliest first

    @property
    def size(self) -> int:
        return len(self.spectrum_id)

    def take(self, places: Int64s) -> "DeconvolutedSpectra":
        """`places` rise."""
        own = self.precursors.take(np.isin(self.precursors.spectrum, places))
        return DeconvolutedSpectra(
            [self.spectrum_id[place] for place in places],
            self.scan[places],
            self.rt[places],
            self.precursor_mz[places],
            self.half_window[places],
            self.activation[places],
            self.peaks.take(places),
            own._replace(spectrum=np.searchsorted(places, own.spectrum)),
        )

    def calibrated(self, calibration: Calibration) -> "DeconvolutedSpectra":
        spectrum, _, mass = self.precursors
        time = np.repeat(self.rt, np.diff(self.peaks.offsets))
        return self._replace(
            peaks=self.peaks._replace(mz=calibration.fragment.corrected(self.peaks.mz, time)),
            precursors=self.precursors._replace(
                mass=calibration.precursor.corrected(mass, self.rt[spectrum])
            ),
        )
