"""Place an explanation's shifts, and weigh it over all its isomers."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s, Record, Records, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.peptides.shifts.ladder import Ladder, new_ladder
from ionsearch.matching.peptides.shifts.lattice import (
    MOST_KINDS,
    MOST_STATES,
    STEPS,
    Lattice,
    best_path,
    lay_out,
    new_lattice,
)
from ionsearch.matching.peptides.shifts.records import (
    LEAST_SITE_PROBABILITY,
    OTHER_SITES,
    SLOTS,
    UNEXPECTED_SLOTS,
    Context,
    as_forms,
)
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, NO_GROUP
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.evidence import Finder
from ionsearch.matching.scoring.known_shifts import MatchType
from ionsearch.predict.folds import FOLDS
from ionsearch.predict.intensity.model import B_DOUBLE, B_SINGLE, Y_DOUBLE, Y_SINGLE

# These were set on modifications planted in the training library, so that site probabilities come true.
TRUST = 0.8  # in the evidence of ions, which are not as independent as the sum takes them to be
SECOND_ION_SHARE = 0.6
USUAL_SEEN = 0.7  # the chance of being seen that an ion's weight assumes
LEAST_SEEN, MOST_SEEN, SURE_INTENSITY = 0.12, 0.9, 0.4
USUAL_B_SEEN, USUAL_Y_SEEN = 0.35, 0.7


class Outlook(NamedTuple):
    """What it says, in log odds, to see or to miss each ion of a peptide; listed by residue."""

    b_seen: Floats  # besides the ion's own weight
    b_missed: Floats
    y_seen: Floats
    y_missed: Floats
    offsets: Int64s

    @classmethod
    def usual(cls, lengths: np.ndarray) -> "Outlook":
        offsets = offsets_of(lengths)
        b, y = np.full(offsets[-1], USUAL_B_SEEN), np.full(offsets[-1], USUAL_Y_SEEN)
        b[offsets[:-1]], y[offsets[:-1]] = LEAST_SEEN, LEAST_SEEN  # b1 hardly forms, and its y ion seldom
        return cls._of(b, y, offsets)

    def with_prediction(self, root_intensity: Floats, is_predicted: Bools) -> "Outlook":
        """For the peptides that the model knows, by how intense it expects each ion to be."""
        offsets, lengths = self.offsets, np.diff(self.offsets)
        b = np.maximum(root_intensity[:, B_SINGLE], root_intensity[:, B_DOUBLE])
        y = np.maximum(root_intensity[:, Y_SINGLE], root_intensity[:, Y_DOUBLE])
        tallest = np.repeat(np.maximum.reduceat(np.maximum(b, y), offsets[:-1]), lengths) + 1e-9
        b, y = (np.interp(ion / tallest, [0, SURE_INTENSITY], [LEAST_SEEN, MOST_SEEN]) for ion in (b, y))
        odds = np.where(np.repeat(is_predicted, lengths), self._of(b, y, offsets)[:-1], self[:-1])
        return Outlook(odds[0], odds[1], odds[2], odds[3], offsets)

    @classmethod
    def _of(cls, b: Doubles, y: Doubles, offsets: Int64s) -> "Outlook":
        odds = np.log([b / USUAL_SEEN, 1 - b, y / USUAL_SEEN, 1 - y]).astype(np.float32)
        return cls(odds[0], odds[1], odds[2], odds[3], offsets)


class _Sums(NamedTuple):
    odds: Doubles  # [step, state]: the evidence, as odds against the step's best
    site_odds: Doubles  # [kind, step]
    forward: Doubles  # [step, state]: the odds of all paths to there
    backward: Doubles
    posterior: Doubles  # [kind, step]
    path: Int64s  # the best path's state after each step


def placed(
    explanations: Records,
    outlook: Outlook,
    peptide: Int64s,
    finder: Finder,
    context: Context,
    is_exact: bool = False,
    with_decoy_residues: bool = False,
) -> Records:
    """As FORM records. Explanation i is of peptide[i] of the outlook, and must have a finite score."""
    forms = as_forms(explanations)
    forms["entry"], forms["site"] = NO_ENTRY, NO_SITE
    sums = _Sums(
        np.empty((STEPS, MOST_STATES)),
        np.empty((MOST_KINDS, STEPS)),
        np.empty((STEPS + 1, MOST_STATES)),
        np.empty((STEPS + 1, MOST_STATES)),
        np.empty((MOST_KINDS, STEPS)),
        np.empty(STEPS, np.int64),
    )
    _place(
        forms,
        explanations,
        outlook,
        peptide.astype(np.int64),
        sums,
        new_lattice(with_decoy_residues),
        new_ladder(is_exact),
        finder,
        context,
    )
    put_rarer_first(
        forms,
        context.shifts.entries["prior"][
            forms["entry"][:, :UNEXPECTED_SLOTS], (forms["peptide_hash"] % FOLDS)[:, None]
        ],
        context.shifts.entries,
    )
    return forms


def put_rarer_first(forms: Records, priors: np.ndarray, entries: Records) -> None:
    """Order the unexpected shifts by their `priors`, [form, slot], and set the match type by the first."""
    swapped = np.flatnonzero((forms["entry"][:, 1] != NO_ENTRY) & (priors[:, 1] < priors[:, 0]))
    for name in "entry", "site", "site_probability":
        forms[name][swapped, :UNEXPECTED_SLOTS] = forms[name][swapped, 1::-1]
    forms["match_type"] = np.select(
        [forms["entry"][:, 0] != NO_ENTRY, forms["is_truncated"], forms["is_wide"], forms["isotope"] != 0],
        [entries["match_type"][forms["entry"][:, 0]], MatchType.SEMI, MatchType.WIDE, MatchType.ISOTOPE],
        MatchType.EXACT,
    )


@kernel
def _place(
    forms: Records,
    explanations: Records,
    outlook: Outlook,
    peptide: Int64s,
    sums: _Sums,
    lattice: Lattice,
    ladder: Ladder,
    finder: Finder,
    context: Context,
) -> None:
    for number, form in enumerate(forms):
        lay_out(lattice, ladder, finder, explanations[number], context)
        _fill_evidence(lattice, ladder, outlook, outlook.offsets[peptide[number]])
        best_path(lattice)
        form.log_odds = _sum_paths(lattice, sums) + lattice.shape[0].labile_prior + form.prior
        _follow_best_path(form, lattice, sums, context)
        _list_other_sites(form, lattice, sums)
        _describe_path(form, lattice, ladder, sums.path)


@device
def _fill_evidence(lattice: Lattice, ladder: Ladder, outlook: Outlook, first: int) -> None:
    states, steps = lattice.shape[0].states, lattice.shape[0].steps
    for state in range(states):
        b_weight, y_weight = (
            ladder.b_weight[lattice.rung[state]],
            ladder.y_weight[lattice.rung[states - 1 - state]],
        )
        share = TRUST * (1 - lattice.is_in_ring[state])
        lattice.evidence[0, state] = lattice.evidence[steps - 2, state] = lattice.evidence[
            steps - 1, state
        ] = 0
        for cut in range(steps - 3):
            b = _ion_evidence(b_weight[cut], outlook.b_seen[first + cut], outlook.b_missed[first + cut])
            y = _ion_evidence(y_weight[cut], outlook.y_seen[first + cut], outlook.y_missed[first + cut])
            lattice.evidence[cut + 1, state] = share * (max(b, y) + SECOND_ION_SHARE * min(b, y))


@device
def _ion_evidence(weight: float, seen: float, missed: float) -> float:
    return max(weight + seen, missed) if weight > 0 else missed


@device
def _sum_paths(lattice: Lattice, sums: _Sums) -> float:
    """The log odds of all paths together, by the forward and backward algorithm. Fills `posterior`."""
    shape, forward, backward = lattice.shape[0], sums.forward, sums.backward
    scale, last = 0.0, shape.states - 1
    for state in range(shape.states):
        forward[0, state], backward[shape.steps, state] = state == 0, state == last
    for step in range(shape.steps):
        highest = -np.inf
        for state in range(shape.states):
            highest = max(highest, lattice.evidence[step, state])
        scale += highest
        for kind in range(shape.kinds):
            sums.site_odds[kind, step], sums.posterior[kind, step] = (
                math.exp(np.float64(lattice.site_prior[kind, step])),
                0.0,
            )
        for state in range(shape.states):
            sums.odds[step, state] = math.exp(lattice.evidence[step, state] - highest)
            arriving = forward[step, state]
            for kind in range(shape.kinds):
                if lattice.held[state] >> kind & 1:
                    arriving += forward[step, state - lattice.kinds[kind].stride] * sums.site_odds[kind, step]
            forward[step + 1, state] = arriving * sums.odds[step, state]
    total = forward[shape.steps, last]
    for step in range(shape.steps - 1, -1, -1):
        for state in range(shape.states):
            onward = backward[step, state] = backward[step + 1, state] * sums.odds[step, state]
            for kind in range(shape.kinds):
                if lattice.held[state] >> kind & 1:
                    before, placing = state - lattice.kinds[kind].stride, onward * sums.site_odds[kind, step]
                    backward[step, before] += placing
                    sums.posterior[kind, step] += forward[step, before] * placing / total
    return math.log(total) + scale


@device
def _follow_best_path(form: Record, lattice: Lattice, sums: _Sums, context: Context) -> None:
    """Walk it backwards, and give each shift a slot."""
    shape, shifts = lattice.shape[0], context.shifts
    state, unexpected, variable = shape.states - 1, 0, UNEXPECTED_SLOTS
    form.shift_prior = shape.labile_prior
    for step in range(shape.steps - 1, -1, -1):
        sums.path[step] = state
        chosen, best = -1, lattice.best[step, state]
        for kind in range(shape.kinds):
            if lattice.held[state] >> kind & 1:
                score = (
                    lattice.best[step, state - lattice.kinds[kind].stride] + lattice.site_prior[kind, step]
                )
                if score > best:
                    chosen, best = kind, score
        if chosen < 0:
            continue
        state -= lattice.kinds[chosen].stride
        if chosen < shape.unexpected_kinds:
            slot, unexpected = unexpected, unexpected + 1
        else:
            slot, variable = min(variable, SLOTS - 1), variable + 1
        site = min(max(step, 1), form.length) - 1
        form["entry"][slot], form["site"][slot] = lattice.site_entry[chosen, step], site
        form["site_probability"][slot] = _probability(sums.posterior[chosen], site, form.length)
        form.shift_prior += lattice.site_prior[chosen, step]
    for group in form.group, form.second_group:
        if group != NO_GROUP and shifts.groups[group].is_labile:
            form["entry"][unexpected], form["site_probability"][unexpected] = (
                shifts.groups[group].first,
                np.nan,
            )
            unexpected += 1


@device
def _probability(posterior: Doubles, site: int, length: int) -> float:
    """A terminus counts with its residue."""
    return min(
        posterior[site + 1] + (site == 0) * posterior[0] + (site == length - 1) * posterior[length + 1], 1.0
    )


@device
def _list_other_sites(form: Record, lattice: Lattice, sums: _Sums) -> None:
    """The likeliest of those that the best path did not take."""
    for kind in range(lattice.shape[0].kinds):
        stride, count = lattice.kinds[kind].stride, lattice.kinds[kind].count
        for site in range(form.length):
            probability = _probability(sums.posterior[kind], site, form.length)
            if probability < LEAST_SITE_PROBABILITY:
                continue
            before, after = sums.path[site] if site else 0, sums.path[site + 1 + (site == form.length - 1)]
            least = 0
            for other in range(OTHER_SITES):
                least = (
                    other if form["other_probability"][other] < form["other_probability"][least] else least
                )
            is_taken = before // stride % (count + 1) != after // stride % (count + 1)
            if not is_taken and probability > form["other_probability"][least]:
                step = site + 1 if lattice.site_prior[kind, site + 1] > -np.inf else site + 2 if site else 0
                form["other_site"][least], form["other_entry"][least] = site, lattice.site_entry[kind, step]
                form["other_probability"][least] = probability


@device
def _describe_path(form: Record, lattice: Lattice, ladder: Ladder, path: Int64s) -> None:
    shape = lattice.shape[0]
    unexpected = (1 << shape.unexpected_kinds) - 1
    gap, gap_with_site = 0.0, -np.inf  # of the worst stretch that ends here
    for cut in range(form.length - 1):
        state = path[cut + 1]
        complement = shape.states - 1 - state
        form.shifted_evidence += (lattice.held[state] & unexpected != 0) * ladder.b_weight[
            lattice.rung[state], cut
        ]
        form.shifted_evidence += (lattice.held[complement] & unexpected != 0) * ladder.y_weight[
            lattice.rung[complement], cut
        ]
        gap = max(gap, 0.0) - lattice.evidence[cut + 1, state]
        gap_with_site -= lattice.evidence[cut + 1, state]
        for slot in range(UNEXPECTED_SLOTS):
            if form["site"][slot] != NO_SITE and cut <= form["site"][slot] <= cut + 1:
                gap_with_site = gap
        form.worst_gap, form.gap_at_site = max(form.worst_gap, gap), max(form.gap_at_site, gap_with_site)
