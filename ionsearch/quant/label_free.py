"""MS1 peak areas: of the ions that each run identified, then of those transferred from other runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.chemistry.proforma import parse_own
from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.qvalues import best_of_each
from ionsearch.core.arrays import Doubles, Records
from ionsearch.core.curves import t_scale
from ionsearch.quant.alignment import Alignment, normalise_along_gradient
from ionsearch.quant.chromatograms import PEAK, QUERY, Spreads, Surveys, find_peaks
from ionsearch.quant.ions import ION
from ionsearch.quant.transfers import find_transfers, transfer_q_values

# Both are guesses.
LEAST_PPM_SPREAD = 0.5
WIDEST_OFFSET = 50.0  # ppm; a precursor further off says nothing of the calibration


class Transfers(NamedTuple):
    """Peaks of ions in runs that did not identify them, before the FDR is applied."""

    run: np.ndarray
    ion: np.ndarray
    peak: Records
    is_decoy: np.ndarray


NO_TRANSFERS = Transfers(np.zeros(0, int), np.zeros(0, int), np.zeros(0, PEAK), np.zeros(0, bool))


class Study:
    """Runs that are to be compared, as matrices with a row for each ion and a column for each run.

    A method that takes a run writes at most to that column, so runs may be measured in threads.
    """

    def __init__(self, psms: pl.DataFrame, runs: Sequence[str], unimod: Unimod, tolerance: Tolerance) -> None:
        self.runs, self.tolerance = runs, tolerance
        self.ions = psms.select(ION).unique().sort(ION).with_row_index("ion")
        self.charge = self.ions["charge"].to_numpy()
        masses = np.array([parse_own(form, unimod).mass for form in self.ions["peptidoform"]])
        self.mz = masses / self.charge + PROTON
        self.psms = psms.join(self.ions, on=ION, maintain_order="left")
        self.area, self.apex, self.q_value = np.full((3, self.ions.height, len(runs)), np.nan)
        self.offset, self.ppm_spread = np.zeros((2, len(runs)))

    def measure_identified(self, run: int, surveys: Surveys) -> int:
        """An ion with several PSMs takes the largest of their peaks. Returns how many ions have none."""
        psms = self.psms.filter(run=self.runs[run])
        ions = psms["ion"].to_numpy()
        self.offset[run] = precursor_offset(psms["precursor_mz"].to_numpy(), self.mz[ions], self.charge[ions])
        peaks = find_peaks(
            surveys, self._queries(run, ions, psms["rt"].to_numpy()), self.tolerance, Spreads()
        )
        best = best_of_each(ions, peaks["area"], peaks["apex"])
        ions, peaks = (values[best[peaks["area"][best] > 0]] for values in (ions, peaks))
        self.area[ions, run], self.apex[ions, run] = peaks["area"], peaks["apex"]
        self.ppm_spread[run] = max(t_scale(peaks["ppm"]) if len(peaks) else 0, LEAST_PPM_SPREAD)
        return len(best) - len(ions)

    def missing_ions(self, run: int, alignment: Alignment) -> np.ndarray:
        """Those without a peak in the run, whose time in it the other runs tell."""
        return np.flatnonzero(~(self.area[:, run] > 0) & ~np.isnan(alignment.expected[:, run]))

    def seek_missing(self, run: int, surveys: Surveys, alignment: Alignment) -> Transfers:
        """Looks for each of the missing ions where it should elute."""
        ions, is_own = self.missing_ions(run, alignment), self.area[:, run] > 0
        own = self._queries(run, np.flatnonzero(is_own), self.apex[is_own, run])
        spreads = Spreads(self.ppm_spread[run], alignment.spread[run])
        queries = self._queries(run, ions, alignment.expected[ions, run])
        peaks, is_decoy = find_transfers(surveys, queries, (own["mz"], own["time"]), self.tolerance, spreads)
        is_found = peaks["area"] > 0
        return Transfers(np.full(is_found.sum(), run), ions[is_found], peaks[is_found], is_decoy[is_found])

    def accept_transfers(self, by_run: Sequence[Transfers], fdr: float) -> None:
        """Fills in the peaks that pass."""
        found = Transfers(*map(np.concatenate, zip(*by_run, strict=True)))
        q = transfer_q_values(found.peak["score"], found.is_decoy, found.run)
        passes = (q <= fdr) & ~found.is_decoy
        cells, peaks = (found.ion[passes], found.run[passes]), found.peak[passes]
        self.area[cells], self.apex[cells], self.q_value[cells] = peaks["area"], peaks["apex"], q[passes]

    def normalise(self) -> None:
        self.area = np.exp2(normalise_along_gradient(np.log2(self.area), self.apex))

    def table(self) -> pl.DataFrame:
        """A row for each peak. Those that were transferred have a `transfer_q_value`."""
        ion, run = np.nonzero(self.area > 0)
        return self.ions[ion].select(
            *ION,
            run=pl.Series(self.runs)[run],
            intensity=self.area[ion, run],
            rt=self.apex[ion, run],
            transfer_q_value=pl.Series(self.q_value[ion, run], nan_to_null=True),
        )

    def _queries(self, run: int, ions: np.ndarray, times: Doubles) -> Records:
        queries = np.zeros(len(ions), QUERY)
        queries["mz"] = self.mz[ions] * (1 + 1e-6 * self.offset[run])
        queries["charge"], queries["time"] = self.charge[ions], times
        return queries


def precursor_offset(measured: Doubles, expected: Doubles, charge: np.ndarray) -> float:
    """The median error in ppm, whichever isotope was picked."""
    steps = (measured - expected) * charge / ISOTOPE_STEP
    ppm = 1e6 * (steps - np.rint(steps)) * ISOTOPE_STEP / charge / expected
    return float(np.median(ppm[is_near])) if (is_near := np.abs(ppm) < WIDEST_OFFSET).any() else 0.0
