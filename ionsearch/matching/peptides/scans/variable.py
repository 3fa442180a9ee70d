"""Find peptides with likely modifications among the plain rows, at the precursor's mass less theirs."""

from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import is_indexed
from ionsearch.chemistry.masses import ISOTOPE_STEP, RESIDUES
from ionsearch.chemistry.unimod import Position, Rule
from ionsearch.core.arrays import Bytes, Int64s, Record, Records
from ionsearch.core.kernels import device, kernel, prefetch
from ionsearch.database.digest import PREFETCH_AHEAD, Peptides, plain_start
from ionsearch.database.index import IndexSlice
from ionsearch.database.proteome import Mark
from ionsearch.database.rows import (
    UNITS_PER_DALTON,
    first_row_from,
    row_length,
    row_mass,
    row_start,
    to_units,
)
from ionsearch.matching.peptides.scans.near import MOST_PASSED, pass_by_key_ions
from ionsearch.matching.peptides.shifts.lattice import MOST_STATES
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.peptides.shifts.table import MOST_VARIABLE_KINDS, ShiftTable, residues_of
from ionsearch.matching.scoring.canvas import (
    BINS,
    NO_MIRROR,
    NO_SCORE,
    POINTS,
    Leaders,
    cleavage_points,
    keep_if_best,
    paint,
)
from ionsearch.matching.scoring.chances import FIRST_ISOTOPE, ISOTOPE_PRIORS, VARIABLE_MOD_PRIOR
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions, width_at

SCANNED_PRIOR, MOST_SCANNED = log(2e-3), 12  # guesses: which unexpected shifts are sought without tags
PLAIN_LETTERS = len(RESIDUES)
OFFSET = np.dtype(
    [
        ("mass", np.float64),
        ("first_state", np.int64),  # it owns the states first_state:first_state + states
        ("states", np.int64),
        ("kinds", np.int64),
        ("points", np.int64),  # its prior
        ("needs_marks", np.int64),  # a modification of it sits only at an end of a protein
        ("stride", np.int64, MOST_VARIABLE_KINDS),
        ("count", np.int64, MOST_VARIABLE_KINDS),
        ("residues", np.int64, (MOST_VARIABLE_KINDS, len(Position))),  # as a group's
    ]
)


class Offsets(NamedTuple):
    """Sets of modifications that the index lacks. States are numbered as a lattice's."""

    records: Records
    units: Int64s  # of each state: the mass that it has placed
    held: Int64s  # a bit for each kind that it has placed


def declared_offsets(shifts: ShiftTable) -> Offsets:
    """The combinations of variable modifications."""
    groups = shifts.arrays.groups

    def is_in_index(group: int) -> bool:
        entries = map(shifts.entry, range(groups["first"][group], groups["end"][group]))
        return all(one.modification and is_indexed(Rule(one.modification, one.site)) for one in entries)

    sets = []
    for combination in shifts.arrays.combinations:
        kinds = np.count_nonzero(combination["count"])
        own, count = combination["group"][:kinds], combination["count"][:kinds].astype(int)
        if kinds and np.prod(count + 1) <= MOST_STATES and not any(map(is_in_index, own)):
            sets.append((groups[own], count, count.sum() * VARIABLE_MOD_PRIOR))
    return tabulate_offsets(sets)


def frequent_offsets(shifts: ShiftTable) -> Offsets:
    """The unexpected shifts that the study has shown most often, on their likely sites.

    The choice may not depend on what was learned for one fold, so it takes the lowest prior of any.
    """
    entries, groups = shifts.arrays.entries, shifts.arrays.groups.copy()
    prior = entries["prior"].min(axis=1)
    is_frequent = (prior > entries["base_prior"]) & (prior >= SCANNED_PRIOR)
    groups["residues"] = residues_of(entries[is_frequent], len(groups))
    best = np.maximum.reduceat(np.where(is_frequent, prior, -np.inf), groups["first"])
    best[groups["is_labile"]] = -np.inf
    chosen = np.argsort(-best, kind="stable")[:MOST_SCANNED]
    return tabulate_offsets(
        [(groups[[one]], np.ones(1, int), best[one]) for one in chosen if best[one] > -np.inf]
    )


def tabulate_offsets(sets: list[tuple[Records, Int64s, float]]) -> Offsets:
    """Each set is some groups, how many there are of each, and its prior."""
    records = np.zeros(len(sets), OFFSET)
    units: list[int] = []
    held: list[int] = []
    for offset, (groups, count, prior) in zip(records, sets, strict=True):
        kinds, stride = len(groups), np.cumprod([1, *count + 1])
        offset["mass"], offset["points"] = count @ groups["mass"], prior * POINTS
        offset["first_state"], offset["states"], offset["kinds"] = len(units), stride[-1], kinds
        offset["stride"][:kinds], offset["count"][:kinds] = stride[:-1], count
        offset["residues"][:kinds] = groups["residues"]
        offset["needs_marks"] = offset["residues"][:, Position.PROTEIN_N_TERM :].any()
        placed = np.arange(stride[-1])[:, None] // stride[:-1] % (count + 1)
        units += np.rint(placed @ groups["mass"] * UNITS_PER_DALTON).tolist()
        held += ((placed > 0) @ (1 << np.arange(kinds))).tolist()
    return Offsets(records, np.array(units, np.int64), np.array(held, np.int64))


