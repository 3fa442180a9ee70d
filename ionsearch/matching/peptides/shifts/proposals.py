"""List the explanations that may account for the difference in mass between a peptide and a precursor.

This looks at masses alone; `weighing` then asks the fragments. Nothing here knows a decoy from a target.
"""

from enum import IntEnum

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Doubles, Int64s, Record, Records
from ionsearch.core.kernels import device, kernel, prefetch
from ionsearch.database.digest import Peptides, plain_start
from ionsearch.database.proteome import UNKNOWN
from ionsearch.database.rows import MAX_LENGTH, NO_ROW, UNITS_PER_DALTON, row_length, row_start
from ionsearch.matching.peptides.shifts.drafts import WIDE, Desk, finish, may_hold, new_desk, take_up, write
from ionsearch.matching.peptides.shifts.measuring import REACH, measured_shifts
from ionsearch.matching.peptides.shifts.records import EXPLANATION, Context
from ionsearch.matching.peptides.shifts.table import MOST_VARIABLE_KINDS, NO_GROUP
from ionsearch.matching.scoring.chances import FIRST_ISOTOPE, ISOTOPE_PRIORS, WIDE_ERROR
from ionsearch.matching.scoring.known_shifts import LEAST_SHIFT
from ionsearch.predict.folds import FOLDS
from ionsearch.spectra.ions import Ions, width_at
from ionsearch.spectra.precursors import Hypotheses

END_ISOTOPE = FIRST_ISOTOPE + len(ISOTOPE_PRIORS)
FLANK = 4  # residues that a peptide may gain from its protein; a guess
MOST_VARIABLE_WITH_SHIFT = 3  # beside one unexpected shift; a guess, which bounds the work
MEASURED_MASS = 800.0  # a measured shift is about as exact as a fragment of this mass


class Scope(IntEnum):
    """Which explanations are tried."""

    ISOTOPES = 0
    WIDE_ERRORS = 1  # alone, as nothing says that the precursor has this charge
    LIKELY = 2  # one shift, a likely pair or other ends; enough to tell which peptides deserve more
    EVERYTHING = 3  # also any pair, and shifts beside other ends or a wrong precursor
    NAMES = 4  # the same with decoy modifications, but for this sequence only


def proposed(seeds: Records, scope: Scope, ions: Ions, context: Context) -> Records:
    """The explanations of each seed's peptide, in the order of the seeds."""
    is_thorough = scope >= Scope.EVERYTHING
    measured = measured_shifts(seeds, ions, context) if is_thorough else np.full(len(seeds), np.nan)
    room = len(seeds) * (100 if is_thorough else 6)
    while True:
        desk = new_desk(room)
        _propose(desk, seeds, measured, scope.value, context)
        if desk.size[0] <= room:
            return desk.written[: desk.size[0]]
        room = desk.size[0]


@kernel
def seeds_of(rows: Int64s, hypotheses: Hypotheses, peptides: Peptides, combinations: Records) -> Records:
    """The rows that a scan found for each hypothesis, as plain peptides with variable modifications."""
    seeds, count, precursors = np.zeros(rows.size, EXPLANATION), 0, hypotheses.precursors
    for query in range(len(rows)):
        for row in rows[query]:
            prefetch(peptides.text, row_start(row))
        for row in rows[query]:
            if row == NO_ROW:
                break
            seed, count, added = seeds[count], count + 1, 0
            seed.spectrum, seed.charge = precursors.spectrum[query], precursors.charge[query]
            seed.observed_mass, seed.hypothesis_prior = precursors.mass[query], hypotheses.prior[query]
            seed.start, seed.length = plain_start(peptides, row), row_length(row)
            for place in range(seed.length if seed.start != row_start(row) else 0):
                added += peptides.units[peptides.text[row_start(row) + place]]
                added -= peptides.units[peptides.text[seed.start + place]]
            seed.combination = _first_from(combinations, len(combinations), added / UNITS_PER_DALTON - 1e-3)
    return seeds[:count]


