"""Isotope envelopes in the MS1 scan that a spectrum was picked from."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Doubles, Floats, Int64s, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.spectra.batch import PeakLists, SpectrumBatch

# But for the average peptide's, these values and the factors in the kernels are guesses.
MOST_ENVELOPES = 4
TOP_CHARGE = 6
ISOTOPES = 6
SURVEY_PPM = 12.0
DALTONS_PER_HEAVY_ATOM = 1800.0  # in the average peptide
LEAST_FIT = 0.85
LEAST_PURITY = 0.02
USUAL_HALF_WINDOW = 1.0  # m/z, where the file does not say
WINDOW_SKIRT = 0.2  # a quadrupole's edges are not sharp
MARGIN = 3.5  # m/z around the window, for the rest of an envelope that reaches into it

ENVELOPE = np.dtype(
    [
        ("mz", np.float64),  # monoisotopic
        ("charge", np.int64),  # 0 in an unused record
        ("fit", np.float64),  # cosine with the envelope of an average peptide
        ("purity", np.float64),  # its share of the intensity in the isolation window
    ]
)


class Windows(NamedTuple):
    """What was isolated for each spectrum."""

    surveys: PeakLists
    survey_of: Int64s
    low: Doubles
    high: Doubles


class _View(NamedTuple):
    """The peaks around one window."""

    mz: Doubles
    intensity: Floats
    low: float
    high: float


def windows_of(batch: SpectrumBatch) -> Windows:
    low = np.where(np.isnan(batch.isolation_low), batch.precursor_mz - USUAL_HALF_WINDOW, batch.isolation_low)
    high = np.where(
        np.isnan(batch.isolation_high), batch.precursor_mz + USUAL_HALF_WINDOW, batch.isolation_high
    )
    return Windows(batch.surveys, batch.survey_of, low - WINDOW_SKIRT, high + WINDOW_SKIRT)


def find_envelopes(windows: Windows) -> Records:
    """[spectrum, MOST_ENVELOPES], the largest first. Each takes its peaks from those that are left."""
    found = np.zeros((len(windows.low), MOST_ENVELOPES), ENVELOPE)
    if len(windows.surveys.mz):  # so that a search of MGF files never compiles this
        _find_envelopes(windows, found)
    return found


def measure_envelopes(windows: Windows, spectrum: Int64s, mz: Doubles, charge: Int64s) -> Records:
    """The envelopes that these ions should have. Fit and purity are NaN where there is no MS1."""
    measured = np.zeros(len(mz), ENVELOPE)
    measured["mz"], measured["charge"], measured["fit"], measured["purity"] = mz, charge, np.nan, np.nan
    if len(windows.surveys.mz):
        _measure_envelopes(windows, spectrum, measured)
    return measured


@kernel
def _find_envelopes(windows: Windows, found: Records) -> None:
    for spectrum in range(len(found)):
        first, end = _peaks_around(windows, spectrum)
        left = windows.surveys.intensity[first:end].copy()
        view = _View(windows.surveys.mz[first:end], left, windows.low[spectrum], windows.high[spectrum])
        total = _isolated(view)
        for envelope in found[spectrum]:
            best = 0.0
            for peak in range(len(left)):
                for charge in range(1, TOP_CHARGE + 1):
                    if left[peak] == 0 or not _reaches_window(view, view.mz[peak], charge):
                        break
                    if _height(view, view.mz[peak] + ISOTOPE_STEP / charge) == 0:
                        continue
                    fit, isolated = _match(view, view.mz[peak], charge, False)
                    if fit >= LEAST_FIT and isolated > LEAST_PURITY * total and isolated * fit**8 > best:
                        best = isolated * fit**8
                        envelope.mz, envelope.charge = view.mz[peak], charge
                        envelope.fit, envelope.purity = fit, isolated / total
            if best == 0:
                break
            _match(view, envelope.mz, envelope.charge, True)


@kernel
def _measure_envelopes(windows: Windows, spectrum: Int64s, envelopes: Records) -> None:
    surveys = windows.surveys
    for place, envelope in enumerate(envelopes):
        own = spectrum[place]
        if windows.survey_of[own] >= 0:
            first, end = _peaks_around(windows, own)
            view = _View(
                surveys.mz[first:end], surveys.intensity[first:end], windows.low[own], windows.high[own]
            )
            envelope.fit, isolated = _match(view, envelope.mz, envelope.charge, False)
            envelope.purity = isolated / _isolated(view)


@device
def _peaks_around(windows: Windows, spectrum: int) -> tuple[int, int]:
    survey, mz = windows.survey_of[spectrum], windows.surveys.mz
    if survey < 0:
        return 0, 0
    end = windows.surveys.offsets[survey + 1]
    first = first_from(mz, windows.surveys.offsets[survey], end, windows.low[spectrum] - MARGIN)
    return first, first_from(mz, first, end, windows.high[spectrum] + MARGIN)


@device
def first_from(mz: Doubles, low: int, high: int, wanted: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if mz[middle] < wanted else (low, middle)
    return low


@device
def _reaches_window(view: _View, mz: float, charge: int) -> bool:
    slack = 2 * SURVEY_PPM * 1e-6 * mz
    return view.low - slack - (ISOTOPES - 1) * ISOTOPE_STEP / charge <= mz <= view.high + slack


@device
def _isolated(view: _View) -> float:
    total = 1e-9
    for peak in range(len(view.mz)):
        total += view.intensity[peak] * (view.low <= view.mz[peak] <= view.high)
    return total


@device
def _peak_at(view: _View, mz: float) -> int:
    """The tallest peak within the tolerance, or -1."""
    width, best = SURVEY_PPM * 1e-6 * mz, -1
    for peak in range(first_from(view.mz, 0, len(view.mz), mz - width), len(view.mz)):
        if view.mz[peak] > mz + width:
            break
        if best < 0 or view.intensity[peak] > view.intensity[best]:
            best = peak
    return best


@device
def _height(view: _View, mz: float) -> float:
    peak = _peak_at(view, mz)
    return view.intensity[peak] if peak >= 0 else 0.0


@device
def _match(view: _View, mz: float, charge: int, take_out: bool) -> tuple[float, float]:
    """The envelope's fit, and its intensity in the window. A peak one isotope below counts against it."""
    heavy_atoms, step = mz * charge / DALTONS_PER_HEAVY_ATOM, ISOTOPE_STEP / charge
    both, expected_squares, observed_squares = 0.0, 0.0, 1e-9 + _height(view, mz - step) ** 2
    expected = 1.0  # Poisson's terms
    for isotope in range(ISOTOPES):
        if isotope > heavy_atoms and expected < 0.08:
            break
        height = _height(view, mz + isotope * step)
        both, expected_squares = both + height * expected, expected_squares + expected**2
        observed_squares += height**2
        expected *= heavy_atoms / (isotope + 1)

    isolated, expected = 0.0, both / expected_squares
    for isotope in range(ISOTOPES):
        peak = _peak_at(view, mz + isotope * step)
        if peak >= 0:
            own = min(view.intensity[peak], 1.5 * expected)
            isolated += own * (view.low <= view.mz[peak] <= view.high)
            if take_out:
                view.intensity[peak] -= own
        expected *= heavy_atoms / (isotope + 1)
    return both / math.sqrt(expected_squares * observed_squares), isolated
