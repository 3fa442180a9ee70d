"""Turn raw peaks into singly charged ions, each weighed by how unlikely a chance match to it is."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, ISOTOPE_STEP, PROTON, Tolerance, formula_mass
from ionsearch.core.arrays import Bytes, Doubles, Floats, Int32s, Int64s, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.spectra.batch import Activation, PeakLists, Precursors

# These values, the costs in READINGS and the factors in the kernels are guesses.
MAX_ION_MASS = 8000  # heavier ions are dropped, so that tables by mass have a bound
MAX_FRAGMENT_CHARGE = 4
MAX_ISOTOPES = 6
RANK_WINDOW = 60.0  # a peak is ranked among those within this m/z of it
MAX_RANK = 24
RESOLVED_WIDTH = 0.08  # above this tolerance in m/z, isotope spacing does not tell a charge
MIN_WEIGHT = 0.3
LIGHTEST_MEASURED = 250.0  # lighter ions are measured no better than one of this mass

# Electrons give c and z ions. Each is read as the b or y ion of its cleavage, so that one search serves all.
C_AS_B, Z_AS_Y, Z_PLUS_H_AS_Y = -AMMONIA, formula_mass("NH2"), formula_mass("NH")
Readings = dict[Activation, list[tuple[float, float]]]  # the mass to add, and the cost in log odds
READINGS: Readings = {  # to start from; a run with confident PSMs learns its own
    Activation.COLLISIONAL: [(0.0, 0.0)],
    Activation.ETD: [(C_AS_B, 0.8), (Z_AS_Y, 0.8), (Z_PLUS_H_AS_Y, 1.8)],
    Activation.ETHCD: [(0.0, 0.8), (C_AS_B, 1.2), (Z_AS_Y, 1.2)],
}


class Ions(NamedTuple):
    """Spectrum i owns ions offsets[i]:offsets[i + 1], sorted by mass.

    A peak whose isotopes do not tell its charge is read twice, as 1+ and as 2+.
    """

    mass: Doubles  # m/z at charge 1
    intensity: Floats  # with its isotopes, as a share of the spectrum's total
    weight: Floats  # log odds that a match to it is no accident
    charge: Bytes
    peak: Int32s  # place of the monoisotopic peak in its spectrum; both readings share it
    offsets: Int64s


class CleanPeaks(NamedTuple):
    """Deisotoped peaks."""

    raw: PeakLists
    height: Floats  # with its isotopes; 0 for a peak that is not to be used
    charge: Bytes  # 0 if untold
    top_charge: Int64s  # of each spectrum
    precursor_mz: Doubles


@device
def width_at(tolerance: Tolerance, mass: float) -> float:
    """Half the width of a match."""
    return tolerance.da + tolerance.ppm * 1e-6 * max(mass, LIGHTEST_MEASURED)


def extract_ions(peaks: PeakLists, precursors: Precursors, tolerance: Tolerance) -> Ions:
    return ions_of(clean_peaks(peaks, precursors, tolerance), tolerance)


def clean_peaks(peaks: PeakLists, precursors: Precursors, tolerance: Tolerance) -> CleanPeaks:
    """Every spectrum needs at least one precursor."""
    top_charge = np.ones(len(peaks.offsets) - 1, np.int64)
    np.maximum.at(top_charge, precursors.spectrum, precursors.charge)
    precursor_mz = np.zeros(len(top_charge))
    precursor_mz[precursors.spectrum] = precursors.mass / precursors.charge + PROTON
    return CleanPeaks(peaks, *_deisotope(peaks, top_charge, tolerance), top_charge, precursor_mz)


def ions_of(
    peaks: CleanPeaks, tolerance: Tolerance, activation: Bytes | None = None, readings: Readings = READINGS
) -> Ions:
    """Reduce to charge 1 and weigh."""
    ions = _weigh(*peaks, tolerance)
    spectrum = np.repeat(np.arange(len(peaks.top_charge)), np.diff(ions.offsets))
    mass, weight, source = ions.mass[: len(spectrum)], ions.weight[: len(spectrum)], np.arange(len(spectrum))
    if activation is not None and activation.any():
        source, shift, cost = _readings(activation[spectrum], readings)
        mass, weight, spectrum = mass[source] + shift, weight[source] - cost, spectrum[source]
        usable = (weight >= MIN_WEIGHT) & (mass > 0) & (mass < MAX_ION_MASS)
        mass, weight, spectrum, source = mass[usable], weight[usable], spectrum[usable], source[usable]
    order = np.argsort(spectrum * float(MAX_ION_MASS) + mass, kind="stable")
    source, offsets = source[order], offsets_of(np.bincount(spectrum, minlength=len(peaks.top_charge)))
    return Ions(
        mass[order], ions.intensity[source], weight[order], ions.charge[source], ions.peak[source], offsets
    )


def _readings(activation: Bytes, by_activation: Readings) -> tuple[Int64s, Doubles, Floats]:
    """Each way to read each ion: its place, the mass that makes it a b or y ion, and what that costs."""
    readings = [
        (np.flatnonzero(activation == kind), *reading)
        for kind, listed in by_activation.items()
        for reading in listed
    ]
    places, shifts, costs = zip(*readings, strict=True)
    sizes = [len(chosen) for chosen in places]
    return np.concatenate(places), np.repeat(shifts, sizes), np.repeat(costs, sizes).astype(np.float32)


@kernel
def _deisotope(peaks: PeakLists, top_charge: Int64s, tolerance: Tolerance) -> tuple[Floats, Bytes]:
    """Each peak's height with its isotopes (0 for an isotope itself), and its charge (0 if untold)."""
    height = peaks.intensity.copy()
    charge = np.zeros(len(height), np.uint8)
    for spectrum in range(len(top_charge)):
        end = peaks.offsets[spectrum + 1]
        for first in range(peaks.offsets[spectrum], end):
            if height[first] == 0:
                continue
            width = width_at(tolerance, peaks.mz[first])
            highest = min(top_charge[spectrum], MAX_FRAGMENT_CHARGE) if width < RESOLVED_WIDTH else 1
            for z in range(highest, 0, -1):
                last = first
                for step in range(1, MAX_ISOTOPES + 1):
                    found = _next_isotope(peaks, height, last, end, z, step, min(width, 0.25))
                    if found < 0:
                        break
                    height[first] += height[found]
                    height[found] = 0
                    last = found
                if last != first:
                    charge[first] = z
                    break
    return height, charge


