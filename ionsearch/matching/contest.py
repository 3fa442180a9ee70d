"""The search of one set of ions for each spectrum's best peptides, with effort where a spectrum is unsure."""

from dataclasses import dataclass

import numpy as np

from ionsearch.arrays import Bools, Int64s, Records
from ionsearch.matching.evidence import Finder
from ionsearch.matching.explain import Scope, explain
from ionsearch.matching.ladder import new_ladder
from ionsearch.matching.scan import scan_near_precursor
from ionsearch.matching.shortlist import empty_shortlists
from ionsearch.matching.space import Limits, SearchSpace
from ionsearch.matching.stories import Bench
from ionsearch.matching.tag_scan import Effort, ShiftPoints, scan_tags
from ionsearch.matching.window_scan import scan_window
from ionsearch.predict.tags import RankedTags, TagModels, rank_tags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.precursors import Hypotheses

SURE_SCORE, SURE_LEAD = 25.0, 12.0  # the lead is over the third, as the second may be co-eluting
OPEN_ROUNDS = (Effort(first_tag=0, end_tag=12, survivors=200), Effort(first_tag=12, end_tag=100, survivors=500))
WINDOW_TAGS = 30
NEIGHBOUR_CHARGES = (2, 3)
OTHER_CHARGE_PRIOR = -1.0


@dataclass(frozen=True)
class Contest:
    space: SearchSpace
    limits: Limits
    tag_models: TagModels
    shift_points: ShiftPoints
    finder: Finder

    def shortlists(self, hypotheses: Hypotheses, may_shift: Bools) -> Records:
        """Only the targets among the hypotheses that `may_shift` get an open search."""
        ions, index = self.finder.ions, self.space.peptide_index
        shortlists = empty_shortlists(len(ions.offsets) - 1)
        near = scan_near_precursor(ions, hypotheses.precursors, index.peptides, self.limits)
        for chosen, scope in (may_shift, Scope.SHIFTS), (~may_shift, Scope.ISOTOPES):
            self._explain(shortlists, near[chosen], hypotheses.take(chosen), scope)
        if not self.limits.is_open:
            return shortlists

        chosen = hypotheses.is_target & _is_unsure(shortlists, hypotheses)
        targets, may_shift = hypotheses.take(chosen), may_shift[chosen]
        count = OPEN_ROUNDS[-1].end_tag
        tags = rank_tags(ions, targets.precursors, self.space.tags, self.tag_models, self.limits.fragment, count)
        self._search_window(shortlists, targets, tags)
        for effort in OPEN_ROUNDS:
            chosen = may_shift & _is_unsure(shortlists, targets)
            unsure = targets.take(chosen)
            rows = scan_tags(
                *(ions, unsure.precursors, _take(tags, chosen, count), effort),
                *(self.space.tag_masses, index, self.shift_points, self.limits),
            )
            self._explain(shortlists, rows, unsure, Scope.SHIFTS)
        return shortlists

    def _search_window(self, shortlists: Records, targets: Hypotheses, tags: RankedTags) -> None:
        """Look for an unshifted peptide near the target's m/z, at its charge and at the usual ones."""
        spectrum, charge, mass = targets.precursors
        is_first = np.diff(spectrum, prepend=-1) > 0
        tried = [(np.arange(len(charge)), charge)]
        for other in NEIGHBOUR_CHARGES:
            lacking = np.flatnonzero(is_first & ~np.isin(spectrum, spectrum[charge == other]))
            tried.append((lacking, np.full(len(lacking), other)))
        target, new_charge = map(np.concatenate, zip(*tried, strict=True))
        precursors = Precursors(spectrum[target], new_charge, mass[target] / charge[target] * new_charge)
        prior = OTHER_CHARGE_PRIOR * (new_charge != charge[target])
        ions, index = self.finder.ions, self.space.peptide_index
        rows = scan_window(ions, precursors, _take(tags, target, WINDOW_TAGS), index, self.limits)
        self._explain(shortlists, rows, Hypotheses(precursors, prior, targets.is_target[target]), Scope.WIDE_ERRORS)

    def _explain(self, shortlists: Records, rows: Int64s, hypotheses: Hypotheses, scope: Scope) -> None:
        peptides, shifts = self.space.peptide_index.peptides, self.space.shifts
        tables = peptides.text, peptides.marks, self.space.alphabet.table, shifts.records
        scope = scope if self.limits.is_open else Scope.ISOTOPES
        explain(shortlists, rows, hypotheses, scope.value, shifts.frequent, Bench(new_ladder(), self.finder, *tables, self.limits))


def _is_unsure(shortlists: Records, hypotheses: Hypotheses) -> Bools:
    best, third = shortlists["score"][:, 0], shortlists["score"][:, 2]
    return ~((best > SURE_SCORE) & (best > third + SURE_LEAD))[hypotheses.precursors.spectrum]


def _take(tags: RankedTags, chosen: np.ndarray, count: int) -> RankedTags:
    return RankedTags(*(np.ascontiguousarray(field[chosen, :count]) for field in tags))
