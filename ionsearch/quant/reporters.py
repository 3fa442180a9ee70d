"""Reporter ions: their heights, their impurities, and how pure their precursor was."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Doubles
from ionsearch.spectra.envelopes import SURVEY_PPM, USUAL_HALF_WINDOW


class Reporters(NamedTuple):
    """Of the PSMs of one run."""

    heights: Doubles  # [PSM, channel]; 0 where there is no peak
    purity: Doubles  # NaN where it is unknown
    ms_level: int  # of the scans that the heights are from


class Impurities(NamedTuple):
    """Of one lot of labels."""

    channels: list[str]
    shares: Doubles  # [label, channel]: the share of each label that is seen in each channel


def reporter_heights(mz: np.ndarray, intensity: np.ndarray, channels: Doubles, width: float) -> Doubles:
    """The tallest peak within `width` of each channel, or 0. A peak counts for its nearest channel only."""
    near = (mz >= channels[0] - width) & (mz <= channels[-1] + width) & (intensity > 0)
    distance = np.abs(mz[near, None] - channels)
    is_own = (distance <= width) & (distance == distance.min(axis=1, keepdims=True))
    return np.where(is_own, intensity[near, None], 0.0).max(axis=0, initial=0).astype(float)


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
