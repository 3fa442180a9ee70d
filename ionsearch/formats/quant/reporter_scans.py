"""Find the scans of a run that hold its PSMs' reporter ions: their MS2, or the MS3 that follows it."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import Label
from ionsearch.core.arrays import Doubles
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum, searchable
from ionsearch.formats.spectra.runs import find_runs, read_scans
from ionsearch.formats.spectra.scans import centroids, fragment_spectra
from ionsearch.quant.reporters import ReporterPeaks, isolation_window, precursor_purity
from ionsearch.spectra.envelopes import USUAL_HALF_WINDOW

_ABSENT = -2  # no scan has this number, not even an unknown one
_MARGIN = 0.5  # m/z beyond the outer channels; half the distance between two
_REPORTING_SHARE = 0.1  # of MS3 scans; with fewer that hold reporters, they serve another end. A guess
_ISOLATED = re.compile(r"ms\d ([\d.]+)@")  # in Thermo's filter line: the precursor of the MS2 step


class _Region(NamedTuple):
    """What a scan holds around the reporter ions."""

    mz: Doubles = np.empty(0)
    intensity: Doubles = np.empty(0)
    in_ion_trap: bool = False


def read_reporters(psms: pl.DataFrame, path: Path, label: Label, journal: Journal) -> ReporterPeaks:
    """MS3 scans stand for MS2 if they hold reporters. What is guessed is counted under the file's name."""
    (run,), quiet, mz = find_runs([path]), QuietJournal(), list(label.all_reporters.values())

    def region(scan: Spectrum, peaks: RawPeaks) -> _Region:
        near = (peaks.mz > mz[0] - _MARGIN) & (peaks.mz < mz[-1] + _MARGIN) & (peaks.intensity > 0)
        return _Region(peaks.mz[near], peaks.intensity[near], scan.low_resolution)

    def guess(remark: str, scan: Spectrum) -> None:
        journal.guess(path.name, remark, first=scan.spectrum_id)

    spectrum_of = psms.select(pl.coalesce("spectrum_id", pl.col("scan").cast(pl.String))).to_series()
    if spectrum_of.has_nulls() or spectrum_of.is_duplicated().any():
        raise InputError("each of its first-ranked PSMs needs a spectrum_id or scan of its own", path)
    from_ms3: dict[int, _Region] = {}  # by the scan of the MS2 spectrum
    row_of = {
        key: row
        for column in ("scan", "spectrum_id")
        for row, key in enumerate(psms[column])
        if key is not None
    }
    regions, purity = [_Region()] * psms.height, np.full(psms.height, np.nan)
    scans = np.full(psms.height, _ABSENT)

    def noting_ms3(all_scans: Iterable[Spectrum]) -> Iterator[Spectrum]:
        for scan, parent, is_named in _with_parents(all_scans):
            if parent in from_ms3:
                guess("further MS3 scans of one MS2 scan, left out", scan)
            elif parent is not None:
                from_ms3[parent] = region(scan, centroids(scan))
                if not is_named:
                    guess("MS3 scans that name no MS2 scan, given to the last one that fits", scan)
            elif scan.level == 3:
                guess("MS3 scans that follow no MS2 scan, left out", scan)
            yield scan

    spectra = fragment_spectra(noting_ms3(read_scans(run, quiet)), run.name, path, quiet)
    precursors = psms.select("precursor_mz", "charge").rows()
    for spectrum in searchable(spectra, run.name, path, quiet):
        # Other engines do not keep our ids, so a scan number serves until the id itself is met.
        by_scan = row_of.get(spectrum.scan)
        row = row_of.get(
            spectrum.spectrum_id, by_scan if by_scan is not None and scans[by_scan] == _ABSENT else None
        )
        if row is not None:
            scans[row], regions[row] = spectrum.scan, region(spectrum, spectrum.peaks)
            purity[row] = _purity(spectrum, *precursors[row])
            if spectrum.survey is not None and math.isnan(spectrum.isolation_low):
                guess(f"PSMs without an isolation window, taken as {2 * USUAL_HALF_WINDOW:g} m/z", spectrum)
    if absent := np.count_nonzero(scans == _ABSENT):
        raise InputError(
            f"lacks {absent:,} of the {psms.height:,} matched spectra; is it the run that was searched?", path
        )
    has_ms3 = sum(len(found.mz) > 0 for found in from_ms3.values()) > _REPORTING_SHARE * len(from_ms3)
    if has_ms3:
        regions = [from_ms3.get(scan, _Region()) for scan in scans.tolist()]
        if lacking := [scan for scan in scans.tolist() if scan not in from_ms3]:
            journal.guess(path.name, "PSMs without an MS3 scan, left out", len(lacking), f"scan {lacking[0]}")
    elif from_ms3:
        journal.notice(f"The MS3 scans of {path.name} hold no reporter ions, so those of MS2 are used.")
    return ReporterPeaks(
        psm=np.repeat(np.arange(psms.height), [len(found.mz) for found in regions]),
        mz=np.concatenate([found.mz for found in (_Region(), *regions)]),
        intensity=np.concatenate([found.intensity for found in (_Region(), *regions)]),
        in_ion_trap=np.array([found.in_ion_trap for found in regions], bool),
        purity=purity,
        ms_level=3 if has_ms3 else 2,
    )


def _with_parents(scans: Iterable[Spectrum]) -> Iterator[tuple[Spectrum, int | None, bool]]:
    """Beside an MS3 scan, its MS2's number and whether it names that; else the last of the precursor."""
    number_of: dict[str, int] = {}
    latest: dict[str, int] = {}
    for scan in scans:
        isolated = found[1] if (found := _ISOLATED.search(scan.filter_line)) else ""
        if scan.level == 2:
            number_of[scan.spectrum_id] = latest[isolated] = scan.scan
        named = next((number_of[name] for name in scan.parents if name in number_of), None)
        parent = latest.get(isolated) if named is None else named
        yield scan, parent if scan.level == 3 else None, named is not None


def _purity(spectrum: Spectrum, precursor_mz: float | None, charge: int) -> float:
    if spectrum.survey is None:
        return math.nan
    window = isolation_window(spectrum.isolation_low, spectrum.isolation_high, spectrum.precursor_mz)
    return precursor_purity(*spectrum.survey, window, precursor_mz or spectrum.precursor_mz, charge)
