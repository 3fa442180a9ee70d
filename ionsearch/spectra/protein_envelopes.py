"""Isotope envelopes of intact proteins and their fragments."""

import numpy as np

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Doubles
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.deconvoluted import AVERAGE_STEP, HEAVY_ATOMS_PER_DALTON, Ion

# All of these are guesses.
PPM = 10.0
JUDGED_PEAKS, MANY_IN_ENVELOPES = 20, 0.3  # the tallest of a spectrum, and a share of them
HIGHEST_FRAGMENT_CHARGE = 30
HIGHEST_SINGLY_CHARGED = 2000.0  # m/z; above it, steps of 1 Da are errors of deconvolution
LEAST_FIT = 0.8  # cosine with the envelope of an average protein
PROTEIN_CHARGE, PROTEIN_MASS = 7, 5000.0  # from which an ion is hardly ever a peptide of a digest


def has_envelopes(mz: Doubles, intensity: Doubles) -> bool:
    """Whether many of the tallest peaks are one of three isotopes in a row. `mz` rises."""
    if len(mz) < 3:
        return False
    tallest = mz[np.argsort(intensity)[-JUDGED_PEAKS:]]
    steps = np.outer([-1, 1, 2], AVERAGE_STEP / np.arange(1, HIGHEST_FRAGMENT_CHARGE + 1))
    before, after, second = _heights(mz, intensity, tallest[:, None] + steps[:, None, :]) > 0
    in_row = after & (before | second)  # [peak, charge]
    in_row &= steps[1] > 2e-6 * PPM * tallest[:, None]  # or a peak would be its own neighbour
    in_row[:, 0] &= tallest < HIGHEST_SINGLY_CHARGED
    return bool(in_row.any(axis=1).mean() >= MANY_IN_ENVELOPES)


def ion_around(mz: Doubles, intensity: Doubles, selected_mz: float, charge: int) -> Ion | None:
    """The ion of this charge of which `selected_mz` is one isotope, if the peaks have its envelope."""
    mass = (selected_mz - PROTON) * charge
    heavy_atoms = mass * HEAVY_ATOMS_PER_DALTON
    reach = int(heavy_atoms + 3 * heavy_atoms**0.5) + 2
    places = np.arange(-reach, reach + 1)
    heights = _heights(mz, intensity, selected_mz + places * AVERAGE_STEP / charge)
    if np.count_nonzero(heights) < 3:
        return None
    poisson = np.cumprod(np.r_[1.0, heavy_atoms / np.arange(1, 2 * reach)])
    isotopes = places + np.arange(reach)[:, None]  # by the isotope selected
    expected = np.where(isotopes >= 0, poisson[isotopes], 0.0)
    fits = expected @ heights / np.linalg.norm(expected, axis=1) / np.linalg.norm(heights)
    return Ion(mass - int(fits.argmax()) * AVERAGE_STEP, charge) if fits.max() >= LEAST_FIT else None


def protein_share(spectra: SpectrumBatch) -> float:
    """Of the spectra, those whose precursor or heaviest fragment is too large for a peptide."""
    charge = np.log2(np.maximum(spectra.charges & -spectra.charges, 1))  # the lowest that is stated
    is_large = (charge >= PROTEIN_CHARGE) & (charge * spectra.precursor_mz > PROTEIN_MASS)
    return float(np.mean(is_large | (spectra.peaks.mz[spectra.peaks.offsets[1:] - 1] > PROTEIN_MASS)))


def _heights(mz: Doubles, intensity: Doubles, wanted: Doubles) -> Doubles:
    sums = np.r_[0.0, np.cumsum(intensity, dtype=np.float64)]
    first, end = mz.searchsorted([wanted * (1 - PPM * 1e-6), wanted * (1 + PPM * 1e-6)])
    return sums[end] - sums[first]
