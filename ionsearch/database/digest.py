"""Cut the proteome into distinct peptides, each in every expected form, sorted by mass."""

from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Bytes, Int64s
from ionsearch.chemistry.alphabet import LetterTable
from ionsearch.chemistry.masses import RESIDUES, WATER
from ionsearch.chemistry.unimod import Position
from ionsearch.database.proteome import UNKNOWN, Mark, Proteome, extend_hash
from ionsearch.database.rows import (
    MAX_LENGTH,
    MAX_MASS,
    MAX_TEXT,
    UNITS_PER_DALTON,
    make_row,
    row_length,
    row_mass,
    row_start,
)
from ionsearch.errors import InputError
from ionsearch.kernels import device, kernel, prefetch

PLAIN_LETTERS = len(RESIDUES)
PREFETCH_AHEAD = 12


class DigestRules(NamedTuple):
    missed_cleavages: int
    min_length: int
    max_length: int
    max_variable_mods: int


class Peptides(NamedTuple):
    """A row points into the proteome itself, or, if it has variable modifications, at a copy after it."""

    rows: Int64s
    text: Bytes  # letter codes
    marks: Bytes
    units: Int64s  # mass of each letter code
    n_term_units: int  # what each end adds to the residues: fixed modifications, and water
    c_term_units: int


class _Forms(NamedTuple):
    """The expected forms of residue r are the letters first[r]:first[r + 1]."""

    first: Int64s
    position: Bytes
    variable_count: Bytes


_TALLY = np.dtype([("rows", np.int64), ("text", np.int64)])
_CHOICE = np.dtype([("place", np.int64), ("letter", np.int64)])


def digest(proteome: Proteome, letters: LetterTable, rules: DigestRules) -> Peptides:
    units = np.zeros(256, np.int64)
    units[: len(letters.mass)] = np.rint(letters.mass * UNITS_PER_DALTON)
    ends = round(letters.n_term * UNITS_PER_DALTON), round((letters.c_term + WATER) * UNITS_PER_DALTON)
    first_form = PLAIN_LETTERS + np.searchsorted(
        letters.residue[PLAIN_LETTERS:], np.arange(PLAIN_LETTERS + 1)
    )
    forms = _Forms(first_form, letters.position, letters.variable_count)

    # The first guess is room enough for a default search; the kernel tells what any other one needs.
    size = len(proteome.text)
    row_room, text_room = size // 3, min(3 * size, MAX_TEXT)
    while True:
        if max(size, text_room) > MAX_TEXT:
            raise InputError("the search space is too large; use fewer proteins or variable modifications")
        peptides = Peptides(
            np.empty(row_room, np.int64),
            np.empty(text_room, np.uint8),
            np.empty(text_room, np.uint8),
            units,
            *ends,
        )
        peptides.text[:size], peptides.marks[:size] = proteome.text, proteome.marks
        row_count, text_size = _write_rows(peptides, size, forms, rules)
        if row_count <= row_room and text_size <= text_room:
            break
        row_room, text_room = row_count, text_size

    peptides = peptides._replace(
        rows=peptides.rows[:row_count], text=peptides.text[:text_size], marks=peptides.marks[:text_size]
    )
    peptides.rows.sort()
    return peptides._replace(rows=peptides.rows[: _drop_repeats(peptides)])


@device
def allows(position: int, marks: Bytes, start: int, length: int, place: int) -> bool:
    """Whether residue `place` of the peptide at `start` is in that position."""
    if position == Position.N_TERM:
        return place == 0
    if position == Position.C_TERM:
        return place == length - 1
    if position == Position.PROTEIN_N_TERM:
        return place == 0 and marks[start] & Mark.PROTEIN_START != 0
    if position == Position.PROTEIN_C_TERM:
        return place == length - 1 and marks[start + place] & Mark.PROTEIN_END != 0
    return True


@kernel
def _write_rows(peptides: Peptides, size: int, forms: _Forms, rules: DigestRules) -> tuple[int, int]:
    """Write as many rows and modified copies as fit, and return the room that all would need."""
    text, marks = peptides.text, peptides.marks
    tally = np.zeros(1, _TALLY)
    tally[0]["text"] = size
    choices = np.empty(MAX_LENGTH * len(forms.position), _CHOICE)
    chosen = np.empty(rules.max_variable_mods + 1, np.int64)
    for start in range(size):
        if not marks[start] & (Mark.CUT_BEFORE | Mark.PROTEIN_START):
            continue
        mass, missed, modifiable = peptides.n_term_units + peptides.c_term_units, 0, False
        for length in range(1, rules.max_length + 1):
            residue = text[start + length - 1]
            if residue >= UNKNOWN:
                break
            mass += peptides.units[residue]
            modifiable |= forms.first[residue + 1] > forms.first[residue]
            if marks[start + length] & Mark.CUT_BEFORE:
                if length >= rules.min_length:
                    _add_row(peptides.rows, tally, mass, start, length)
                    if modifiable:
                        count = _list_choices(peptides, forms, start, length, choices)
                        _add_forms(peptides, tally, forms, mass, start, length, choices[:count], chosen)
                missed += 1
                if missed > rules.missed_cleavages:
                    break
    return tally[0]["rows"], tally[0]["text"]


