"""Every way to place an explanation's shifts on its peptide, as the paths through a lattice.

A path steps over the N-terminus, each residue and the C-terminus, and may place one shift at each step. Its
state counts the shifts of each kind so far, which fixes the masses of the b and y ion at that cleavage.
Two phosphates on S-A-T-Y-K:

    placed    S     A     T     Y     K
       2                  o-----o-----o
                         /     /
       1      o-----o-----o---+
             /           /
       0  --+-----------+
"""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Doubles, Floats, Int32s, Int64s, Record, Records
from ionsearch.core.kernels import device, lowest_bit
from ionsearch.database.proteome import Mark
from ionsearch.database.rows import MAX_LENGTH
from ionsearch.matching.peptides.shifts.ladder import Ladder, lean_on, make_room, rung_of
from ionsearch.matching.peptides.shifts.records import UNEXPECTED_SLOTS, Context
from ionsearch.matching.peptides.shifts.table import ANY_RESIDUE, MOST_VARIABLE_KINDS, NO_GROUP
from ionsearch.matching.scoring.chances import HINDERED_PRIOR, INSERTION_PRIOR
from ionsearch.matching.scoring.evidence import Finder, find_ion
from ionsearch.matching.scoring.known_shifts import LIGHTEST_RESIDUE, Role
from ionsearch.predict.folds import FOLDS

MOST_KINDS = UNEXPECTED_SLOTS + MOST_VARIABLE_KINDS
MOST_STATES = 576  # ten variable modifications of eight kinds
STEPS = MAX_LENGTH + 2
SAME_RESIDUE = 0.008  # daltons; a guess
MARKER_SHARE = 0.6  # of a diagnostic ion's weight; a guess

KIND = np.dtype(
    [("mass", np.float64), ("loss", np.float64), *((name, np.int64) for name in ("group", "count", "stride"))]
)
SHAPE = np.dtype(
    [
        ("labile_prior", np.float64),  # of the shifts that no fragment carries
        ("best_prior", np.float64),  # of all shifts, each on its likeliest site
        ("kinds", np.int64),
        ("unexpected_kinds", np.int64),  # these come first
        ("states", np.int64),
        ("steps", np.int64),
    ]
)


class Lattice(NamedTuple):
    shape: Records  # one record
    kinds: Records
    site_prior: Floats  # [kind, step]; -inf where it cannot sit
    site_entry: Int32s
    held: Int64s  # for each state, a bit for each kind that it has placed
    rung: Int64s  # for each state; the y ion has that of the complement, which is states - 1 - state
    is_in_ring: Int64s  # for each state: whether a disulfide spans the cleavage, which then gives no ions
    evidence: Floats  # [step, state], of the cleavage that follows the step
    best: Doubles  # [step, state]: the score of the best path to there, before the step
    with_decoy_residues: bool


def new_lattice(with_decoy_residues: bool = False) -> Lattice:
    return Lattice(
        np.zeros(1, SHAPE),
        np.zeros(MOST_KINDS, KIND),
        np.empty((MOST_KINDS, STEPS), np.float32),
        np.empty((MOST_KINDS, STEPS), np.int32),
        np.empty(MOST_STATES, np.int64),
        np.empty(MOST_STATES, np.int64),
        np.empty(MOST_STATES, np.int64),
        np.empty((STEPS, MOST_STATES), np.float32),
        np.empty((STEPS + 1, MOST_STATES)),
        with_decoy_residues,
    )


@device
def lay_out(lattice: Lattice, ladder: Ladder, finder: Finder, one: Record, context: Context) -> bool:
    """Set up all but the evidence. False if the peptide cannot hold the explanation's shifts."""
    lean_on(ladder, finder, one, context)
    shape, shifts = lattice.shape[0], context.shifts
    shape.kinds, shape.unexpected_kinds, shape.states, shape.steps = 0, 0, 1, one.length + 2
    shape.labile_prior = shape.best_prior = 0.0
    combination, is_twice = shifts.combinations[one.combination], one.group == one.second_group
    for slot in range(MOST_KINDS):
        if slot < UNEXPECTED_SLOTS:
            group = one.group if slot == 0 else NO_GROUP if is_twice else one.second_group
            count = (1 + is_twice) * (group != NO_GROUP)
        else:
            group = combination["group"][slot - UNEXPECTED_SLOTS]
            count = combination["count"][slot - UNEXPECTED_SLOTS]
        if slot >= UNEXPECTED_SLOTS and not count:
            break
        if count and not _add_kind(lattice, ladder, finder, one, context, group, count):
            return False
        if slot < UNEXPECTED_SLOTS:
            shape.unexpected_kinds = shape.kinds
    if shape.states > MOST_STATES:
        return False
    make_room(ladder, shape.states)
    for state in range(shape.states):
        shift = loss = 0.0
        lattice.held[state] = lattice.is_in_ring[state] = 0
        rest = state
        for number in range(shape.kinds - 1, -1, -1):
            kind, placed = lattice.kinds[number], 0
            while rest >= kind.stride:
                rest, placed = rest - kind.stride, placed + 1
            if placed:
                shift, loss = shift + placed * kind.mass, max(loss, kind.loss)
                lattice.held[state] |= 1 << number
                lattice.is_in_ring[state] |= placed == 1 and kind.group == shifts.disulfide
        lattice.rung[state] = rung_of(ladder, finder, shift, loss)
    return True