@kernel
def _propose(desk: Desk, seeds: Records, measured: Doubles, scope: int, context: Context) -> None:
    combinations, draft = context.shifts.combinations, desk.draft[0]
    for number, seed in enumerate(seeds):
        desk.draft[0] = seed
        draft.seed = number
        take_up(desk, seed.start, seed.length, context)
        gap = seed.observed_mass - draft.expected_mass
        if scope != Scope.WIDE_ERRORS:
            _without_shifts(desk, gap, context)
        if scope == Scope.ISOTOPES or draft.is_excluded:
            continue
        is_thorough = scope >= Scope.EVERYTHING
        for which in (
            range(len(combinations)) if is_thorough else range(seed.combination, seed.combination + 1)
        ):
            combination, is_own = combinations[which], which == seed.combination
            if not (
                is_own
                or (
                    combination.total <= MOST_VARIABLE_WITH_SHIFT
                    and _may_hold_all(desk, combination, context)
                )
            ):
                continue
            left = gap - combination.mass
            if abs(left) <= WIDE_ERROR:
                write(desk, which, NO_GROUP, NO_GROUP, 0.0, WIDE, left)
            if scope >= Scope.LIKELY:
                _one_shift(desk, which, left, scope, context)
            if scope == Scope.LIKELY:
                _likely_pair(desk, which, left, context)
            if is_thorough and (is_own or combination.total <= 1):
                _two_shifts(desk, which, left, scope, context)
                _wrong_precursor(desk, which, left, measured[number] - combination.mass, scope, context)
        if context.limits.may_truncate and Scope.LIKELY <= scope <= Scope.EVERYTHING:
            _other_ends(desk, seed, gap, scope, context)
    for one in desk.written[: desk.size[0]]:
        finish(one, context)


@device
def _width(desk: Desk, context: Context) -> float:
    return width_at(context.limits.precursor, desk.draft[0].observed_mass)


@device
def _first_from(by_mass: Records, size: int, mass: float) -> int:
    low, high = 0, size
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if by_mass[middle].mass < mass else (low, middle)
    return low


@device
def _groups_near(mass: float, width: float, context: Context) -> range:
    groups, size = context.shifts.groups, context.shifts.unexpected
    first = end = _first_from(groups, size, mass - width)
    while end < size and groups[end].mass <= mass + width:
        end += 1
    return range(first, end)


@device
def _may_try(desk: Desk, group: Record, scope: int) -> bool:
    return (scope == Scope.NAMES or not group.is_decoy) and may_hold(desk, group)


@device
def _may_hold_all(desk: Desk, combination: Record, context: Context) -> bool:
    for slot in range(MOST_VARIABLE_KINDS):
        if not combination["count"][slot]:
            break
        if not may_hold(desk, context.shifts.groups[combination["group"][slot]]):
            return False
    return True


@device
def _is_in_range(shift: float, context: Context) -> bool:
    return context.limits.min_shift <= shift <= context.limits.max_shift and abs(shift) > LEAST_SHIFT


@device
def _without_shifts(desk: Desk, gap: float, context: Context) -> None:
    """Variable modifications and an isotope error are all there is."""
    combinations, width = context.shifts.combinations, _width(desk, context)
    for which in range(
        _first_from(combinations, len(combinations), gap - END_ISOTOPE - width), len(combinations)
    ):
        left = gap - combinations[which].mass
        if left < FIRST_ISOTOPE * ISOTOPE_STEP - width:
            break
        for isotope in range(FIRST_ISOTOPE, END_ISOTOPE):
            error = left - isotope * ISOTOPE_STEP
            if abs(error) <= width and _may_hold_all(desk, combinations[which], context):
                write(desk, which, NO_GROUP, NO_GROUP, 0.0, isotope, error)


@device
def _one_shift(desk: Desk, combination: int, gap: float, scope: int, context: Context) -> None:
    shifts, width = context.shifts, _width(desk, context)
    for isotope in range(FIRST_ISOTOPE, END_ISOTOPE) if scope >= Scope.EVERYTHING else range(2):
        left = gap - isotope * ISOTOPE_STEP
        for number in _groups_near(left, width, context):
            if _may_try(desk, shifts.groups[number], scope):
                write(desk, combination, number, NO_GROUP, 0.0, isotope, left - shifts.groups[number].mass)
        if (isotope == 0 or scope >= Scope.EVERYTHING) and _is_in_range(left, context) and abs(left) > width:
            for number in range(shifts.unnamed, shifts.unnamed_labile + (isotope == 0)):
                write(desk, combination, number, NO_GROUP, left, isotope, np.nan)