@device
def _add_row(rows: Int64s, tally: np.ndarray, mass: int, start: int, length: int) -> None:
    if 0 < mass < MAX_MASS * UNITS_PER_DALTON:
        if tally[0]["rows"] < len(rows):
            rows[tally[0]["rows"]] = make_row(mass, start, length)
        tally[0]["rows"] += 1


@device
def _list_choices(peptides: Peptides, forms: _Forms, start: int, length: int, choices: np.ndarray) -> int:
    count = 0
    for place in range(length):
        residue = peptides.text[start + place]
        for letter in range(forms.first[residue], forms.first[residue + 1]):
            if allows(forms.position[letter], peptides.marks, start, length, place):
                choices[count]["place"], choices[count]["letter"] = place, letter
                count += 1
    return count


@device
def _add_forms(
    peptides: Peptides,
    tally: np.ndarray,
    forms: _Forms,
    mass: int,
    start: int,
    length: int,
    choices: np.ndarray,
    chosen: Int64s,
) -> None:
    """Every set of choices on different residues that stays within the limit, depth first."""
    limit = len(chosen) - 1
    depth = spent = following = 0
    while following < len(choices) or depth > 0:
        if following == len(choices):
            depth -= 1
            spent -= forms.variable_count[choices[chosen[depth]]["letter"]]
            following = chosen[depth] + 1
            continue
        cost = forms.variable_count[choices[following]["letter"]]
        is_free = depth == 0 or choices[chosen[depth - 1]]["place"] != choices[following]["place"]
        if is_free and spent + cost <= limit:
            chosen[depth] = following
            depth, spent = depth + 1, spent + cost
            _add_copy(peptides, tally, mass, start, length, choices, chosen[:depth])
        following += 1


@device
def _add_copy(
    peptides: Peptides,
    tally: np.ndarray,
    mass: int,
    start: int,
    length: int,
    choices: np.ndarray,
    chosen: Int64s,
) -> None:
    text, copy = peptides.text, tally[0]["text"]
    fits = copy + length <= len(text)
    for place in range(length if fits else 0):
        text[copy + place] = text[start + place]
        peptides.marks[copy + place] = peptides.marks[start + place]
    for choice in chosen:
        place, letter = choices[choice]["place"], choices[choice]["letter"]
        mass += peptides.units[letter] - peptides.units[text[start + place]]
        if fits:
            text[copy + place] = letter
    tally[0]["text"] += length
    _add_row(peptides.rows, tally, mass, copy, length)


@kernel
def _drop_repeats(peptides: Peptides) -> int:
    """Move the distinct rows to the front and count them. Of equal ones, a target comes first and stays."""
    rows, text = peptides.rows, peptides.text
    longest = run = 1
    for place in range(1, len(rows)):
        run = run + 1 if row_mass(rows[place]) == row_mass(rows[place - 1]) else 1
        longest = max(longest, run)
    slots = 4
    while slots < 4 * longest:
        slots *= 2

    # Equal peptides have equal masses, so the hash table need only remember the current mass.
    kept_at, hashes = np.full(slots, -1, np.int64), np.zeros(slots, np.int64)
    kept = first_of_mass = 0
    for place in range(len(rows)):
        row = rows[place]
        prefetch(text, row_start(rows[min(place + PREFETCH_AHEAD, len(rows) - 1)]))
        if kept and row_mass(row) != row_mass(rows[kept - 1]):
            first_of_mass = kept
        value = 0
        for letter in text[row_start(row) : row_start(row) + row_length(row)]:
            value = extend_hash(value, letter)
        slot = value & (slots - 1)
        while kept_at[slot] >= first_of_mass and hashes[slot] != value:
            slot = (slot + 1) & (slots - 1)
        if kept_at[slot] < first_of_mass:
            kept_at[slot], hashes[slot], rows[kept] = kept, value, row
            kept += 1
        elif _standing(peptides.marks, row) > _standing(peptides.marks, rows[kept_at[slot]]):
            rows[kept_at[slot]] = row
    return kept


@device
def _standing(marks: Bytes, row: int) -> int:
    """Which of two equal peptides to keep: a target, and then one that may take a protein-terminal shift."""
    first, last = marks[row_start(row)], marks[row_start(row) + row_length(row) - 1]
    return (first & Mark.PROTEIN_START) + (last & Mark.PROTEIN_END) - (first & Mark.DECOY)
