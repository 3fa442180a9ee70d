"""Measure MS1 peak areas: of each run's own matches, then of those that other runs lend it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.chemistry.proforma import parse_own
from ionsearch.confidence.qvalues import best_of_each
from ionsearch.core.arrays import Doubles, Records
from ionsearch.core.curves import t_scale
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.spectra.runs import find_runs, read_scans
from ionsearch.formats.spectra.scans import centroids
from ionsearch.formats.unimod import read_unimod
from ionsearch.quant.alignment import FEWEST_ANCHORS, Alignment, align, normalise_along_gradient
from ionsearch.quant.chromatograms import PEAK, QUERY, Spreads, Surveys, find_peaks
from ionsearch.quant.tables import ION
from ionsearch.quant.transfers import find_transfers, transfer_q_values
from ionsearch.settings import QuantifySettings
from ionsearch.spectra.batch import PeakLists

KEPT_PEAKS = 20_000_000  # the MS1 scans of a larger study are read a second time
LEAST_PPM_SPREAD = 0.5
WIDEST_OFFSET = 50.0  # ppm; a precursor further off says nothing of the calibration

Result = TypeVar("Result")


class _Study:
    """Matrices with a row for each ion and a column for each run."""

    def __init__(self, psms: pl.DataFrame, runs: Mapping[str, Path], settings: QuantifySettings) -> None:
        self.runs, self.paths, self.tolerance = (
            list(runs),
            list(runs.values()),
            Tolerance.parse(settings.ms1_tol),
        )
        self.ions = psms.select(ION).unique().sort(ION).with_row_index("ion")
        unimod, self.charge = read_unimod(settings.unimod), self.ions["charge"].to_numpy()
        self.mz = (
            np.array([parse_own(form, unimod).mass for form in self.ions["peptidoform"]]) / self.charge
            + PROTON
        )
        self.psms = psms.join(self.ions, on=ION, maintain_order="left")
        self.area, self.apex, self.q_value = np.full((3, self.ions.height, len(runs)), np.nan)
        self.offset, self.ppm_spread = np.zeros((2, len(runs)))
        self.kept: dict[int, Surveys] = {}

    def surveys(self, run: int) -> Surveys:
        surveys = self.kept.pop(run, None) or _read_surveys(self.paths[run])
        if len(surveys.peaks.mz) * len(self.runs) <= KEPT_PEAKS:
            self.kept[run] = surveys
        return surveys

    def queries(self, run: int, ions: np.ndarray, times: Doubles) -> Records:
        queries = np.zeros(len(ions), QUERY)
        queries["mz"] = self.mz[ions] * (1 + 1e-6 * self.offset[run])
        queries["charge"], queries["time"] = self.charge[ions], times
        return queries


def measure_areas(
    psms: pl.DataFrame, runs: Mapping[str, Path], settings: QuantifySettings, journal: Journal
) -> pl.DataFrame:
    """The ions of runs that are to be compared, with the `transfer_q_value` of those that were lent."""
    study = _Study(psms, runs, settings)

    def each_run(stage: str, work: Callable[[int], Result]) -> Iterator[Result]:
        with journal.stage(stage, len(runs)):
            for result in map_in_threads(work, range(len(runs)), settings.threads):
                journal.advance(1)
                yield result

    for run, unmeasured in zip(
        runs, list(each_run("Measuring peaks", partial(_measure_own, study))), strict=True
    ):
        journal.skip(run, "identified ions without a peak in MS1", unmeasured)
    if settings.match_between_runs and len(runs) > 1:
        alignment = align(study.apex)
        if alone := [run for run, spread in zip(runs, alignment.spread, strict=True) if np.isnan(spread)]:
            journal.notice(
                f"Nothing is matched to runs that share fewer than {FEWEST_ANCHORS} ions with the others: "
                f"{', '.join(alone)}."
            )
        _accept(
            study,
            list(each_run("Matching between runs", partial(_find_lent, study, alignment))),
            settings.transfer_fdr,
        )
    if settings.normalise:
        study.area = np.exp2(normalise_along_gradient(np.log2(study.area), study.apex))
    ion, run_of = np.nonzero(study.area > 0)
    return study.ions[ion].select(
        *ION,
        run=pl.Series(study.runs)[run_of],
        intensity=study.area[ion, run_of],
        rt=study.apex[ion, run_of],
        transfer_q_value=pl.Series(study.q_value[ion, run_of], nan_to_null=True),
    )


def _measure_own(study: _Study, run: int) -> int:
    """An ion with several matches takes the largest of their peaks. Returns how many ions have none."""
    psms, surveys = study.psms.filter(run=study.runs[run]), study.surveys(run)
    if psms["rt"].has_nulls():
        raise InputError("has matches without a retention time; search this file itself", study.paths[run])
    ions = psms["ion"].to_numpy()
    study.offset[run] = _precursor_offset(psms["precursor_mz"].to_numpy(), study.mz[ions], study.charge[ions])
    peaks = find_peaks(surveys, study.queries(run, ions, psms["rt"].to_numpy()), study.tolerance, Spreads())
    best = best_of_each(ions, peaks["area"], peaks["apex"])
    ions, peaks = (values[best[peaks["area"][best] > 0]] for values in (ions, peaks))
    study.area[ions, run], study.apex[ions, run] = peaks["area"], peaks["apex"]
    study.ppm_spread[run] = max(t_scale(peaks["ppm"]) if len(peaks) else 0, LEAST_PPM_SPREAD)
    return len(best) - len(ions)


def _precursor_offset(measured: Doubles, expected: Doubles, charge: np.ndarray) -> float:
    steps = (measured - expected) * charge / ISOTOPE_STEP
    ppm = 1e6 * (steps - np.rint(steps)) * ISOTOPE_STEP / charge / expected
    return float(np.median(ppm[is_near])) if (is_near := np.abs(ppm) < WIDEST_OFFSET).any() else 0.0


class _Lent(NamedTuple):
    run: np.ndarray
    ion: np.ndarray
    peak: Records
    is_decoy: np.ndarray


def _find_lent(study: _Study, alignment: Alignment, run: int) -> _Lent:
    is_own, expected = study.area[:, run] > 0, alignment.expected[:, run]
    ions = np.flatnonzero(~is_own & ~np.isnan(expected))
    if not len(ions):
        return _Lent(ions, ions, np.zeros(0, PEAK), np.zeros(0, bool))
    own = study.queries(run, np.flatnonzero(is_own), study.apex[is_own, run])
    spreads = Spreads(study.ppm_spread[run], alignment.spread[run])
    queries = study.queries(run, ions, expected[ions])
    peaks, is_decoy = find_transfers(
        study.surveys(run), queries, (own["mz"], own["time"]), study.tolerance, spreads
    )
    is_found = peaks["area"] > 0
    return _Lent(np.full(is_found.sum(), run), ions[is_found], peaks[is_found], is_decoy[is_found])


def _accept(study: _Study, found: list[_Lent], fdr: float) -> None:
    lent = _Lent(*map(np.concatenate, zip(*found, strict=True)))
    q = transfer_q_values(lent.peak["score"], lent.is_decoy, lent.run)
    passes = (q <= fdr) & ~lent.is_decoy
    cells, peaks = (lent.ion[passes], lent.run[passes]), lent.peak[passes]
    study.area[cells], study.apex[cells], study.q_value[cells] = peaks["area"], peaks["apex"], q[passes]


def _read_surveys(path: Path) -> Surveys:
    scans = [
        (scan.rt, *centroids(scan))
        for scan in read_scans(find_runs([path])[0], QuietJournal())
        if scan.level == 1 and scan.rt >= 0
    ]
    if len(scans) < 2:
        raise InputError("has no MS1 scans, which label-free quantification needs; give the mzML", path)
    time, mz, intensity = zip(*sorted(scans, key=lambda scan: scan[0]), strict=True)
    return Surveys(PeakLists.from_arrays(mz, intensity), np.array(time), np.gradient(time))
