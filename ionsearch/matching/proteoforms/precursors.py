"""How well a proteoform's mass fits what was isolated. Every figure is the log of a density, for a dalton."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Records
from ionsearch.core.kernels import device
from ionsearch.spectra.deconvoluted import AVERAGE_STEP, HEAVY_ATOMS_PER_DALTON, DeconvolutedSpectra

# All of these are guesses.
ISOTOPE_PRIORS = np.log([0.03, 0.17, 0.45, 0.12, 0.03])  # from -2
MOST_ISOTOPES = len(ISOTOPE_PRIORS) // 2
REACH = 4.0  # spreads
WIDE_CHANCE, OTHER_CHARGE_CHANCE = 0.12, 0.01  # the proteoform is in the window, but is not the stated mass
USUAL_CHARGE = 12.0  # large proteins are seldom seen, and some charge puts any of them in the window
FURTHER_PRECURSOR_PRIOR = -1.0

TARGET = np.dtype(
    [
        ("mass", np.float64),  # NaN if unknown
        ("spread", np.float64),
        ("prior", np.float64),
        ("mz", np.float64),
        ("half_window", np.float64),
        ("spectrum", np.int64),
        ("charge", np.int64),  # 0 if unknown
    ]
)


class Spreads(NamedTuple):
    """Of the errors, in ppm."""

    precursor: float
    fragment: float


def targets_of(spectra: DeconvolutedSpectra, spreads: Spreads) -> Records:
    """One for each precursor, or for a spectrum that has none. In order of spectrum, the likeliest first."""
    known = spectra.precursors
    lacking = np.setdiff1d(np.arange(spectra.size), known.spectrum)
    targets = np.zeros(len(known.spectrum) + len(lacking), TARGET)
    targets["spectrum"] = spectrum = np.r_[known.spectrum, lacking]
    targets["mass"] = np.r_[known.mass, np.full(len(lacking), np.nan)]
    targets["charge"] = np.r_[known.charge, np.zeros_like(lacking)]
    targets["spread"] = 1e-6 * spreads.precursor * targets["mass"]
    targets["mz"], targets["half_window"] = spectra.precursor_mz[spectrum], spectra.half_window[spectrum]
    targets = targets[np.argsort(spectrum, kind="stable")]
    targets["prior"] = FURTHER_PRECURSOR_PRIOR * (np.diff(targets["spectrum"], prepend=-1) == 0)
    return targets


@device
def nearest_isotope(gap: float) -> int:
    return min(max(round(gap / AVERAGE_STEP), -MOST_ISOTOPES), MOST_ISOTOPES)


@device
def exact_fit(target: Records, mass: float) -> float:
    """If the precursor is that mass, but for an error of deconvolution; else -inf."""
    gap = target["mass"] - mass
    if not abs(gap) < MOST_ISOTOPES + 1:
        return -np.inf
    isotope = nearest_isotope(gap)
    error = (gap - isotope * AVERAGE_STEP) / target["spread"]
    if abs(error) > REACH:
        return -np.inf
    density = math.log(0.37 / target["spread"]) - 2 * math.log1p(error**2 / 3)
    return target["prior"] + ISOTOPE_PRIORS[isotope + MOST_ISOTOPES] + density


@device
def charge_in_window(target: Records, mass: float) -> int:
    """The charge that puts the mass in the isolation window, or 0."""
    tallest = mass * (1 + HEAVY_ATOMS_PER_DALTON)
    charge = max(round(tallest / (target["mz"] - PROTON)), 1)
    off_centre = tallest / charge + PROTON - target["mz"]
    return charge if abs(off_centre) <= target["half_window"] + 0.03 * math.sqrt(mass) / charge else 0


@device
def wide_fit(target: Records, mass: float) -> float:
    charge = charge_in_window(target, mass)
    if not charge:
        return -np.inf
    chance = WIDE_CHANCE if charge == target["charge"] or not target["charge"] else OTHER_CHARGE_CHANCE
    if charge != target["charge"]:
        chance *= math.exp(-charge / USUAL_CHARGE)
    return target["prior"] + math.log(chance / (2 * target["half_window"] * charge))
