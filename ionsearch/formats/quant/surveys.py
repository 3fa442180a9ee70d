"""The MS1 scans of runs, for quantification without reporter ions."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra.runs import find_runs, read_scans
from ionsearch.formats.spectra.scans import centroids
from ionsearch.quant.chromatograms import Surveys
from ionsearch.spectra.batch import PeakLists

KEPT_PEAKS = 20_000_000  # the MS1 scans of a larger study are read a second time; a guess


class SurveyReader:
    """Reads runs by their number, and keeps those that fit their share of memory."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self._kept: dict[int, Surveys] = {}

    def read(self, run: int) -> Surveys:
        surveys = self._kept.pop(run, None) or read_surveys(self.paths[run])
        if len(surveys.peaks.mz) * len(self.paths) <= KEPT_PEAKS:
            self._kept[run] = surveys
        return surveys


def require_times(psms: pl.DataFrame, path: Path) -> None:
    if psms["rt"].has_nulls():
        raise InputError("has PSMs without a retention time; search this file itself", path)


def read_surveys(path: Path) -> Surveys:
    scans = [
        (scan.rt, *centroids(scan))
        for scan in read_scans(find_runs([path])[0], QuietJournal())
        if scan.level == 1 and scan.rt >= 0
    ]
    if len(scans) < 2:
        raise InputError(
            "has no MS1 scans, which label-free and isotope-labelled runs are measured in; give the mzML",
            path,
        )
    time, mz, intensity = zip(*sorted(scans, key=lambda scan: scan[0]), strict=True)
    return Surveys(PeakLists.from_arrays(mz, intensity), np.array(time), np.gradient(time))
