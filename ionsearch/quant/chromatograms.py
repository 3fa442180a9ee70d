"""Find an ion's chromatographic peak in the MS1 scans of a run, and measure its area."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, Tolerance
from ionsearch.core.arrays import Bools, Doubles, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.envelopes import DALTONS_PER_HEAVY_ATOM, first_from

# These are guesses, but for LEAST_TRANSFER_HEIGHT.
ISOTOPES = 3
MOST_EXCESS = 2.0  # an isotope this much above its share holds another ion too, and is cut down
MOST_PEAKS = 8  # of one chromatogram, the tallest first
VALLEY_RISE = 2.0  # a signal that climbs again by this factor is another peak
FOOT = 0.01  # of the apex; the area ends there
# A peak with no spectrum must show its isotopes, and not stand beside a much taller one of its ion.
LEAST_TRANSFER_FIT = 0.8
LEAST_TRANSFER_HEIGHT = 0.5  # set after one wrong transfer in the BSA runs of docs/benchmarks.md
ANCHOR_SCANS = 2  # a spectrum may be taken this far outside its peak
REACH = 120.0  # seconds that a peak may stretch beyond the times that are asked for

QUERY = np.dtype(
    [
        ("mz", np.float64),  # monoisotopic, as the run would measure it
        ("charge", np.int64),
        ("time", np.float64),
        ("leeway", np.float64),  # seconds from `time` to the apex; 0 asks for the peak that holds `time`
    ]
)
PEAK = np.dtype(
    [
        ("area", np.float64),  # intensity times seconds; 0 if there is no peak
        ("apex", np.float64),
        ("first", np.int64),  # its scans
        ("last", np.int64),
        ("ppm", np.float64),
        ("fit", np.float64),  # cosine of its isotopes with those of an average peptide
        ("score", np.float64),  # log likelihood that it is the ion's, but for a constant
    ]
)


class Surveys(NamedTuple):
    """The MS1 scans of a run, in order of time."""

    peaks: PeakLists
    time: Doubles
    duration: Doubles


class Spreads(NamedTuple):
    """The scales of a right peak's errors."""

    ppm: float = 1.0
    seconds: float = 1.0


class _Trace(NamedTuple):
    """By scan."""

    heights: Doubles  # [scan, isotope]; the last column is one isotope below the first
    ppm: Doubles
    signal: Doubles
    smooth: Doubles
    is_taken: Bools
    shares: Doubles  # [isotope]: those expected


def find_peaks(surveys: Surveys, queries: Records, tolerance: Tolerance, spreads: Spreads) -> Records:
    scans, found = len(surveys.time), np.zeros(len(queries), PEAK)
    ppm, signal, smooth = np.zeros((3, scans))
    trace = _Trace(
        np.zeros((scans, ISOTOPES + 1)), ppm, signal, smooth, np.zeros(scans, bool), np.zeros(ISOTOPES + 1)
    )
    _find_peaks(found, queries, surveys, tolerance, spreads, trace)
    return found


@kernel
def _find_peaks(
    found: Records, queries: Records, surveys: Surveys, tolerance: Tolerance, spreads: Spreads, trace: _Trace
) -> None:
    time, draft = surveys.time, np.zeros(1, PEAK)
    for number, query in enumerate(queries):
        start = first_from(time, 0, len(time), query.time - query.leeway - REACH)
        end = first_from(time, start, len(time), query.time + query.leeway + REACH)
        wanted = first_from(time, start, end, query.time)
        _extract(trace, surveys.peaks, start, end, query, tolerance)
        found[number].score, tallest = -np.inf, 0.0
        for _ in range(MOST_PEAKS):
            apex = _tallest_free(trace, start, end)
            if apex < 0:
                break
            first, last = _edge(trace, apex, start - 1, -1), _edge(trace, apex, end, 1)
            _measure(draft[0], trace, surveys, first, apex, last, query, spreads)
            if query.leeway:
                tallest = max(tallest, trace.smooth[apex] * (draft[0].fit >= LEAST_TRANSFER_FIT))
                is_sound = (
                    draft[0].fit >= LEAST_TRANSFER_FIT
                    and trace.smooth[apex] >= LEAST_TRANSFER_HEIGHT * tallest
                )
                is_allowed = is_sound and abs(time[apex] - query.time) <= query.leeway
            else:
                outside = max(first - wanted, wanted - 1 - last, 0)
                is_allowed, draft[0].score = outside <= ANCHOR_SCANS, -outside
            if is_allowed and draft[0].area > 0 and draft[0].score > found[number].score:
                found[number] = draft[0]


