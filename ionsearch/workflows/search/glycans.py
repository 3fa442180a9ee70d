"""Search for glycopeptides beside the peptides, with the same index and the same calibration."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.glycans import GlycanLists
from ionsearch.core.kernels import map_in_threads
from ionsearch.matching.glycans.handover import pooled
from ionsearch.matching.glycans.learning import adapted_table
from ionsearch.matching.glycans.matcher import GlycanMatcher, Tolerances
from ionsearch.matching.glycans.sites import Lattices
from ionsearch.matching.glycans.table import tabulate_glycans
from ionsearch.matching.peptides.features import SPECTRUM_FEATURES
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.spectra.batch import SpectrumBatch

SAMPLE_SIZE = 400  # spectra of each run of the pilot; a guess


class GlycanSearch(NamedTuple):
    lattices: Lattices

    @classmethod
    def of(cls, lists: GlycanLists) -> "GlycanSearch":
        return cls(Lattices(tabulate_glycans(lists)))

    def adapted(self, samples: Iterable[tuple[Matcher, SpectrumBatch]], threads: int) -> "GlycanSearch":
        tasks = [
            (own, part)
            for matcher, sample in samples
            for own in self._matchers(matcher)
            for part in sample.thinned(SAMPLE_SIZE).split(SAMPLE_SIZE // 4)
        ]
        found = map_in_threads(lambda task: task[0].find(task[1]), tasks, threads)
        return GlycanSearch(Lattices(adapted_table(self.lattices.table, [one for one in found if one])))

    def beside(self, candidates: pl.DataFrame, matcher: Matcher, batch: SpectrumBatch) -> pl.DataFrame:
        """`candidates` are those that `matcher` found for the batch."""
        found = (own.match(batch) for own in self._matchers(matcher))
        features = [feature.name for feature in SPECTRUM_FEATURES]
        return pooled(candidates, [one for one in found if one is not None], features)

    def _matchers(self, matcher: Matcher) -> list[GlycanMatcher]:
        """One for each channel."""
        limits = matcher.limits
        return [
            GlycanMatcher(
                self.lattices,
                space.chemistry.alphabet,
                space.peptide_index,
                limits.min_length,
                space.chemistry.label,
                matcher.predictors.intensity,
                Tolerances(limits.precursor, limits.precursor_spread, limits.fragment),
                matcher.calibration,
            )
            for space in matcher.space.channels
        ]