@kernel
def scan_offsets(
    leaders: Leaders,
    ions: Ions,
    precursors: Precursors,
    isotope: int,
    offsets: Offsets,
    peptides: Peptides,
    index: IndexSlice,
    key_share: float,
    limits: Limits,
) -> None:
    """A row is read whole only if its key ions, plain or with the whole offset, earn `key_share` times the
    points of the spectrum's best ion.
    """
    canvas, best = np.zeros(BINS, np.uint8), np.empty(MOST_STATES, np.int64)
    sites, passed = np.empty(MOST_VARIABLE_KINDS, np.int64), np.empty(MOST_PASSED, np.int64)
    isotope_points, rows = int(ISOTOPE_PRIORS[isotope - FIRST_ISOTOPE] * POINTS), index.rows
    for query in range(len(precursors.mass)):
        spectrum = precursors.spectrum[query]
        bar = int(key_share * paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False))
        width = width_at(limits.precursor, precursors.mass[query])
        for offset in offsets.records:
            mass = precursors.mass[query] - isotope * ISOTOPE_STEP - offset.mass
            low = first_row_from(rows, 0, len(rows), mass - width)
            high = first_row_from(rows, low, len(rows), mass + width)
            for first in range(low, high, MOST_PASSED):
                end = min(first + MOST_PASSED, high)
                count = pass_by_key_ions(passed, canvas, index, first, end, bar, to_units(offset.mass))
                for place in range(-PREFETCH_AHEAD, count):
                    if place + PREFETCH_AHEAD < count:
                        ahead = row_start(passed[place + PREFETCH_AHEAD])
                        prefetch(peptides.text, ahead)
                        if offset.needs_marks:
                            prefetch(peptides.marks, ahead)
                    if place >= 0 and _find_sites(sites, offset, peptides, passed[place]):
                        points = _best_points(canvas, best, sites, offset, offsets, peptides, passed[place])
                        keep_if_best(leaders, query, passed[place], points + offset.points + isotope_points)
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)


@device
def _find_sites(sites: Int64s, offset: Record, peptides: Peptides, row: int) -> bool:
    """For each kind, a bit for each step of a lattice that may take it. False if there are too few."""
    text, marks, start, length = peptides.text, peptides.marks, row_start(row), row_length(row)
    first, last = min(text[start], PLAIN_LETTERS), min(text[start + length - 1], PLAIN_LETTERS)
    for kind in range(offset.kinds):
        residues, found, count = offset["residues"][kind], 0, 0
        at_n_term, at_c_term = residues[Position.N_TERM.value], residues[Position.C_TERM.value]
        if residues[Position.PROTEIN_N_TERM.value] | residues[Position.PROTEIN_C_TERM.value]:
            origin = plain_start(peptides, row)
            at_n_term |= residues[Position.PROTEIN_N_TERM.value] * (marks[origin] & Mark.PROTEIN_START != 0)
            at_c_term |= residues[Position.PROTEIN_C_TERM.value] * (
                marks[origin + length - 1] & Mark.PROTEIN_END != 0
            )
        for place in range(length if residues[Position.ANYWHERE.value] else 0):
            fits = residues[Position.ANYWHERE.value] >> min(text[start + place], PLAIN_LETTERS) & 1
            found, count = found | fits << place + 1, count + fits
        at_n_term, at_c_term = at_n_term >> first & 1, at_c_term >> last & 1
        sites[kind] = found | at_n_term | at_c_term << length + 1
        if count + at_n_term + at_c_term < offset["count"][kind]:
            return False
    return True


@device
def _best_points(
    canvas: Bytes, best: Int64s, sites: Int64s, offset: Record, offsets: Offsets, peptides: Peptides, row: int
) -> int:
    length, last = row_length(row), offset.states - 1
    units, held = offsets.units[offset.first_state :], offsets.held[offset.first_state :]
    total, prefix, reached = row_mass(row) + units[last], peptides.n_term_units, 0
    for state in range(offset.states):
        best[state] = NO_SCORE if state else 0
    for step in range(length + 2):
        if_placed = 0
        for kind in range(offset.kinds):
            if_placed |= (sites[kind] >> step & 1) << kind
            reached = min(reached + (sites[kind] >> step & 1) * offset["stride"][kind], last)
        for state in range(reached if if_placed else 0, 0, -1):
            for kind in range(offset.kinds):
                if (if_placed & held[state]) >> kind & 1:
                    best[state] = max(best[state], best[state - offset["stride"][kind]])
        if 0 < step < length:
            prefix += peptides.units[peptides.text[row_start(row) + step - 1]]
            for state in range(reached + 1):
                best[state] += cleavage_points(canvas, prefix + units[state], total - prefix - units[state])
    return max(best[last], NO_SCORE)
