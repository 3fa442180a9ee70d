"""Find the scans of a run that hold its PSMs' reporter ions: their MS2, or the MS3 that follows it."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles
from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra.batching import Spectrum, searchable
from ionsearch.formats.spectra.runs import find_runs, read_scans
from ionsearch.formats.spectra.scans import centroids, fragment_spectra
from ionsearch.quant.isobaric import Channels
from ionsearch.quant.reporters import Reporters, isolation_window, precursor_purity, reporter_heights

_ABSENT = -2  # no scan has this number, not even an unknown one
_ISOLATED = re.compile(r"ms\d ([\d.]+)@")  # in Thermo's filter line: the precursor of the MS2 step


def read_reporters(psms: pl.DataFrame, path: Path, channels: Channels) -> Reporters:
    """Spectra are measured as they are read, and not kept. If the run has MS3 scans, they stand for MS2."""
    (run,), quiet, mz = find_runs([path]), QuietJournal(), np.array(list(channels.mz.values()))
    spectrum_of = psms.select(pl.coalesce("spectrum_id", pl.col("scan").cast(pl.String))).to_series()
    if spectrum_of.has_nulls() or spectrum_of.is_duplicated().any():
        raise InputError("each of its first-ranked PSMs needs a spectrum_id or scan of its own", path)
    from_ms3: dict[int, Doubles] = {}  # by the scan of the MS2 spectrum
    row_of = {
        key: row
        for column in ("scan", "spectrum_id")
        for row, key in enumerate(psms[column])
        if key is not None
    }
    heights, purity = np.zeros((psms.height, len(mz))), np.full(psms.height, np.nan)
    scans = np.full(psms.height, _ABSENT)

    def noting_ms3(all_scans: Iterable[Spectrum]) -> Iterator[Spectrum]:
        for scan, parent in _with_parents(all_scans):
            if parent is not None:
                from_ms3.setdefault(parent, reporter_heights(*centroids(scan), mz, channels.width))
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
            scans[row], heights[row] = spectrum.scan, reporter_heights(*spectrum.peaks, mz, channels.width)
            purity[row] = _purity(spectrum, *precursors[row])
    if absent := np.count_nonzero(scans == _ABSENT):
        raise InputError(
            f"lacks {absent:,} of the {psms.height:,} matched spectra; is it the run that was searched?", path
        )
    if from_ms3:
        heights = np.reshape(
            [from_ms3.get(scan, np.zeros(len(mz))) for scan in scans.tolist()], heights.shape
        )
    return Reporters(heights, purity, ms_level=3 if from_ms3 else 2)


def _with_parents(scans: Iterable[Spectrum]) -> Iterator[tuple[Spectrum, int | None]]:
    """Beside an MS3 scan, the number of its MS2: the one that it names, or the last of the same precursor."""
    number_of: dict[str, int] = {}
    latest: dict[str, int] = {}
    for scan in scans:
        isolated = found[1] if (found := _ISOLATED.search(scan.filter_line)) else ""
        if scan.level == 2:
            number_of[scan.spectrum_id] = latest[isolated] = scan.scan
        named = next((number_of[name] for name in scan.parents if name in number_of), latest.get(isolated))
        yield scan, named if scan.level == 3 else None


def _purity(spectrum: Spectrum, precursor_mz: float | None, charge: int) -> float:
    if spectrum.survey is None:
        return math.nan
    window = isolation_window(spectrum.isolation_low, spectrum.isolation_high, spectrum.precursor_mz)
    return precursor_purity(*spectrum.survey, window, precursor_mz or spectrum.precursor_mz, charge)
