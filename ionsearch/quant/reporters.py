"""Reporter ions: their heights, their impurities, and how pure their precursor was."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Bools, Doubles
from ionsearch.spectra.envelopes import SURVEY_PPM, USUAL_HALF_WINDOW


class ReporterPeaks(NamedTuple):
    """The peaks around the reporter ions, for the PSMs of one run."""

    psm: NDArray[np.intp]  # by peak, as are the next two
    mz: Doubles
    intensity: Doubles
    in_ion_trap: Bools  # by PSM, as is the next
    purity: Doubles  # NaN where it is unknown
    ms_level: int  # of the scans that the peaks are from


class Spill(NamedTuple):
    """Where the signal of one label is seen, its own channel included."""

    mz: Doubles
    share: Doubles


Impurities = dict[str, Spill]  # of one lot of labels, by channel


def tallest_peaks(peaks: ReporterPeaks, channels: Doubles, width: float) -> tuple[Doubles, Doubles]:
    """By [PSM, channel], the height and the m/z error of the tallest peak within `width`; else 0 and NaN.

    A peak counts for its nearest channel only. `channels` are sorted.
    """
    shape = len(peaks.purity), len(channels)
    heights, errors = np.zeros(shape), np.full(shape, np.nan)
    nearest = np.searchsorted((channels[1:] + channels[:-1]) / 2, peaks.mz)
    error = peaks.mz - channels[nearest]
    near = np.flatnonzero(np.abs(error) <= width)
    np.maximum.at(heights, (peaks.psm[near], nearest[near]), peaks.intensity[near])
    tallest = near[peaks.intensity[near] == heights[peaks.psm[near], nearest[near]]]
    errors[peaks.psm[tallest], nearest[tallest]] = error[tallest]
    return heights, errors


def spill_matrix(lot: Impurities, channels: Mapping[str, float], width: float) -> Doubles:
    """By [label, channel], the share that is seen within `width`. A label that the lot lacks is pure."""
    mz, shares = np.array(list(channels.values())), np.eye(len(channels))
    for row, name in enumerate(channels):
        if name in lot:
            shares[row] = lot[name].share @ (np.abs(lot[name].mz[:, None] - mz) < width)
    return shares


def isolation_window(low: float, high: float, precursor_mz: float) -> tuple[float, float]:
    """As the file states it, or else the usual one."""
    if math.isnan(low):
        return precursor_mz - USUAL_HALF_WINDOW, precursor_mz + USUAL_HALF_WINDOW
    return low, high


def precursor_purity(
    mz: np.ndarray, intensity: np.ndarray, window: tuple[float, float], precursor: float, charge: int
) -> float:
    """The share of an MS1 scan's isolation window that the precursor's isotopes hold; NaN if it is empty."""
    inside = (mz >= window[0]) & (mz <= window[1]) & (intensity > 0)
    steps = (mz[inside] - precursor) * charge / ISOTOPE_STEP
    is_own = np.abs(steps - np.rint(steps)) <= SURVEY_PPM * 1e-6 * precursor * charge
    return float(intensity[inside][is_own].sum() / intensity[inside].sum()) if inside.any() else math.nan


def without_impurities(heights: Doubles, shares: Doubles) -> Doubles:
    """The amounts of 0 or more that best explain each row. A channel with no peak stays without one."""
    amounts = np.linalg.solve(shares.T, heights.T).T
    for row in np.flatnonzero((amounts < 0).any(axis=1)):
        amounts[row] = optimize.nnls(shares.T, heights[row])[0]
    return amounts * (heights > 0)
