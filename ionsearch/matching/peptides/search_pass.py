"""The search of one set of ions for each spectrum's best peptides, with effort where a spectrum is unsure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ionsearch.core.arrays import Bools, Int64s, Records
from ionsearch.database.index import IndexSlice
from ionsearch.matching.peptides.scans.near import scan_near_precursor
from ionsearch.matching.peptides.scans.prefilter import Effort, no_survivors, prefilter
from ionsearch.matching.peptides.scans.survivors import ShiftPoints, scan_survivors
from ionsearch.matching.peptides.scans.variable import Offsets, scan_offsets
from ionsearch.matching.peptides.scans.window import scan_window
from ionsearch.matching.peptides.shifts.proposals import Scope, proposed, seeds_of
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.peptides.shifts.table import NO_GROUP
from ionsearch.matching.peptides.shifts.weighing import weighed
from ionsearch.matching.peptides.shortlist import empty_shortlists, enter
from ionsearch.matching.peptides.space import SearchSpace
from ionsearch.matching.scoring.canvas import no_leaders
from ionsearch.matching.scoring.evidence import Finder
from ionsearch.predict.tags.ranking import RankedTags, TagModels, rank_tags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.precursors import Hypotheses

# The effort was set by hand, trading speed against the peptides found in public HEK293 and HeLa runs.
SURE_SCORE, SURE_DELTA = 25.0, 12.0  # the delta score is over the third, as the second may be co-eluting
WHOLE_LADDER, MOST_OF_A_LADDER = 2.2, 1.6  # evidence for each cleavage
ISOTOPE_ROUNDS = ((0,), (1,))
RARE_ISOTOPES = (-1, 2, 3)  # an open search finds these by their tags, as it finds any shift
VARIABLE_ISOTOPES = (0, 1)
QUICK = Effort(first_tag=0, end_tag=12, survivors=320)
THOROUGH = Effort(first_tag=12, end_tag=96, survivors=128)
LEFTOVERS = Effort(first_tag=0, end_tag=8, survivors=100)  # all that the later passes get
KEPT_NEAR, KEPT_OPEN, KEPT_IN_WINDOW = 10, 20, 5  # rows that each scan sends to be explained
NEAR_GAP, OPEN_GAP = 8.0, 14.0  # but only those with at most this much less evidence than the scan's best
KEY_SHARE, POOR_KEY_SHARE = 1.3, 1.0  # at 2, a fiftieth of the peptides is lost
WINDOW_SHORTLIST = 16
DESERVING, DESERVING_GAP, DESERVING_SCORE = 3, 8.0, -4.0  # which of a shortlist get every explanation
NEIGHBOUR_CHARGES = (2, 3)
OTHER_CHARGE_PRIOR = -1.0  # a guess


def shortlists_of(
    channels: Sequence["SearchPass"], hypotheses: Hypotheses, is_free: Bools, is_first: bool
) -> Records:
    """A hypothesis that is not free belongs to an earlier winner, and only centres the window.

    Every channel of a label takes each step on the same spectra, so that none is favoured by going first.
    """
    limits, shortlists = channels[0].limits, empty_shortlists(len(channels[0].finder.ions.offsets) - 1)
    for isotopes in ISOTOPE_ROUNDS if limits.is_open else (*ISOTOPE_ROUNDS, RARE_ISOTOPES):
        unsure = hypotheses.take(is_free & _is_unsure(shortlists, hypotheses, WHOLE_LADDER))
        for one in channels:
            one.search_near(shortlists, unsure, np.array(isotopes))
    for isotope in VARIABLE_ISOTOPES if len(channels[0].shift_points.declared.records) else ():
        chosen = is_free & _is_unsure(shortlists, hypotheses, WHOLE_LADDER)
        unsure = hypotheses.take(chosen & (hypotheses.is_target | (isotope == 0)))
        for one in channels:
            one.search_declared(shortlists, unsure, isotope)
    if not limits.is_open:
        return shortlists

    chosen = hypotheses.is_target & _is_unsure(shortlists, hypotheses, WHOLE_LADDER)
    taken, free = hypotheses.take(chosen & ~is_free), hypotheses.take(chosen & is_free)
    tagged = [
        (one, one.rank_tags(free, THOROUGH.end_tag if is_first else WINDOW_SHORTLIST)) for one in channels
    ]
    for one, tags in tagged:
        one.search_window(shortlists, taken, one.rank_tags(taken, WINDOW_SHORTLIST))
        one.search_openly(shortlists, free, tags, QUICK if is_first else LEFTOVERS)
    chosen = _is_unsure(shortlists, free, WHOLE_LADDER)
    for one in channels if is_first else ():
        one.search_frequent(shortlists, free.take(chosen))
    chosen = _is_unsure(shortlists, free, MOST_OF_A_LADDER)
    for one, tags in tagged:
        one.search_window(shortlists, free.take(chosen), _take(tags, chosen))
    chosen = _is_unsure(shortlists, free, MOST_OF_A_LADDER)
    for one, tags in tagged if is_first else ():
        one.search_openly(shortlists, free.take(chosen), _take(tags, chosen), THOROUGH)
    deserving = _deserving(shortlists)
    for one in channels:
        one.explain_fully(shortlists, deserving, channels)
    return shortlists


@dataclass(frozen=True)
class SearchPass:
    """The steps of a pass, in one channel."""

    space: SearchSpace
    limits: Limits
    tag_models: TagModels
    shift_points: ShiftPoints
    finder: Finder
    channel: int = 0

    def explain_fully(self, shortlists: Records, seeds: Records, channels: Sequence["SearchPass"]) -> None:
        """Also the peptides that other channels found: their shifts may be this channel's label."""
        seeds, own = seeds.copy(), self.space.chemistry.shifts.arrays.combinations
        for other in channels:
            if other is not self:
                theirs, rows = (
                    other.space.chemistry.shifts.arrays.combinations,
                    seeds["channel"] == other.channel,
                )
                mass = theirs["mass"][seeds["combination"][rows]]
                seeds["combination"][rows] = np.abs(own["mass"] - mass[:, None]).argmin(axis=1)
        self._enter(shortlists, seeds, Scope.EVERYTHING)

    def rank_tags(self, targets: Hypotheses, count: int) -> RankedTags:
        ions, tolerance = self.finder.ions, self.limits.fragment
        space = self.space.chemistry.tags
        return rank_tags(ions, targets.precursors, space, self.tag_models, tolerance, count, count)

    def search_near(self, shortlists: Records, hypotheses: Hypotheses, isotopes: Int64s) -> None:
        index, leaders = self.space.peptide_index, no_leaders(len(hypotheses.prior), KEPT_NEAR)
        for part in self._slices(hypotheses):
            scan_near_precursor(
                leaders,
                self.finder.ions,
                hypotheses.precursors,
                isotopes,
                index.peptides,
                part,
                KEY_SHARE * self.limits.cuts_after,
                self.limits,
            )
        # A peptide one isotope lighter may be deamidated instead.
        scope = Scope.LIKELY if isotopes.any() else Scope.ISOTOPES
        self._explain(shortlists, leaders.within(NEAR_GAP), hypotheses, scope)

    def search_declared(self, shortlists: Records, hypotheses: Hypotheses, isotope: int) -> None:
        rows = self._scan_offsets(hypotheses, isotope, self.shift_points.declared, 0.0)
        self._explain(shortlists, rows, hypotheses, Scope.ISOTOPES)

    def search_frequent(self, shortlists: Records, targets: Hypotheses) -> None:
        """For spectra too poor to give a tag."""
        key_share = POOR_KEY_SHARE * self.limits.cuts_after
        rows = self._scan_offsets(targets, 0, self.shift_points.frequent, key_share)
        self._explain(shortlists, rows, targets, Scope.LIKELY)

    def search_openly(
        self, shortlists: Records, targets: Hypotheses, tags: RankedTags, effort: Effort
    ) -> None:
        queries, peptides = (self.finder.ions, targets.precursors), self.space.peptide_index.peptides
        survivors, leaders = (
            no_survivors(len(targets.prior), effort),
            no_leaders(len(targets.prior), KEPT_OPEN),
        )
        reach, tag_masses = self.shift_points.reach, self.space.chemistry.tag_masses
        for part in self._slices(targets):
            prefilter(
                survivors, *queries, tags, effort, reach, tag_masses, peptides, part, self.limits.fragment
            )
        scan_survivors(leaders, survivors, *queries, peptides, self.shift_points, self.limits)
        self._explain(shortlists, leaders.within(OPEN_GAP), targets, Scope.LIKELY)

    def search_window(self, shortlists: Records, targets: Hypotheses, tags: RankedTags) -> None:
        """Look for an unshifted peptide near the target's m/z, at its charge and at the usual ones."""
        spectrum, charge, mass = targets.precursors
        is_first = np.diff(spectrum, prepend=-1) > 0
        tried = [(np.arange(len(charge)), charge)]
        for other in NEIGHBOUR_CHARGES:
            lacking = np.flatnonzero(is_first & ~np.isin(spectrum, spectrum[charge == other]))
            tried.append((lacking, np.full(len(lacking), other)))
        target, new_charge = map(np.concatenate, zip(*tried, strict=True))
        by_spectrum = np.argsort(spectrum[target], kind="stable")
        target, new_charge = target[by_spectrum], new_charge[by_spectrum]
        precursors = Precursors(spectrum[target], new_charge, mass[target] / charge[target] * new_charge)
        prior = OTHER_CHARGE_PRIOR * (new_charge != charge[target])
        neighbours, tags = Hypotheses(precursors, prior, targets.is_target[target]), _take(tags, target)
        peptides, leaders = self.space.peptide_index.peptides, no_leaders(len(prior), KEPT_IN_WINDOW)
        for part in self._slices(neighbours):
            scan_window(leaders, self.finder.ions, precursors, tags, peptides, part, self.limits)
        self._explain(shortlists, leaders.within(NEAR_GAP), neighbours, Scope.WIDE_ERRORS)

    def _scan_offsets(
        self, hypotheses: Hypotheses, isotope: int, offsets: Offsets, key_share: float
    ) -> Int64s:
        peptides, leaders = self.space.peptide_index.peptides, no_leaders(len(hypotheses.prior), KEPT_NEAR)
        queries = self.finder.ions, hypotheses.precursors, isotope
        for part in self._slices(hypotheses) if len(offsets.records) else ():
            scan_offsets(leaders, *queries, offsets, peptides, part, key_share, self.limits)
        return leaders.within(NEAR_GAP)

    def _slices(self, hypotheses: Hypotheses) -> Iterable[IndexSlice]:
        return self.space.peptide_index.each_slice() if len(hypotheses.prior) else ()

    def _explain(self, shortlists: Records, rows: Int64s, hypotheses: Hypotheses, scope: Scope) -> None:
        combinations = self.space.chemistry.shifts.arrays.combinations
        seeds = seeds_of(rows, hypotheses, self.space.peptide_index.peptides, combinations)
        self._enter(shortlists, seeds, scope if self.limits.is_open else Scope.ISOTOPES)

    def _enter(self, shortlists: Records, seeds: Records, scope: Scope) -> None:
        context, seeds["channel"] = self.space.context(self.limits), self.channel
        enter(shortlists, weighed(proposed(seeds, scope, self.finder.ions, context), self.finder, context))


def _deserving(shortlists: Records) -> Records:
    """The few best peptides of each spectrum, unless the precursor's mass is theirs as they are."""
    best = shortlists[:, :DESERVING]
    is_shifted = (best["group"] != NO_GROUP) | best["is_wide"] | (best["isotope"] != 0)
    is_close = (best["score"] > best["score"][:, :1] - DESERVING_GAP) & (best["score"] > DESERVING_SCORE)
    return best[is_shifted & is_close]


def _is_unsure(shortlists: Records, hypotheses: Hypotheses, least_evidence: float) -> Bools:
    best, third = shortlists[:, 0], shortlists["score"][:, 2]
    # Half a ladder scores well too, and a shift is just what would hide the other half.
    is_whole = best["score"] - best["prior"] - best["shift_prior"] > least_evidence * (best["length"] - 1)
    is_sure = is_whole & (best["score"] > SURE_SCORE) & (best["score"] > third + SURE_DELTA)
    return ~is_sure[hypotheses.precursors.spectrum]


def _take(tags: RankedTags, chosen: np.ndarray) -> RankedTags:
    return RankedTags(*(field[chosen] for field in tags))