@device
def _add_kind(
    lattice: Lattice, ladder: Ladder, finder: Finder, one: Record, context: Context, number: int, count: int
) -> bool:
    shape, group, fold = lattice.shape[0], context.shifts.groups[number], one.peptide_hash % FOLDS
    kind, priors, chosen = (
        lattice.kinds[shape.kinds],
        lattice.site_prior[shape.kinds],
        lattice.site_entry[shape.kinds],
    )
    mass = one.free_mass if group.role == Role.FREE else group.mass
    for step in range(shape.steps):
        priors[step] = -np.inf
    best, is_residue = -np.inf, group.role == Role.FREE and _weighs_a_residue(mass)
    for place in range(group.first, group.end):
        entry = context.shifts.entries[place]
        sites = _sites_of(entry, ladder, one, context)
        if not sites:
            continue
        prior = entry.prior[fold] + _marker_evidence(entry, one, finder)
        if prior > best:
            best, kind.loss = prior, entry.loss
        while sites:
            site, sites = lowest_bit(sites), sites & (sites - 1)
            step = site + 1 if entry.takes_residue else 0 if site == 0 else site + 2
            own = prior + (
                _gain_cost(site, one) if is_residue else _site_cost(entry, group, mass, site, one, context)
            )
            if own > priors[step]:
                priors[step], chosen[step] = own, place
    if lattice.with_decoy_residues and not group.is_labile:
        _allow_decoy_residues(priors, chosen, group, one, context)
    shape.best_prior += count * best
    if group.is_labile:
        shape.labile_prior += count * best
    else:
        kind.group, kind.count, kind.stride, kind.mass = number, count, shape.states, mass
        shape.kinds, shape.states = shape.kinds + 1, shape.states * (count + 1)
    return best > -np.inf


@device
def _allow_decoy_residues(
    priors: Floats, chosen: Int32s, group: Record, one: Record, context: Context
) -> None:
    """Each is as likely as the peptide's likeliest real site."""
    best = 1
    for step in range(1, one.length + 1):
        best = step if priors[step] > priors[best] else best
    for site in range(one.length):
        if group.decoy_residues >> context.letters.residue[context.text[one.start + site]] & 1:
            priors[site + 1], chosen[site + 1] = priors[best], chosen[best]


@device
def _sites_of(entry: Record, ladder: Ladder, one: Record, context: Context) -> int:
    """A bit for each residue that may carry it."""
    sites = (1 << one.length) - 1 if entry.residue == ANY_RESIDUE else ladder.places[entry.residue]
    if entry.position == Position.ANYWHERE:
        return sites
    at_n_term = entry.position == Position.N_TERM or entry.position == Position.PROTEIN_N_TERM
    end = 0 if at_n_term else one.length - 1
    is_free = context.letters.position[context.text[one.start + end]] == Position.ANYWHERE
    if entry.position >= Position.PROTEIN_N_TERM:
        mark = Mark.PROTEIN_START.value if at_n_term else Mark.PROTEIN_END.value
        is_free = is_free and context.marks[one.start + end] & mark != 0
    return sites & is_free << end


@device
def _site_cost(entry: Record, group: Record, mass: float, site: int, one: Record, context: Context) -> float:
    if entry.position != Position.ANYWHERE or group.role == Role.VARIABLE or group.is_labile:
        return 0.0
    residue_mass = context.letters.mass[context.text[one.start + site]]
    if group.role == Role.FREE and residue_mass + mass < LIGHTEST_RESIDUE and 0 < site < one.length - 1:
        return -np.inf  # no residue is lost from the middle of a peptide
    ending = context.marks[one.start + site] & (Mark.CUT_AFTER | Mark.PROTEIN_END)
    is_cut = site == one.length - 1 and ending == Mark.CUT_AFTER
    return HINDERED_PRIOR if is_cut and context.limits.cuts_after else 0.0


@device
def _weighs_a_residue(shift: float) -> bool:
    nearest = np.inf
    for residue in range(len(RESIDUE_MASSES)):
        nearest = min(nearest, abs(shift - RESIDUE_MASSES[residue]))
    return nearest < SAME_RESIDUE


@device
def _gain_cost(site: int, one: Record) -> float:
    """A protease can join a residue to either end of a peptide, but not to its middle."""
    return INSERTION_PRIOR if 0 < site < one.length - 1 else 0.0


@device
def _marker_evidence(entry: Record, one: Record, finder: Finder) -> float:
    """The better of the modification's diagnostic ion and the precursor less its neutral loss."""
    weight = 0.0
    for mass in (np.float64(entry.marker), (one.observed_mass + PROTON - entry.loss) * (entry.loss > 0)):
        weight = max(weight, find_ion(finder, mass)[1])
    return MARKER_SHARE * weight


@device
def best_path(lattice: Lattice) -> float:
    """Fill `best` from `evidence`, and return the score of the best path that places every shift."""
    shape, best = lattice.shape[0], lattice.best
    steps = shape.steps
    for state in range(shape.states):
        score = best[0, state] = -np.inf if state else 0.0
        # First the best way to enter the state at each step, and then whether staying in it is better.
        for step in range(steps):
            best[step + 1, state] = -np.inf
        held = lattice.held[state]
        while held:
            kind, held = np.uint64(lowest_bit(held)), held & (held - 1)
            before = np.uint64(state - lattice.kinds[kind].stride)
            for step in range(steps):
                entering = best[step, before] + lattice.site_prior[kind, step]
                best[step + 1, state] = max(best[step + 1, state], entering)
        for step in range(steps):
            score = best[step + 1, state] = max(score, best[step + 1, state]) + lattice.evidence[step, state]
    return best[steps, shape.states - 1] + shape.labile_prior
