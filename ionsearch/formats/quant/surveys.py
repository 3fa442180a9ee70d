"""The MS1 scans of runs, for quantification without reporter ions."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra.runs import find_runs, read_scans
from ionsearch.formats.spectra.scans import centroids
from ionsearch.formats.spectra.surveys import kind_of, voltage_of
from ionsearch.quant.survey_kinds import RunSurveys

KEPT_PEAKS = 20_000_000  # the MS1 scans of a larger study are read a second time; a guess


class SurveyReader:
    """Reads runs by their number, and keeps those that fit their share of memory."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self._kept: dict[int, RunSurveys] = {}

    def read(self, run: int) -> RunSurveys:
        surveys = self._kept.pop(run, None) or read_surveys(self.paths[run])
        if len(surveys.scans.peaks.mz) * len(self.paths) <= KEPT_PEAKS:
            self._kept[run] = surveys
        return surveys


def require_times(psms: pl.DataFrame, path: Path) -> None:
    if psms["rt"].has_nulls():
        raise InputError("has PSMs without a retention time; search this file itself", path)


def read_surveys(path: Path) -> RunSurveys:
    """Without calibration scans and those of negative ions."""
    scans, voltages = [], dict[str | int, float]()
    for scan in read_scans(find_runs([path])[0], QuietJournal()):
        if scan.level == 2 and (voltage := voltage_of(scan)) is not None:
            voltages[scan.spectrum_id] = voltages[scan.scan] = voltage
        elif scan.level == 1 and scan.rt >= 0 and not scan.is_calibration:
            scans.append((kind_of(scan), scan.rt, *centroids(scan)))
    voltages.pop(-1, None)  # no scan number
    if positive := [scan for scan in scans if not scan[0].is_negative]:
        kinds, time, mz, intensity = zip(*positive, strict=True)
        if (surveys := RunSurveys.from_scans(kinds, time, mz, intensity, voltages)).kinds:
            return surveys
    raise InputError(
        "has no MS1 scans, which label-free and isotope-labelled runs are measured in; give the mzML", path
    )
