"""Deconvoluted spectra through the search: a pass for each, then more for the masses that are left."""

from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.core.arrays import Records
from ionsearch.database.whole_proteins import ProteinIndex
from ionsearch.matching.proteoforms.alignment import Context, new_lattice
from ionsearch.matching.proteoforms.describe import Candidate, Describer, tabulated
from ionsearch.matching.proteoforms.picking import pick_proteins
from ionsearch.matching.proteoforms.precursors import Spreads, targets_of
from ionsearch.matching.proteoforms.proposals import Options, Scope
from ionsearch.matching.proteoforms.readings import (
    distinct_peaks,
    read_peaks,
    without_precursors,
)
from ionsearch.matching.proteoforms.rivals import explain
from ionsearch.matching.proteoforms.stretches import Limits, find_stretches
from ionsearch.matching.proteoforms.table import ShiftTable
from ionsearch.matching.schema import ACTIVATION_NAMES
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.calibration import Calibration
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra

# All of these are guesses.
FEWEST_PEAKS = 4
CHANCE_COST = 1.5  # times what a wrong sequence gets on average, so that scores compare between spectra
SUBTRACTED_SCORE = 25.0  # a winner this likely gives up its masses, and the rest are searched again
LEAST_LATER_SCORE = 12.0  # most spectra hold no further proteoform
UNCALIBRATED = Spreads(precursor=6.0, fragment=6.0)


@dataclass(frozen=True)
class ProteoformMatcher:
    """Set up for one run. It holds only what is read, so threads may share it."""

    index: ProteinIndex
    annotations: np.ndarray
    alphabet: Alphabet
    table: ShiftTable
    limits: Limits
    scope: Scope
    passes: int = 1
    spreads: Spreads = UNCALIBRATED
    is_given: tuple[bool, bool] = (False, False)  # the user set that spread
    calibration: Calibration = field(default_factory=Calibration)

    def quicker(self) -> "ProteoformMatcher":
        return replace(self, scope=min(self.scope, Scope.ONE_SHIFT), passes=1)

    def match(self, spectra: DeconvolutedSpectra) -> pl.DataFrame:
        """The candidates of each spectrum, with their features."""
        candidates = pl.concat(tabulated(found, number) for number, found in enumerate(self.search(spectra)))
        spectrum = candidates["spectrum"].to_numpy()
        drift = self.calibration.precursor.ppm(candidates["precursor_mz"].to_numpy(), spectra.rt[spectrum])
        return candidates.with_columns(
            spectrum_id=pl.Series(spectra.spectrum_id, dtype=pl.String)[spectrum],
            activation=pl.Series(ACTIVATION_NAMES)[spectra.activation[spectrum]],
            scan=spectra.scan[spectrum],
            rt=spectra.rt[spectrum],
            precursor_mz=candidates["precursor_mz"] / (1 - 1e-6 * drift),
            precursor_drift_ppm=drift.astype(np.float32),
        )

    def search(self, spectra: DeconvolutedSpectra) -> list[list[Candidate]]:
        """The candidates of each pass, in order of spectrum and the best first."""
        spectra = spectra.calibrated(self.calibration)
        peaks, targets = (
            distinct_peaks(spectra.peaks, self.spreads.fragment),
            targets_of(spectra, self.spreads),
        )
        peaks = _searchable(without_precursors(peaks, spectra))
        passes = [self._search_once(peaks, spectra.activation, targets)]
        while len(passes) < self.passes:
            is_left = np.zeros(len(peaks.mz), bool)
            for spectrum, (winner, *_) in groupby(passes[-1], lambda one: one.facts["spectrum"]):
                if winner.facts["likelihood"] > SUBTRACTED_SCORE:
                    is_left[slice(*peaks.offsets[spectrum : spectrum + 2])] = True
                    is_left[winner.fragments.peak] = False
            peaks = _searchable(peaks.filter(is_left))
            found = self.quicker()._search_once(peaks, spectra.activation, targets)
            if not (found := [one for one in found if one.facts["likelihood"] > LEAST_LATER_SCORE]):
                break
            passes.append(found)
        return passes

    def _search_once(self, peaks: PeakLists, activation: np.ndarray, targets: Records) -> list[Candidate]:
        readings = read_peaks(peaks, activation, self.spreads.fragment)
        masses = targets["mass"][np.diff(targets["spectrum"], prepend=-1) > 0]
        picked = pick_proteins(readings, masses, self.spreads.precursor, self.index)
        stretches = find_stretches(picked, targets, readings, self.index, self.limits)

        context, lattice = Context(readings, self.index, self.table.groups, self.annotations), new_lattice()
        chance, options = CHANCE_COST * readings.chance, Options.of(self.table, self.limits)
        describer = Describer(peaks, targets, chance, context, lattice, self.alphabet, self.table)
        found: list[Candidate] = []
        for own in stretches[np.diff(peaks.offsets) > 0]:
            explained = explain(own, targets, self.scope, options, context, lattice)
            ranked = sorted(
                map(describer.candidate, explained),
                key=lambda one: (one.facts["likelihood"], not one.columns["is_decoy"]),
            )
            # Proteins that share the sequence are one candidate.
            found += reversed({one.facts["peptide_hash"]: one for one in ranked}.values())
        return sorted(found, key=lambda one: (one.facts["spectrum"], -one.facts["likelihood"]))


def _searchable(peaks: PeakLists) -> PeakLists:
    sizes = np.diff(peaks.offsets)
    return peaks.filter(np.repeat(sizes >= FEWEST_PEAKS, sizes))