@device
def _next_isotope(
    peaks: PeakLists, height: Floats, last: int, end: int, z: int, step: int, width: float
) -> int:
    """The peak one isotope above `last`, or -1 if there is none or it is too tall to be one."""
    expected_mz = peaks.mz[last] + ISOTOPE_STEP / z
    expected_ratio = peaks.mz[last] * z / 1800.0 / step  # Poisson, for the average peptide
    for peak in range(last + 1, end):
        if peaks.mz[peak] > expected_mz + width:
            break
        fits = peaks.intensity[peak] < peaks.intensity[last] * (0.25 + 2.5 * expected_ratio)
        if peaks.mz[peak] >= expected_mz - width and height[peak] > 0 and fits:
            return peak
    return -1


@kernel
def _weigh(
    peaks: PeakLists,
    height: Floats,
    charge: Bytes,
    top_charge: Int64s,
    precursor_mz: Doubles,
    tolerance: Tolerance,
) -> Ions:
    """The ions, not yet sorted, in arrays with room to spare."""
    room = 2 * len(height)
    ions = Ions(
        np.empty(room, np.float64),
        np.empty(room, np.float32),
        np.empty(room, np.float32),
        np.empty(room, np.uint8),
        np.empty(room, np.int32),
        np.zeros(len(peaks.offsets), np.int64),
    )
    count = 0
    for spectrum in range(len(top_charge)):
        start, end = peaks.offsets[spectrum], peaks.offsets[spectrum + 1]
        total = 0.0
        for peak in range(start, end):
            if abs(peaks.mz[peak] - precursor_mz[spectrum]) < width_at(tolerance, peaks.mz[peak]):
                height[peak] = 0  # the unfragmented precursor says nothing about the sequence
            total += height[peak]
        low = high = start
        for peak in range(start, end):
            if height[peak] == 0:
                continue
            mz = peaks.mz[peak]
            while peaks.mz[low] < mz - RANK_WINDOW:
                low += 1
            while high < end and peaks.mz[high] <= mz + RANK_WINDOW:
                high += 1
            rank, own = 1, height[peak]
            for other in range(np.uint64(low), np.uint64(high)):
                rank += height[other] > own
            if rank > MAX_RANK:
                continue
            told = charge[peak] > 0 and width_at(tolerance, mz) < RESOLVED_WIDTH
            for z in range(
                max(1, charge[peak]), (charge[peak] if told else min(2, top_charge[spectrum])) + 1
            ):
                mass = (mz - PROTON) * z + PROTON
                weight = _weight(mass, rank, tolerance)
                if z > 1 and not told:
                    weight -= 1.0 if top_charge[spectrum] > 2 else 2.5
                if weight >= MIN_WEIGHT and mass < MAX_ION_MASS:
                    ions.mass[count] = mass
                    ions.intensity[count] = height[peak] / total
                    ions.weight[count] = weight
                    ions.charge[count] = z
                    ions.peak[count] = peak - start
                    count += 1
        ions.offsets[spectrum + 1] = count
    return ions


@device
def _weight(mass: float, rank: int, tolerance: Tolerance) -> float:
    # Fragment masses crowd into a quarter of each dalton, and light ones into a few compositions.
    crowded_width = min(8.0 * width_at(tolerance, mass), 1.0) + 1.5 * math.exp(-(mass - 150.0) / 90.0)
    chance = rank * crowded_width / (2 * RANK_WINDOW)
    return math.log(1.0 + 0.2 / chance)
