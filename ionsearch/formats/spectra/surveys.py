"""Telling the kind of an MS1 scan, and finding that of an MS2 spectrum while a run streams past."""

import math
import re
from bisect import bisect_right
from collections import deque
from typing import NamedTuple

from ionsearch.formats.spectra.batching import RawPeaks, Spectrum
from ionsearch.spectra.scan_kinds import Ranges, ScanKind

MAX_PEAKS = 4_000_000  # a guess
MAX_AGE = 30.0  # seconds; an older scan no longer shows what is eluting (a guess)
_SAME_LIMIT = 0.001  # m/z
_VOLTAGE = re.compile(r"\bcv=(-?\d+(?:\.\d+)?)")
_SOURCE_ENERGY = re.compile(r"\bsid=(\d+(?:\.\d+)?)")
_FUNCTION = re.compile(r"\bfunction=(\d{1,9})")
_RANGE = re.compile(r"(\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)")


def voltage_in(filter_line: str) -> float | None:
    return float(found[1]) if "cv=" in filter_line and (found := _VOLTAGE.search(filter_line)) else None


def voltage_of(scan: Spectrum) -> float | None:
    return scan.faims_voltage if math.isfinite(scan.faims_voltage) else voltage_in(scan.filter_line)


def kind_of(scan: Spectrum) -> ScanKind:
    function, energy = _FUNCTION.search(scan.spectrum_id), _SOURCE_ENERGY.search(scan.filter_line)
    return ScanKind(
        voltage=voltage_of(scan),
        is_negative=any(z < 0 for z in scan.charges) or "MS - " in scan.filter_line,
        function=int(function[1]) if function else 0,
        low_resolution=scan.low_resolution,
        source_energy=float(energy[1]) if energy else 0.0,
        ranges=_ranges_of(scan),
    )


def _ranges_of(scan: Spectrum) -> Ranges:
    """The filter string lists each box of BoxCar, where a converter may give only their span."""
    in_filter = [
        (float(low), float(high)) for low, high in _RANGE.findall(scan.filter_line.partition("[")[2])
    ]
    stated = max(in_filter, scan.scan_ranges, key=len)
    ranges, mz = sorted((low, high) for low, high in stated if 0 <= low < high < math.inf), scan.peaks.mz
    if len(ranges) == 1 and len(mz) and abs(ranges[0][0] - mz[0]) + abs(ranges[0][1] - mz[-1]) < _SAME_LIMIT:
        return ()  # only where its peaks begin and end
    return tuple(ranges)


class _Survey(NamedTuple):
    time: float
    scan_id: str
    kind: ScanKind
    peaks: RawPeaks


class RecentSurveys:
    """Holds far more than the last scan, because some files list all their MS1 before any MS2."""

    def __init__(self) -> None:
        self._by_id: dict[str, _Survey] = {}
        self._series: dict[tuple, deque[_Survey]] = {}  # by rank and voltage, the best rank first
        self._oldest_first: deque[deque[_Survey]] = deque()  # the series of each scan
        self._peak_count = 0

    def add(self, scan: Spectrum, peaks: RawPeaks) -> None:
        if (kind := kind_of(scan)).is_negative:
            return
        while self._peak_count > MAX_PEAKS:
            oldest = self._oldest_first.popleft().popleft()
            self._by_id.pop(oldest.scan_id, None)
            self._peak_count -= len(oldest.peaks.mz)
        if (key := (kind.rank, kind.voltage)) not in self._series:
            self._series = dict(sorted([*self._series.items(), (key, deque())], key=lambda item: item[0][0]))
        time = scan.rt if scan.rt >= 0 else -1.0  # NaN would spoil the order
        self._by_id[scan.spectrum_id] = survey = _Survey(time, scan.spectrum_id, kind, peaks)
        self._series[key].append(survey)
        self._oldest_first.append(self._series[key])
        self._peak_count += len(peaks.mz)

    def find(self, spectrum: Spectrum) -> RawPeaks | None:
        """The scan that it names, or else the last one shortly before it, of a kind that shows its precursor.

        Some converters name the last MS1 scan of any kind.
        """
        if not self._series:
            return None
        voltage, mz = voltage_of(spectrum), spectrum.precursor_mz
        named = self._by_id.get(spectrum.parents[0]) if spectrum.parents else None
        if named and not _agree(named.kind.voltage, voltage):
            named = None
        (first_function, *_), _ = next(iter(self._series))
        if named and named.kind.function == first_function and named.kind.covers(mz):
            return named.peaks
        recent = (
            _last_covering(series, spectrum.rt, mz)
            for (_, own), series in self._series.items()
            if _agree(own, voltage)
        )
        best = min(filter(None, recent), key=lambda scan: (scan.kind.rank, -scan.time), default=named)
        return best.peaks if best else None


def _agree(voltage: float | None, other: float | None) -> bool:
    return voltage is None or other is None or voltage == other


def _last_covering(series: deque[_Survey], rt: float, mz: float) -> _Survey | None:
    for place in reversed(range(bisect_right(series, rt, key=lambda scan: scan.time))):
        if not 0 <= rt - series[place].time <= MAX_AGE:
            break
        if series[place].kind.covers(mz):
            return series[place]
    return None
