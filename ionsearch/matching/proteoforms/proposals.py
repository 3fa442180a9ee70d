"""Propose what may make up the mass of a stretch: declared modifications, and up to two unexpected shifts."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Doubles, Int32s, Int64s, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.proteoforms.alignment import EXPLANATION, Context
from ionsearch.matching.proteoforms.precursors import MOST_ISOTOPES, REACH, exact_fit, wide_fit
from ionsearch.matching.proteoforms.readings import C_SIDE, N_SIDE, readings_of
from ionsearch.matching.proteoforms.stretches import Limits, is_protein_start
from ionsearch.matching.proteoforms.table import LEAST_SHIFT, NO_GROUP, SLOTS, UNEXPECTED_SLOTS, ShiftTable
from ionsearch.spectra.deconvoluted import AVERAGE_STEP
from ionsearch.spectra.envelopes import first_from

CYSTEINE = RESIDUES.index("C")
ROOM = 1500  # explanations of one stretch
# Guesses.
MEASURED_SHIFTS = 4
LEAST_UNVOUCHED_SHIFT = (
    50.0  # daltons; with no precursor to bear it out, less may be just another kind of ion
)
SHIFT_BIN = 0.02  # daltons
SHIFT_PRECISION = 0.03  # daltons; so finely do fragments and a precursor fix an unnamed mass


class Scope(IntEnum):
    DECLARED = 0
    ONE_SHIFT = 1
    TWO_SHIFTS = 2


class Options(NamedTuple):
    """A ShiftTable, as kernels read it."""

    named: Int32s
    named_masses: Doubles
    common: Int32s
    unnamed: int
    combinations: Records
    limits: Limits

    @classmethod
    def of(cls, table: ShiftTable, limits: Limits) -> "Options":
        return cls(table.named, table.named_masses, table.common, table.unnamed, table.combinations, limits)


class _Desk(NamedTuple):
    written: Records  # the first is the draft
    used: Int64s  # one number: how many are written
    target: Record
    stretch: Record
    measured: Doubles
    options: Options
    groups: Records


@kernel
def propose(stretch: Record, targets: Records, scope: int, options: Options, context: Context) -> Records:
    """With their priors, but not yet aligned."""
    target, text = targets[stretch.target], context.database.text
    measured = _measure_shifts(stretch, target.spectrum, options.limits, context)
    desk = _Desk(
        np.zeros(ROOM, EXPLANATION),
        np.ones(1, np.int64),
        target,
        stretch,
        measured,
        options,
        context.groups.records,
    )
    draft = desk.written[0]
    draft.spectrum, draft.target, draft.protein = target.spectrum, stretch.target, stretch.protein
    draft.start, draft.end = stretch.start, stretch.end
    annotations = cysteines = 0
    for place in range(stretch.start, stretch.end):
        cysteines += text[place] == CYSTEINE
        annotations |= context.annotations[place] if len(context.annotations) else 0
    for is_shifted in (False, True):
        for combination in options.combinations:
            if combination.cysteines > cysteines or combination.annotations & ~annotations:
                continue
            if not _allows_start(combination.start, stretch, context):
                continue
            for slot in range(UNEXPECTED_SLOTS, SLOTS):
                group, count = (
                    combination.group[slot - UNEXPECTED_SLOTS],
                    combination["count"][slot - UNEXPECTED_SLOTS],
                )
                draft.group[slot], draft["count"][slot], draft.mass[slot] = (
                    group,
                    count,
                    desk.groups[group].mass,
                )
            _put(desk, 0, NO_GROUP, 0.0)
            _put(desk, 1, NO_GROUP, 0.0)
            if not is_shifted:
                _write(desk, True)
            elif combination.is_simple and scope > Scope.DECLARED:
                _with_shifts(desk, scope == Scope.TWO_SHIFTS and combination.is_plain)
    return desk.written[1 : desk.used[0]].copy()


@device
def _allows_start(group: int, stretch: Record, context: Context) -> bool:
    if group == NO_GROUP:
        return True
    priors, residue = context.groups.site_prior[group], context.database.text[stretch.start]
    is_first = is_protein_start(context.database.text, stretch.start)
    return (
        max(
            priors[Position.N_TERM.value, residue],
            priors[Position.PROTEIN_N_TERM.value, residue] if is_first else -np.inf,
        )
        > -np.inf
    )


@device
def _put(desk: _Desk, slot: int, group: int, mass: float) -> None:
    draft = desk.written[0]
    draft.group[slot], draft["count"][slot], draft.mass[slot] = group, group != NO_GROUP, mass


@device
def _total_mass(desk: _Desk) -> float:
    mass, draft = desk.stretch.mass, desk.written[0]
    for slot in range(SLOTS):
        mass += draft["count"][slot] * draft.mass[slot]
    return mass


@device
def _write(desk: _Desk, may_be_wide: bool) -> None:
    """Keep the draft if the precursor allows it."""
    draft, limits = desk.written[0], desk.options.limits
    draft.total_mass = _total_mass(desk)
    exact = exact_fit(desk.target, draft.total_mass)
    wide = wide_fit(desk.target, draft.total_mass) if may_be_wide else -np.inf
    draft.prior, draft.is_wide = desk.stretch.prior + max(exact, wide), wide > exact
    for slot in range(UNEXPECTED_SLOTS):
        if draft.group[slot] == desk.options.unnamed:
            is_allowed = (
                limits.min_shift <= draft.mass[slot] <= limits.max_shift
                and abs(draft.mass[slot]) > LEAST_SHIFT
            )
            draft.prior += math.log(SHIFT_PRECISION) if is_allowed else -np.inf
    if draft.prior > -np.inf and desk.used[0] < ROOM:
        place, desk.used[0] = desk.used[0], desk.used[0] + 1
        desk.written[place] = draft
        one = desk.written[place]
        if one.group[0] == one.group[1] and one.group[0] not in (NO_GROUP, desk.options.unnamed):
            one["count"][0], one["count"][1] = 2, 0


@device
def _with_shifts(desk: _Desk, has_pairs: bool) -> None:
    options = desk.options
    _fill_the_gap(desk, 0, False)
    for mass in desk.measured:  # with a precursor that is another ion's
        if abs(mass) < LEAST_UNVOUCHED_SHIFT:
            continue
        _put(desk, 0, options.unnamed, mass)
        _write(desk, True)
        _name_the_mass(desk, 0, mass, SHIFT_PRECISION, True, False)
    for mass in desk.measured[: len(desk.measured) * has_pairs]:
        _put(desk, 0, options.unnamed, mass)
        _fill_the_gap(desk, 1, True)
    for group in options.common[: len(options.common) * has_pairs]:
        _put(desk, 0, group, desk.groups[group].mass)
        _fill_the_gap(desk, 1, True)


@device
def _fill_the_gap(desk: _Desk, slot: int, is_common_only: bool) -> None:
    """With each shift that the precursor leaves for this slot."""
    _put(desk, slot, NO_GROUP, 0.0)
    gap, width = desk.target.mass - _total_mass(desk), REACH * desk.target.spread
    for isotope in range(-MOST_ISOTOPES, MOST_ISOTOPES + 1 if abs(gap) < 1e4 else -MOST_ISOTOPES):
        mass = gap - isotope * AVERAGE_STEP
        _name_the_mass(desk, slot, mass, width, False, is_common_only)
        if abs(isotope) <= (not is_common_only):
            _put(desk, slot, desk.options.unnamed, mass)
            _write(desk, False)
    _put(desk, slot, NO_GROUP, 0.0)


@device
def _name_the_mass(
    desk: _Desk, slot: int, mass: float, width: float, may_be_wide: bool, is_common_only: bool
) -> None:
    masses = desk.options.named_masses
    for place in range(first_from(masses, 0, len(masses), mass - width), len(masses)):
        group = desk.options.named[place]
        if masses[place] > mass + width:
            break
        if desk.groups[group].is_common or not is_common_only:
            _put(desk, slot, group, masses[place])
            _write(desk, may_be_wide)


@kernel
def _measure_shifts(stretch: Record, spectrum: int, limits: Limits, context: Context) -> Doubles:
    """The masses by which most fragments are off the stretch's, the likeliest first."""
    text, masses, readings = context.database.text, context.database.masses, context.readings
    bins = int((limits.max_shift - limits.min_shift) / SHIFT_BIN) + 2
    weights, moments = np.zeros(bins), np.zeros(bins)
    for side in (N_SIDE, C_SIDE):
        (first, end), fragment = readings_of(readings, spectrum, side), 0.0
        for residues in range(stretch.end - stretch.start - 1):
            fragment += masses[
                text[stretch.start + residues if side == N_SIDE else stretch.end - 1 - residues]
            ]
            while first < end and readings.records[first].mass < fragment + limits.min_shift:
                first += 1
            for reading in readings.records[first:end]:
                shift = reading.mass - fragment
                if shift > limits.max_shift:
                    break
                if reading.is_main:
                    place, weight = int((shift - limits.min_shift) / SHIFT_BIN), math.log1p(reading.odds)
                    weights[place] += weight
                    moments[place] += weight * shift
    tallest, heights = np.zeros(MEASURED_SHIFTS, np.int64), np.zeros(MEASURED_SHIFTS)
    for place in range(1, bins - 2):
        height = weights[place] + weights[place + 1]
        is_peak = weights[place - 1] <= weights[place + 1] and weights[place] > weights[place + 2]
        if is_peak and height > heights[-1] and abs(limits.min_shift + place * SHIFT_BIN) > LEAST_SHIFT:
            slot = MEASURED_SHIFTS - 1
            while slot and height > heights[slot - 1]:
                tallest[slot], heights[slot], slot = tallest[slot - 1], heights[slot - 1], slot - 1
            tallest[slot], heights[slot] = place, height
    found, count = np.zeros(MEASURED_SHIFTS), 0
    while count < MEASURED_SHIFTS and heights[count]:
        found[count] = (moments[tallest[count]] + moments[tallest[count] + 1]) / heights[count]
        count += 1
    return found[:count]
