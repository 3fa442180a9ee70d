"""Write explanations of a peptide down, with the priors of the peptide and of its precursor."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES, WATER
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Int32s, Int64s, Record, Records
from ionsearch.core.kernels import device
from ionsearch.database.proteome import PROLINE, UNKNOWN, Mark, extend_hash
from ionsearch.matching.peptides.shifts.records import EXPLANATION, Context, Limits
from ionsearch.matching.scoring.chances import (
    FIRST_ISOTOPE,
    INEXACT_ERROR,
    INEXACT_PRIOR,
    ISOTOPE_PRIORS,
    KNOWN_VARIANT_PRIOR,
    LENGTH_WEIGHT,
    MISSED_CLEAVAGE_PRIOR,
    TRUNCATION_PRIOR,
    VARIABLE_MOD_PRIOR,
    WIDE_PRIOR,
)
from ionsearch.predict.folds import FOLDS
from ionsearch.spectra.ions import width_at

NO_RESIDUE = len(RESIDUES)
WIDE = 127  # in place of an isotope: the precursor says only roughly what the mass is


class Desk(NamedTuple):
    """The peptide in hand, and the explanations so far. `size` goes on rising when `written` is full."""

    draft: Records  # one record, whose `expected_mass` and `prior` are the plain peptide's
    residues: Int32s  # as a group's: for each position, the residues that the peptide has there
    written: Records
    size: Int64s


def new_desk(room: int) -> Desk:
    return Desk(
        np.zeros(1, EXPLANATION),
        np.zeros(len(Position), np.int32),
        np.empty(room, EXPLANATION),
        np.zeros(1, np.int64),
    )


@device
def take_up(desk: Desk, start: int, length: int, context: Context) -> None:
    """Make this stretch of the proteome the peptide in hand."""
    draft, letters, marks, limits = desk.draft[0], context.letters, context.marks, context.limits
    mass = letters.n_term + letters.c_term + WATER
    peptide_hash = present = annotated = missed = all_marks = 0
    for place in range(start, start + length):
        letter = context.text[place]
        residue = letters.residue[letter]
        mass, peptide_hash = mass + letters.mass[letter], extend_hash(peptide_hash, residue)
        present, all_marks = present | 1 << residue, all_marks | marks[place]
        annotated += letters.variable_count[letter]
        if place > start and marks[place] & Mark.CUT_BEFORE:
            missed += residue != PROLINE  # enzymes seldom cut before proline
    end = start + length - 1
    first, last = letters.residue[context.text[start]], letters.residue[context.text[end]]
    desk.residues[Position.ANYWHERE.value] = present
    desk.residues[Position.N_TERM.value], desk.residues[Position.C_TERM.value] = 1 << first, 1 << last
    desk.residues[Position.PROTEIN_N_TERM.value] = (marks[start] & Mark.PROTEIN_START != 0) << first
    desk.residues[Position.PROTEIN_C_TERM.value] = (marks[end] & Mark.PROTEIN_END != 0) << last

    is_regular = (
        marks[start] & (Mark.CUT_BEFORE | Mark.PROTEIN_START) != 0 and marks[end] & Mark.CUT_AFTER != 0
    )
    before = context.text[start - 1] if start else UNKNOWN
    draft.start, draft.length, draft.expected_mass, draft.peptide_hash = start, length, mass, peptide_hash
    draft.missed_cleavages, draft.variable_mods = missed, annotated
    draft.preceding = letters.residue[before] if before < UNKNOWN else NO_RESIDUE
    draft.known, draft.is_decoy = all_marks & (Mark.VARIANT | Mark.ANNOTATED), all_marks & Mark.DECOY != 0
    draft.is_truncated = limits.specific_ends > 0 and not is_regular
    draft.is_excluded = length < limits.min_length
    ends = context.end_priors[peptide_hash % FOLDS]
    draft.prior = (
        draft.hypothesis_prior
        + missed * MISSED_CLEAVAGE_PRIOR
        + annotated * VARIABLE_MOD_PRIOR
        + draft.is_truncated * TRUNCATION_PRIOR
        + (all_marks & Mark.VARIANT != 0) * KNOWN_VARIANT_PRIOR
        + (ends[0, draft.preceding] + ends[1, last])
        + LENGTH_WEIGHT * math.log(length / 10)
    )


@device
def may_hold(desk: Desk, group: Record) -> bool:
    """Whether the peptide in hand has a site for it."""
    shared = 0
    for position in range(len(desk.residues)):
        shared |= desk.residues[position] & group.residues[position]
    return shared != 0


@device
def write(
    desk: Desk, combination: int, group: int, second: int, free_mass: float, isotope: int, error: float
) -> None:
    """An explanation of the peptide in hand, for `finish` to complete."""
    if desk.size[0] < len(desk.written):
        desk.written[desk.size[0]] = desk.draft[0]
        one = desk.written[desk.size[0]]
        one.combination, one.group, one.second_group = combination, group, second
        one.free_mass, one.isotope, one.error = free_mass, isotope, error
    desk.size[0] += 1


@device
def finish(one: Record, context: Context) -> None:
    combination = context.shifts.combinations[one.combination]
    one.expected_mass += combination.mass
    one.variable_mods += combination.total
    one.is_wide = one.isotope == WIDE
    if one.is_wide:
        one.prior += INEXACT_PRIOR if abs(one.error) < INEXACT_ERROR else WIDE_PRIOR
        one.isotope, one.error = 0, np.nan
    else:
        one.prior += ISOTOPE_PRIORS[one.isotope - FIRST_ISOTOPE]
        one.prior += 0.0 if np.isnan(one.error) else _precursor_fit(one, context.limits)


@device
def _precursor_fit(one: Record, limits: Limits) -> float:
    """Log density of a precursor error: Student's t with 3 degrees."""
    scale = width_at(limits.precursor_spread, one.observed_mass)
    return -math.log(2.72 * scale * (1 + (one.error / scale) ** 2 / 3) ** 2)
