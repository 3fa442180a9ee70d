"""One batch of spectra through the search: scan, explain, shortlist, describe."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ionsearch.arrays import Int64s, Records
from ionsearch.matching.describe import Predictors, describe
from ionsearch.matching.evidence import Finder, new_finder
from ionsearch.matching.explain import empty_shortlists, explain, new_ladder
from ionsearch.matching.scan import scan_near_precursor
from ionsearch.matching.space import Limits, SearchSpace
from ionsearch.matching.spelling import Speller
from ionsearch.matching.tag_scan import ShiftPoints, scan_tags, shift_points
from ionsearch.predict.adaptation import Labelled
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity import observed_intensity
from ionsearch.predict.tags import TagModels, rank_tags
from ionsearch.spectra.batch import Precursors, SpectrumBatch
from ionsearch.spectra.ions import Ions, extract_ions
from ionsearch.spectra.precursors import stated_precursors
from ionsearch.spectra.reporters import without_reporters

TAGS_PER_END = 100
SURE_SCORE, SURE_LEAD = 30.0, 12.0  # a spectrum so well explained near its precursor needs no open search


@dataclass(frozen=True)
class Matcher:
    """Holds only what is read, so threads may share it."""

    space: SearchSpace
    limits: Limits
    tag_models: TagModels
    predictors: Predictors

    def match(self, batch: SpectrumBatch) -> pl.DataFrame:
        """The candidates of each spectrum, with their features."""
        precursors = stated_precursors(batch)
        finder = new_finder(self._ions(batch, precursors), self.limits.fragment)
        shortlists = empty_shortlists(batch.size)

        near = scan_near_precursor(finder.ions, precursors, self.space.peptide_index.peptides, self.limits)
        self._explain(shortlists, near, precursors, finder)
        if self.limits.is_open:
            best, second = shortlists["score"][:, 0], shortlists["score"][:, 1]
            is_sure = (best > SURE_SCORE) & (best > second + SURE_LEAD)
            unsure = precursors.take(~is_sure[precursors.spectrum])
            self._explain(shortlists, self._scan_openly(unsure, finder), unsure, finder)

        candidates = describe(shortlists, finder, self._speller, self.predictors)
        spectrum = candidates["spectrum"].to_numpy()
        return candidates.with_columns(
            spectrum_id=pl.Series(batch.spectrum_id, dtype=pl.String)[spectrum],
            scan=batch.scan[spectrum],
            rt=batch.rt[spectrum],
            precursor_mz=batch.precursor_mz[spectrum],
        )

    def labelled(self, batch: SpectrumBatch, matches: pl.DataFrame) -> Labelled:
        """Matches to spectra of this batch, as examples for the intensity model."""
        spectrum, charge = (matches[name].to_numpy().astype(np.int64) for name in ("spectrum", "charge"))
        forms, ions = self._speller.respell(matches), self._ions(batch, stated_precursors(batch))
        observed = observed_intensity(forms, spectrum, ions, self.limits.fragment)
        return Labelled(forms, charge, observed, fold_of(matches["peptide_hash"].to_numpy()))

    @cached_property
    def _speller(self) -> Speller:
        return Speller(self.space.alphabet, self.space.shifts, self.space.peptide_index.peptides.text)

    @cached_property
    def _shift_points(self) -> ShiftPoints:
        return shift_points(self.space.shifts, self.limits)

    def _ions(self, batch: SpectrumBatch, precursors: Precursors) -> Ions:
        label, tolerance = self.space.label, self.limits.fragment
        peaks = without_reporters(batch.peaks, label, tolerance.da) if label else batch.peaks
        return extract_ions(peaks, precursors, tolerance)

    def _scan_openly(self, precursors: Precursors, finder: Finder) -> Int64s:
        space, ions = self.space, finder.ions
        tags = rank_tags(ions, precursors, space.tags, self.tag_models, self.limits.fragment, TAGS_PER_END)
        return scan_tags(
            ions, precursors, tags, space.tag_masses, space.peptide_index, self._shift_points, self.limits
        )

    def _explain(self, shortlists: Records, rows: Int64s, precursors: Precursors, finder: Finder) -> None:
        space = self.space
        peptides, letters, shifts = space.peptide_index.peptides, space.alphabet.table, space.shifts.records
        explain(shortlists, rows, precursors, finder, new_ladder(), peptides, letters, shifts, self.limits)
