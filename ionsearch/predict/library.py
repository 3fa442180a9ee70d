"""Spectra whose peptide is known, and harder versions of them to train on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, RESIDUE_MASSES, RESIDUES, WATER, Tolerance
from ionsearch.core.arrays import Doubles, Floats, offsets_of
from ionsearch.spectra.batch import PeakLists, Precursors
from ionsearch.spectra.ions import Ions, extract_ions


class Annotated(NamedTuple):
    """A library spectrum, with peaks sorted by m/z. A terminal modification counts to its end residue."""

    peptide: str
    shifts: Doubles  # the mass of each residue's modification, or 0
    charge: int
    precursor_mass: float  # neutral, as measured
    mz: Doubles
    intensity: Floats


def ions_of(spectra: Sequence[Annotated], tolerance: Tolerance) -> tuple[Ions, Precursors]:
    """The spectra as a search sees them."""
    peaks = PeakLists(
        np.concatenate([spectrum.mz for spectrum in spectra]),
        np.concatenate([spectrum.intensity for spectrum in spectra], dtype=np.float32),
        offsets_of([len(spectrum.mz) for spectrum in spectra]),
    )
    precursors = Precursors(
        np.arange(len(spectra), dtype=np.int64),
        np.array([spectrum.charge for spectrum in spectra], np.int64),
        np.array([spectrum.precursor_mass for spectrum in spectra]),
    )
    return extract_ions(peaks, precursors, tolerance), precursors


def roughen(spectrum: Annotated, other: Annotated, random: np.random.Generator) -> Annotated:
    """With some of the faults that searched spectra have and libraries lack; `other` may be mixed in."""
    # The chances here, and the sizes of the faults below, are guesses.
    if random.random() < 0.25:
        spectrum = modify(spectrum, random)
    if random.random() < 0.35:
        spectrum = mix(spectrum, other, random)
    if random.random() < 0.5:
        spectrum = thin(spectrum, random)
    if random.random() < 0.25:
        spectrum = mispick(spectrum, random)
    return miscalibrate(spectrum, random)


def modify(spectrum: Annotated, random: np.random.Generator) -> Annotated:
    """Put a random mass on one residue, and move the b and y ions that hold it."""
    site, shift = random.integers(len(spectrum.peptide)), random.uniform(-40, 250)
    before = np.cumsum(residue_masses(spectrum))
    moved = np.concatenate([before[site:-1], before[-1] + WATER - before[:site]])
    moved = np.add.outer(moved, [-WATER, 0, ISOTOPE_STEP, 2 * ISOTOPE_STEP]).ravel()
    mz, shifts = spectrum.mz.copy(), spectrum.shifts.copy()
    for charge in (2, 1):
        hit = np.abs(np.subtract.outer(spectrum.mz, moved / charge + PROTON)).min(axis=1) < 2e-5 * spectrum.mz
        mz[hit] = spectrum.mz[hit] + shift / charge
    shifts[site] += shift
    spectrum = spectrum._replace(shifts=shifts, precursor_mass=spectrum.precursor_mass + shift)
    return _with_peaks(spectrum, mz, spectrum.intensity)


def mix(spectrum: Annotated, other: Annotated, random: np.random.Generator) -> Annotated:
    """Add the peaks of a co-isolated peptide."""
    scale = random.lognormal(-0.2, 0.8) * spectrum.intensity.sum() / other.intensity.sum()
    intensity = np.concatenate([spectrum.intensity, scale * other.intensity])
    return _with_peaks(spectrum, np.concatenate([spectrum.mz, other.mz]), intensity)


def thin(spectrum: Annotated, random: np.random.Generator) -> Annotated:
    """Keep the few peaks that a weak signal would leave."""
    intensity = (spectrum.intensity * random.lognormal(0, 0.4, len(spectrum.mz))).astype(np.float32)
    kept = np.argsort(-intensity)[: random.integers(25, 130)]
    return _with_peaks(spectrum, spectrum.mz[kept], intensity[kept])


def mispick(spectrum: Annotated, random: np.random.Generator) -> Annotated:
    """Give the mass of an isotope, or of a neighbour in the isolation window."""
    error = random.choice([ISOTOPE_STEP, 2 * ISOTOPE_STEP, random.uniform(-4, 4)], p=[0.4, 0.1, 0.5])
    return spectrum._replace(precursor_mass=residue_masses(spectrum).sum() + WATER + error)


def miscalibrate(spectrum: Annotated, random: np.random.Generator) -> Annotated:
    errors = random.normal(0, 3e-6) + random.normal(0, random.uniform(0, 4e-6), len(spectrum.mz))
    spectrum = spectrum._replace(precursor_mass=spectrum.precursor_mass * random.normal(1, 3e-6))
    return _with_peaks(spectrum, spectrum.mz * (1 + errors), spectrum.intensity)


def residue_masses(spectrum: Annotated) -> Doubles:
    return RESIDUE_MASSES[[RESIDUES.index(residue) for residue in spectrum.peptide]] + spectrum.shifts


def _with_peaks(spectrum: Annotated, mz: Doubles, intensity: Floats) -> Annotated:
    order = np.argsort(mz, kind="stable")
    return spectrum._replace(mz=mz[order], intensity=intensity[order])