@device
def _likely_pair(desk: Desk, combination: int, gap: float, context: Context) -> None:
    groups, pairs, width = context.shifts.groups, context.shifts.pairs, _width(desk, context)
    for pair in pairs[_first_from(pairs, len(pairs), gap - width) :]:
        if pair.mass > gap + width:
            break
        if may_hold(desk, groups[pair.group]) and may_hold(desk, groups[pair.second_group]):
            write(desk, combination, pair.group, pair.second_group, 0.0, 0, gap - pair.mass)


@device
def _two_shifts(desk: Desk, combination: int, gap: float, scope: int, context: Context) -> None:
    shifts, width, fold = context.shifts, _width(desk, context), desk.draft[0].peptide_hash % FOLDS
    for number in shifts.common:
        common = shifts.groups[number]
        if not (common.is_common[fold] and _may_try(desk, common, scope)):
            continue
        for isotope in range(2):
            left = gap - common.mass - isotope * ISOTOPE_STEP
            for second in _groups_near(left, width, context):
                other = shifts.groups[second]
                is_new = second >= number if other.is_common[fold] else isotope == 0
                if is_new and _may_try(desk, other, scope):
                    write(desk, combination, number, second, 0.0, isotope, left - other.mass)
        if common.is_frequent[fold] and _is_in_range(gap - common.mass, context):
            write(desk, combination, shifts.unnamed, number, gap - common.mass, 0, np.nan)
    for isotope in range(2 if shifts.disulfide != NO_GROUP else 0):
        error = gap - 2 * shifts.groups[shifts.disulfide].mass - isotope * ISOTOPE_STEP
        if abs(error) <= width:
            write(desk, combination, shifts.disulfide, shifts.disulfide, 0.0, isotope, error)


@device
def _wrong_precursor(
    desk: Desk, combination: int, gap: float, measured: float, scope: int, context: Context
) -> None:
    """One shift that the fragments carry: a common one, or the one that they measure."""
    shifts, fold = context.shifts, desk.draft[0].peptide_hash % FOLDS
    width = width_at(context.limits.fragment, MEASURED_MASS)
    for number in _groups_near(gap, REACH, context):
        group = shifts.groups[number]
        is_likely = group.is_common[fold] or abs(group.mass - measured) <= width
        if is_likely and not group.is_labile and _may_try(desk, group, scope):
            write(desk, combination, number, NO_GROUP, 0.0, WIDE, gap - group.mass)
    if _is_in_range(measured, context) and abs(gap - measured) > width:
        write(desk, combination, shifts.unnamed, NO_GROUP, measured, WIDE, gap - measured)


@device
def _other_ends(desk: Desk, seed: Record, gap: float, scope: int, context: Context) -> None:
    """The peptide with residues lost from one end, or gained there from its protein."""
    text, shifts, width = context.text, context.shifts, _width(desk, context)
    gap -= shifts.combinations[seed.combination].mass
    slack = width + ISOTOPE_STEP
    for number in shifts.common[: len(shifts.common) * (scope == Scope.EVERYTHING)]:
        slack = max(slack, width + abs(shifts.groups[number].mass))
    for at_c_term, step in (False, -1), (False, 1), (True, -1), (True, 1):
        start, length, left = seed.start, seed.length, gap
        for _ in range(min(FLANK, MAX_LENGTH - 1 - length) if step > 0 else length - context.limits.shortest):
            place = start + length - (step < 0) if at_c_term else start - (step > 0)
            if place < 0 or text[place] >= UNKNOWN:
                break
            start, length = start - step * (not at_c_term), length + step
            left -= step * context.letters.mass[text[place]]
            if step * left < -slack:
                break
            # Most ends fit nothing, so the peptide is taken up only when one does.
            for choice in range(-2, len(shifts.common) if scope == Scope.EVERYTHING else -1):
                isotope, number = int(choice == -1), shifts.common[choice] if choice >= 0 else NO_GROUP
                error = left - isotope * ISOTOPE_STEP - (shifts.groups[number].mass if choice >= 0 else 0.0)
                if abs(error) > width:
                    continue
                take_up(desk, start, length, context)
                group, draft = shifts.groups[number], desk.draft[0]
                is_common = group.is_common[draft.peptide_hash % FOLDS] and not draft.is_excluded
                if choice < 0 or (is_common and _may_try(desk, group, scope)):
                    write(desk, seed.combination, number, NO_GROUP, 0.0, isotope, error)
