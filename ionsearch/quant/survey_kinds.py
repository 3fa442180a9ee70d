"""The MS1 scans of a run by their kind. A chromatogram is only ever drawn through scans of one kind."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import ISOTOPE_STEP, Tolerance
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records, offsets_of
from ionsearch.quant.chromatograms import ISOTOPES, Spreads, Surveys, find_peaks
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.scan_kinds import Ranges, ScanKind

# These are guesses.
MOST_RANGES = 32  # wide ones; with more, a converter has written what each scan happened to hold
SAME_RANGE = 2.0  # m/z between the limits of two wide ranges
LONGEST_CYCLE = 5.0  # times the median; a longer pause is one in which other kinds were measured


class Sightings(NamedTuple):
    """The peaks of PSMs, in each kind of scan that has one."""

    psm: Int64s
    kind: Int64s
    peak: Records  # its scans count through all kinds
    is_own: Bools  # at the FAIMS voltage of the PSM's spectrum, if that is known


class RunSurveys(NamedTuple):
    """Kind i owns scans offsets[i]:offsets[i + 1], in order of time."""

    scans: Surveys
    kinds: list[ScanKind]
    offsets: Int64s
    voltage_of: dict[str | int, float]  # of the MS2 spectra, by id and by scan number

    @classmethod
    def from_scans(
        cls,
        kinds: Sequence[ScanKind],
        time: Sequence[float],
        mz: Sequence[np.ndarray],
        intensity: Sequence[np.ndarray],
        voltage_of: dict[str | int, float],
    ) -> "RunSurveys":
        """From one entry a scan, in any order. A kind with a single scan draws no peak, and is left out."""
        kinds = _with_steady_ranges(kinds)
        members: dict[ScanKind, list[int]] = {}
        for scan in np.argsort(time, kind="stable").tolist():
            members.setdefault(kinds[scan], []).append(scan)
        series = {kind: scans for kind, scans in members.items() if len(scans) > 1}
        order = [scan for scans in series.values() for scan in scans]
        times = np.array(time, float)
        durations = [np.gradient(times[scans]) for scans in series.values()]
        if len(series) > 1:
            durations = [own.clip(max=LONGEST_CYCLE * np.median(own)) for own in durations]
        peaks = PeakLists.from_arrays([mz[scan] for scan in order], [intensity[scan] for scan in order])
        scans = Surveys(peaks, times[order], np.concatenate([np.empty(0), *durations]))
        return cls(scans, list(series), offsets_of([len(own) for own in durations]), voltage_of)

    def of_kind(self, kind: int) -> Surveys:
        (first, end), (peaks, time, duration) = self.offsets[kind : kind + 2], self.scans
        return Surveys(
            peaks._replace(offsets=peaks.offsets[first : end + 1]), time[first:end], duration[first:end]
        )

    def suited(self, queries: Records, span: tuple[Doubles, Doubles] | None = None) -> Bools:
        """[kind, query]: at each voltage, the kinds of the best rank among those that hold the ion.

        `span` has the m/z of its lightest and heaviest forms, which should be in the same scans.
        """
        if len(self.kinds) == 1:
            return np.ones((1, len(queries)), bool)
        reach = (ISOTOPES - 1) * ISOTOPE_STEP / queries["charge"]
        lightest, heaviest = span or (queries["mz"], queries["mz"])
        suited = np.zeros((len(self.kinds), len(queries)), bool)
        # An ion at the edge of every range is still measured, by what there is of it.
        for low, high in (lightest, heaviest + reach), (queries["mz"], queries["mz"]):
            for group in self._by_voltage_and_rank():
                voltage = self.kinds[group[0]].voltage
                is_free = ~suited[[kind.voltage == voltage for kind in self.kinds]].any(axis=0)
                for kind in group:
                    suited[kind] |= is_free & self._holds(kind, low, high, queries["time"])
        return suited

    def sightings(
        self,
        psms: pl.DataFrame,
        queries: Records,
        tolerance: Tolerance,
        span: tuple[Doubles, Doubles] | None = None,
    ) -> Sightings:
        """`queries` has one for each PSM."""
        voltage, parts = self._voltages(psms), []
        for kind, is_suited in enumerate(self.suited(queries, span)):
            asked, own = np.flatnonzero(is_suited), self.kinds[kind].voltage
            peaks = find_peaks(self.of_kind(kind), queries[asked], tolerance, Spreads())
            peaks["first"] += self.offsets[kind]
            peaks["last"] += self.offsets[kind]
            asked, peaks = asked[peaks["area"] > 0], peaks[peaks["area"] > 0]
            is_own = np.isnan(voltage[asked]) | (voltage[asked] == own) | (own is None)
            parts.append((asked, np.full(len(asked), kind), peaks, is_own))
        return Sightings(*map(np.concatenate, zip(*parts, strict=True)))

    def _voltages(self, psms: pl.DataFrame) -> Doubles:
        """Other engines do not keep our ids, so a scan number serves too."""
        voltage = np.full(psms.height, np.nan)
        for column in ("spectrum_id", "scan"):
            if self.voltage_of and column in psms:
                stated = [self.voltage_of.get(key, np.nan) for key in psms[column]]
                voltage = np.where(np.isnan(voltage), stated, voltage)
        return voltage

    def _by_voltage_and_rank(self) -> list[list[int]]:
        """The best rank first. Scans of a later Waters function stand in only for another range."""
        groups: dict[tuple, list[int]] = {}
        for number, kind in sorted(enumerate(self.kinds), key=lambda entry: entry[1].rank):
            groups.setdefault((kind.voltage, kind.rank), []).append(number)
        return list(groups.values())

    def _holds(self, kind: int, low: Doubles, high: Doubles, time: Doubles) -> Bools:
        _, times, durations = self.of_kind(kind)
        slack = LONGEST_CYCLE * np.median(durations)
        ranges = self.kinds[kind].ranges or ((0, np.inf),)
        in_range = np.any([(start <= low) & (high <= end) for start, end in ranges], axis=0)
        return in_range & (times[0] - slack <= time) & (time <= times[-1] + slack)


def _with_steady_ranges(kinds: Sequence[ScanKind]) -> list[ScanKind]:
    """Some converters write limits that waver from scan to scan, which makes no new kind."""
    wide: Counter[Ranges] = Counter(
        kind.ranges for kind in kinds if len(kind.ranges) == 1 and not kind.is_narrow
    )
    usual = [ranges for ranges, _ in wide.most_common(MOST_RANGES)]
    steady = {
        ranges: next((one for one in usual if np.abs(np.subtract(one, ranges)).max() <= SAME_RANGE), ranges)
        for ranges in wide
    }
    if len(set(steady.values())) > min(MOST_RANGES, wide.total() / 2):
        steady = dict.fromkeys(wide, ())
    elif len(set(steady.values())) == 1:
        steady[()] = usual[0]  # for scans that state none, or whose outermost peaks lie on the limits
    return [kind._replace(ranges=steady.get(kind.ranges, kind.ranges)) for kind in kinds]
