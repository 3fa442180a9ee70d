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
from ionsearch.quant.chromatograms import PEAK, QUERY, Spreads
from ionsearch.quant.ions import ION
from ionsearch.quant.survey_kinds import RunSurveys
from ionsearch.quant.transfers import find_transfers, transfer_q_values
from ionsearch.spectra.scan_kinds import ScanKind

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


class _Seen(NamedTuple):
    """The largest peak of each ion that a run identified, in one kind of its MS1 scans."""

    ion: np.ndarray
    peak: Records
    is_own: np.ndarray  # a spectrum at this kind's voltage identified it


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
        self._seen: list[dict[ScanKind, _Seen]] = [{} for _ in runs]
        self._kinds: list[ScanKind] = []
        self._kind_of = np.zeros(self.ions.height, int)  # place in _kinds

    def measure_identified(self, run: int, surveys: RunSurveys) -> int:
        """An ion with several PSMs takes the largest of their peaks. Returns how many ions have none."""
        psms = self.psms.filter(run=self.runs[run])
        ions = psms["ion"].to_numpy()
        self.offset[run] = precursor_offset(psms["precursor_mz"].to_numpy(), self.mz[ions], self.charge[ions])
        found = surveys.sightings(psms, self._queries(run, ions, psms["rt"].to_numpy()), self.tolerance)
        ion, area, apex = ions[found.psm], found.peak["area"], found.peak["apex"]
        for number, kind in enumerate(surveys.kinds):
            # The peak under a spectrum of this voltage goes before one that only coincides with another's.
            here = np.flatnonzero(found.kind == number)
            here = here[found.is_own[here] | ~np.isin(ion[here], ion[here[found.is_own[here]]])]
            best = here[best_of_each(ion[here], area[here], apex[here])]
            self._seen[run][kind] = _Seen(ion[best], found.peak[best], found.is_own[best])
        own = np.flatnonzero(found.is_own)
        best = own[best_of_each(ion[own], area[own], apex[own])]
        self.area[ion[best], run], self.apex[ion[best], run] = area[best], apex[best]
        self.ppm_spread[run] = max(t_scale(found.peak["ppm"][best]) if len(best) else 0, LEAST_PPM_SPREAD)
        return len(np.unique(ions)) - len(best)

    def choose_scan_kinds(self) -> None:
        """Once all runs are measured, gives each ion one kind of MS1 scan, so that its areas compare.

        Of the kinds in which it was identified, it is that with a peak in most runs, then the largest.
        """
        self._kinds = list(dict.fromkeys(kind for seen in self._seen for kind in seen))
        runs, area, identified = np.zeros((3, len(self._kinds), self.ions.height))
        for seen in self._seen:
            for kind, (ion, peak, is_own) in seen.items():
                cells = self._kinds.index(kind), ion
                runs[cells] += 1
                area[cells] += peak["area"]
                identified[cells] += is_own
        self._kind_of = np.lexsort((area, runs, identified > 0), axis=0)[-1]
        for run, seen in enumerate(self._seen):
            for kind, (ion, peak, _) in seen.items():
                is_chosen = self._kind_of == self._kinds.index(kind)
                self.area[is_chosen, run] = self.apex[is_chosen, run] = np.nan
                ion, peak = ion[is_chosen[ion]], peak[is_chosen[ion]]
                self.area[ion, run], self.apex[ion, run] = peak["area"], peak["apex"]

    def missing_ions(self, run: int, alignment: Alignment) -> np.ndarray:
        """Those without a peak in the run, whose time in it the other runs tell."""
        return np.flatnonzero(~(self.area[:, run] > 0) & ~np.isnan(alignment.expected[:, run]))

    def seek_missing(self, run: int, surveys: RunSurveys, alignment: Alignment) -> Transfers:
        """Looks for each of the missing ions where it should elute, at the FAIMS voltage chosen for it."""
        ions, spreads = (
            self.missing_ions(run, alignment),
            Spreads(self.ppm_spread[run], alignment.spread[run]),
        )
        queries = self._queries(run, ions, alignment.expected[ions, run])
        sought_in, parts = self._sought_in(surveys, ions, queries), [NO_TRANSFERS]
        for kind in np.unique(sought_in[sought_in >= 0]).tolist():
            seen, asked = self._seen[run][surveys.kinds[kind]], sought_in == kind
            own = self._queries(run, seen.ion, seen.peak["apex"])
            peaks, is_decoy = find_transfers(
                surveys.of_kind(kind), queries[asked], (own["mz"], own["time"]), self.tolerance, spreads
            )
            found = peaks["area"] > 0
            parts.append(
                Transfers(np.full(found.sum(), run), ions[asked][found], peaks[found], is_decoy[found])
            )
        return Transfers(*map(np.concatenate, zip(*parts, strict=True)))

    def _sought_in(self, surveys: RunSurveys, ions: np.ndarray, queries: Records) -> np.ndarray:
        """Each ion's own kind if the run has it, or else another at that voltage; -1 if there is none."""
        chosen = [self._kinds[place] for place in self._kind_of[ions]]
        likeness = surveys.suited(queries) * np.array(
            [[(one == kind) + (one.voltage == kind.voltage) for one in chosen] for kind in surveys.kinds]
        )
        return np.where(likeness.any(axis=0), likeness.argmax(axis=0), -1)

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