@device
def _extract(
    trace: _Trace, peaks: PeakLists, start: int, end: int, query: Record, tolerance: Tolerance
) -> None:
    shares, width, top = trace.shares, tolerance.da + tolerance.ppm * 1e-6 * query.mz, 0
    shares[0] = 1.0
    for isotope in range(1, ISOTOPES):  # Poisson's terms
        shares[isotope] = shares[isotope - 1] * query.mz * query.charge / DALTONS_PER_HEAVY_ATOM / isotope
        top = isotope if shares[isotope] > shares[top] else top
    for scan in range(start, end):
        heights, last = trace.heights[scan], peaks.offsets[scan + 1]
        for isotope in range(-1, ISOTOPES):
            mz, heights[isotope] = query.mz + isotope * ISOTOPE_STEP / query.charge, 0.0
            for peak in range(first_from(peaks.mz, peaks.offsets[scan], last, mz - width), last):
                if peaks.mz[peak] > mz + width:
                    break
                if peaks.intensity[peak] > heights[isotope]:
                    heights[isotope] = peaks.intensity[peak]
                    if isotope == top:
                        trace.ppm[scan] = 1e6 * (peaks.mz[peak] / mz - 1)
        trace.signal[scan], trace.is_taken[scan] = 0.0, False
        for isotope in range(ISOTOPES):
            trace.signal[scan] += min(
                heights[isotope], MOST_EXCESS * heights[top] * shares[isotope] / shares[top]
            )
    for scan in range(start, end):
        beside = trace.signal[max(scan - 1, start)] + trace.signal[min(scan + 1, end - 1)]
        trace.smooth[scan] = trace.signal[scan] / 2 + beside / 4


@device
def _tallest_free(trace: _Trace, start: int, end: int) -> int:
    apex, height = -1, 0.0
    for scan in range(start, end):
        if not trace.is_taken[scan] and trace.smooth[scan] > height:
            apex, height = scan, trace.smooth[scan]
    return apex


@device
def _edge(trace: _Trace, apex: int, beyond: int, step: int) -> int:
    """The peak's last scan on one side: where the signal ends, or the floor of a valley."""
    lowest = last = apex
    for scan in range(apex + step, beyond, step):
        if trace.is_taken[scan] or trace.smooth[scan] == 0:
            break
        # A tail is ragged, so only a rise that is large beside the apex too starts another peak.
        # Five times the foot is a guess.
        if trace.smooth[scan] > max(VALLEY_RISE * trace.smooth[lowest], 5 * FOOT * trace.smooth[apex]):
            return lowest
        lowest, last = scan if trace.smooth[scan] < trace.smooth[lowest] else lowest, scan
    return last


@device
def _measure(
    peak: Record,
    trace: _Trace,
    surveys: Surveys,
    first: int,
    apex: int,
    last: int,
    query: Record,
    spreads: Spreads,
) -> None:
    area = total = ppm = points = 0.0
    for scan in range(first, last + 1):
        trace.is_taken[scan] = True
        if trace.smooth[scan] >= FOOT * trace.smooth[apex]:
            signal = trace.signal[scan]
            area, total = area + signal * surveys.duration[scan], total + signal
            ppm, points = ppm + signal * trace.ppm[scan], points + (signal > 0)
    both, seen_squares, expected_squares = 0.0, 1e-30, 0.0
    for isotope, share in enumerate(trace.shares):
        seen = 0.0
        for scan in range(first, last + 1):
            seen += trace.heights[scan, isotope] * trace.signal[scan]
        both, seen_squares, expected_squares = (
            both + seen * share,
            seen_squares + seen**2,
            expected_squares + share**2,
        )
    peak.area, peak.apex, peak.ppm = area, surveys.time[apex], ppm / max(total, 1e-30)
    peak.first, peak.last = first, last
    peak.fit = both / math.sqrt(seen_squares * expected_squares)
    # The terms for the isotopes and the number of scans are guesses. Decoys, not the score, set the FDR.
    peak.score = (
        _log_density(peak.ppm / spreads.ppm)
        + _log_density((peak.apex - query.time) / spreads.seconds)
        - math.log(1.005 - peak.fit)
        + math.log(min(max(points, 1), 8))
    )


@device
def _log_density(error: float) -> float:
    """Of Student's t with 3 degrees."""
    return -2 * math.log(1 + error**2 / 3)
