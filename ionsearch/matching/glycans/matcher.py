"""One batch of spectra through the search for glycopeptides."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.glycans import Linkage
from ionsearch.chemistry.labels import Label
from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Doubles, Floats, Records
from ionsearch.database.index import PeptideIndex
from ionsearch.database.rows import MASS_SHIFT, UNITS_PER_DALTON
from ionsearch.matching.glycans.compositions import Measured, Peptides, weigh_rivals
from ionsearch.matching.glycans.describe import Found, describe
from ionsearch.matching.glycans.events import activation_by_ions, event_hypotheses, find_events
from ionsearch.matching.glycans.evidence import Scans
from ionsearch.matching.glycans.key_ions import new_canvas
from ionsearch.matching.glycans.scan import (
    Queries,
    ladder_windows,
    no_leaders,
    precursor_windows,
    scan_windows,
)
from ionsearch.matching.glycans.sites import Lattices
from ionsearch.matching.scoring.candidates import with_spectra
from ionsearch.predict.intensity.adaptation import FoldedIntensity
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.calibration import Calibration
from ionsearch.spectra.envelopes import windows_of
from ionsearch.spectra.ions import RESOLVED_WIDTH, CleanPeaks, clean_peaks, ions_of
from ionsearch.spectra.oxonium import is_oxonium, oxonium_heights, shows_glycan
from ionsearch.spectra.precursors import stated_precursors
from ionsearch.spectra.reporters import without_reporters

# All are guesses.
SURE_SCORE = 20.0  # under this, the Y ions may have misled, and the precursor's mass is tried as well
HOPELESS_GAP = 15.0  # behind an event's best peptide; the runner-up is described all the same
BLIND_LOADS = 400  # the likeliest, which are tried without Y ions


class Tolerances(NamedTuple):
    precursor: Tolerance
    precursor_spread: Tolerance
    fragment: Tolerance


@dataclass(frozen=True)
class GlycanMatcher:
    """Set up for one run and one channel. Threads may share it."""

    lattices: Lattices
    alphabet: Alphabet
    peptide_index: PeptideIndex
    min_length: int
    label: Label | None
    intensity: FoldedIntensity | None
    tolerances: Tolerances
    calibration: Calibration

    def match(self, raw: SpectrumBatch) -> pl.DataFrame | None:
        """The candidates of each spectrum, with their features; None if there are none."""
        if (found := self.find(raw)) is None:
            return None
        candidates = describe(found, self.lattices, self.alphabet, self.intensity)
        candidates = with_spectra(candidates, found.batch, self.calibration)
        return candidates.with_columns(spectrum=found.places[candidates["spectrum"].to_numpy()])

    def find(self, raw: SpectrumBatch) -> Found | None:
        """The likeliest peptides of each precursor, with all the glycans that they may carry."""
        batch, fragment = self.calibration.apply(raw), self.tolerances.fragment
        oxonium = oxonium_heights(batch.peaks, fragment)
        has_oxonium = shows_glycan(oxonium, must_be_strong=fragment.da > RESOLVED_WIDTH)
        batch = batch._replace(activation=activation_by_ions(batch, has_oxonium, fragment))
        if not len(places := np.flatnonzero(has_oxonium | (batch.activation > 0))):
            return None
        batch, oxonium = batch.take(places), oxonium[places] * has_oxonium[places, None]
        events, peaks = find_events(batch, has_oxonium[places]), self._clean(batch)
        scans, hypotheses = (
            Scans.of(ions_of(peaks, fragment), fragment, events),
            event_hypotheses(batch, events),
        )

        loads = self.lattices.table.target_loads
        limits = self.tolerances.precursor, self.tolerances.precursor_spread
        queries = Queries(*hypotheses[:2], loads, loads["mass"].copy(), *limits, self.min_length)
        leaders = self._leaders(scans, queries, hypotheses.is_target, has_oxonium[places][events.leading])
        if not len(leaders):
            return None
        event, charge, mass = hypotheses.precursors.take(leaders["hypothesis"])
        peptide_mass: Doubles = (leaders["row"] >> MASS_SHIFT) / UNITS_PER_DALTON
        sites = np.bitwise_count(leaders["sites"]).astype(np.int64)
        peptides = Peptides(event, peptide_mass, mass, charge, leaders["linkage"], sites)
        measured = Measured(scans, oxonium[events.leading], windows_of(batch.take(events.leading)), *limits)
        rivals = weigh_rivals(peptides, measured, self.lattices.table)
        text = self.peptide_index.peptides.text
        return Found(batch, places, peaks, events, measured, text, leaders, peptides, rivals)

    def _clean(self, batch: SpectrumBatch) -> CleanPeaks:
        """Oxonium ions would crowd out the light b and y ions."""
        tolerance = self.tolerances.fragment
        peaks = without_reporters(batch.peaks, self.label, tolerance.da) if self.label else batch.peaks
        cleaned = clean_peaks(peaks, stated_precursors(batch), tolerance)
        cleaned.height[is_oxonium(peaks.mz, tolerance)] = 0
        return cleaned

    def _leaders(
        self, scans: Scans, queries: Queries, is_target: np.ndarray, has_oxonium: np.ndarray
    ) -> Records:
        """In order of event, and the best first."""
        leaders, event = no_leaders(len(has_oxonium)), queries.precursors.spectrum
        self._scan(leaders, ladder_windows(scans, queries), scans, queries, new_canvas()[:0])
        is_unsure = (leaders["score"].max(axis=1) < SURE_SCORE)[event] & is_target
        # Collisions leave an N-glycopeptide its Y ions, but an O-glycopeptide often none.
        for linkage, is_blind in (Linkage.O, is_unsure), (Linkage.N, is_unsure & ~has_oxonium[event]):
            loads = queries.loads[queries.loads["linkage"] == linkage]
            likeliest = loads[np.argsort(-loads["prior"], kind="stable")[:BLIND_LOADS]]
            windows = precursor_windows(queries, np.flatnonzero(is_blind), likeliest)
            self._scan(leaders, windows, scans, queries, new_canvas())
        order = np.lexsort((leaders["peptide_hash"], -leaders["score"]))
        leaders = np.take_along_axis(leaders, order, axis=1)
        is_close = (leaders["score"] > leaders["score"][:, :1] - HOPELESS_GAP) | (
            np.arange(order.shape[1]) < 2
        )
        return leaders[is_close & np.isfinite(leaders["score"])]

    def _scan(
        self, leaders: Records, windows: Records, scans: Scans, queries: Queries, canvas: Floats
    ) -> None:
        for part in self.peptide_index.each_slice() if len(windows) else ():
            scan_windows(leaders, windows, scans, queries, self.peptide_index.peptides, part, canvas)
