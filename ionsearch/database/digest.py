"""Cut the proteome into distinct peptides, each with and without oxidised methionines, sorted by mass."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import NO_LETTER, LetterTable
from ionsearch.chemistry.masses import WATER
from ionsearch.core.arrays import Bytes, Int64s, Records
from ionsearch.core.errors import InputError
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import METHIONINE, UNKNOWN, Mark, Proteome, extend_hash
from ionsearch.database.rows import (
    MAX_LENGTH,
    MAX_MASS,
    MAX_TEXT,
    UNITS_PER_DALTON,
    make_row,
    prefetch_letters,
    row_length,
    row_mass,
    row_start,
)

# Both are guesses, and bear on speed and memory only.
ORIGIN_BYTES = 4
PREFETCH_AHEAD = 24
MOST_SLICES = 200


class NoPeptidesError(InputError):
    pass


class DigestRules(NamedTuple):
    missed_cleavages: int
    min_length: int
    max_length: int
    max_variable_mods: int
    specific_ends: int = 2  # how many of a peptide's ends must be the enzyme's: 1 is semi-specific


class Peptides(NamedTuple):
    """What rows point into: the proteome, and then a copy of each peptide with oxidised methionine."""

    text: Bytes  # letter codes; each copy follows ORIGIN_BYTES that say where its plain peptide starts
    marks: Bytes  # of the proteome alone
    units: Int64s  # mass of each letter code
    n_term_units: int  # what each end adds to the residues: fixed modifications, and water
    c_term_units: int


class _Sink(NamedTuple):
    """Takes the rows from `lightest` to below `too_heavy` daltons, as far as it has room, and counts all."""

    rows: Int64s
    lightest: int
    too_heavy: int
    by_dalton: Int64s
    tally: Records


_TALLY = np.dtype([("rows", np.int64), ("text", np.int64)])


class Digest:
    """Iterating gives the sorted rows: all at once if there are at most `most_rows`, or in slices by mass."""

    def __init__(
        self, proteome: Proteome, letters: LetterTable, rules: DigestRules, most_rows: int, rows_a_slice: int
    ) -> None:
        self._proteome, self._letters, self._rules = proteome, letters, rules
        # This is room enough for a default search, and the attempt tells what any other one needs.
        size = len(proteome.text)
        self.peptides = self._with_room(min(3 * size, max(size, MAX_TEXT)))
        first = self._write(0, MAX_MASS, min(size // 3, most_rows))
        row_count, text_size = first.tally[0].tolist()
        if not row_count:
            raise NoPeptidesError(
                f"the FASTA gives no peptide of {rules.min_length} to {rules.max_length} residues"
            )
        self.is_specific = rules.specific_ends == 2
        self.is_sliced = row_count > most_rows
        self._by_dalton = first.by_dalton
        self._bounds = _slice_bounds(first.by_dalton, rows_a_slice if self.is_sliced else row_count)
        self._written: list[_Sink] = []
        if text_size > len(self.peptides.text):
            self.peptides = self._with_room(text_size)
            self._written = [self._write_slice(*self._bounds[:2])]  # which fills the text
        elif row_count <= len(first.rows):
            self._written = [first]
        self.peptides = self.peptides._replace(text=self.peptides.text[:text_size])

    def __iter__(self) -> Iterator[Int64s]:
        for lightest, too_heavy in pairwise(self._bounds):
            sink = self._written.pop() if self._written else self._write_slice(lightest, too_heavy)
            rows = sink.rows[: sink.tally[0]["rows"]]
            rows.sort()
            yield rows[: _drop_repeats(rows, self.peptides)]

    def _with_room(self, room: int) -> Peptides:
        if room > MAX_TEXT:
            raise InputError(
                "the search space is too large; use fewer proteins, or lower --max-variable-mods"
            )
        letters, size = self._letters, len(self._proteome.text)
        units = np.zeros(256, np.int64)
        units[: len(letters.mass)] = np.rint(letters.mass * UNITS_PER_DALTON)
        ends = round(letters.n_term * UNITS_PER_DALTON), round((letters.c_term + WATER) * UNITS_PER_DALTON)
        peptides = Peptides(np.empty(room, np.uint8), self._proteome.marks, units, *ends)
        peptides.text[:size] = self._proteome.text
        return peptides

    def _write_slice(self, lightest: int, too_heavy: int) -> _Sink:
        return self._write(lightest, too_heavy, int(self._by_dalton[lightest:too_heavy].sum()))

    def _write(self, lightest: int, too_heavy: int, room: int) -> _Sink:
        size = len(self._proteome.text)
        tally = np.array([(0, size)], _TALLY)
        sink = _Sink(np.empty(room, np.int64), lightest, too_heavy, np.zeros(MAX_MASS, np.int64), tally)
        _write_rows(sink, self.peptides, self._letters.oxidised, self._rules)
        return sink


def _slice_bounds(by_dalton: Int64s, rows_a_slice: int) -> list[int]:
    """Whole daltons that part the rows into about equal slices, none empty."""
    up_to = np.cumsum(by_dalton)
    count = min(-(-up_to[-1] // max(rows_a_slice, 1)), MOST_SLICES)
    inner = np.unique(np.searchsorted(up_to, up_to[-1] * np.arange(1, count) / count) + 1)
    return [0, *inner[up_to[inner - 1] < up_to[-1]].tolist(), MAX_MASS]


@device
def plain_start(peptides: Peptides, row: int) -> int:
    """Where the row's peptide stands in the proteome, without its oxidations."""
    start, origin = row_start(row), 0
    if start < len(peptides.marks):
        return start
    for byte in range(ORIGIN_BYTES):
        origin |= np.int64(peptides.text[start - ORIGIN_BYTES + byte]) << 8 * byte  # type: ignore[assignment]
    return origin


@kernel
def _write_rows(sink: _Sink, peptides: Peptides, oxidised: int, rules: DigestRules) -> None:
    """Copies are written whatever their mass, so that they lie in the same place for every slice."""
    text, marks = peptides.text, peptides.marks
    methionines, chosen = np.empty(MAX_LENGTH, np.int64), np.empty(rules.max_variable_mods, np.int64)
    for start in range(sink.tally[0]["text"]):
        starts_well = marks[start] & (Mark.CUT_BEFORE | Mark.PROTEIN_START) != 0
        if not starts_well and rules.specific_ends == 2:
            continue
        mass, missed, count = peptides.n_term_units + peptides.c_term_units, 0, 0
        for length in range(1, rules.max_length + 1):
            residue = text[start + length - 1]
            if residue >= UNKNOWN or missed > rules.missed_cleavages:
                break
            mass += peptides.units[residue]
            if residue == METHIONINE and oxidised != NO_LETTER:
                methionines[count], count = length - 1, count + 1
            ends_well = marks[start + length] & Mark.CUT_BEFORE != 0
            if length >= rules.min_length and starts_well + ends_well >= rules.specific_ends:
                _add_row(sink, mass, start, length)
                if count:
                    _add_forms(peptides, sink, oxidised, mass, start, length, methionines[:count], chosen)
            missed += ends_well


@device
def _add_row(sink: _Sink, mass: int, start: int, length: int) -> None:
    daltons = mass // UNITS_PER_DALTON
    if 0 < daltons < MAX_MASS:
        sink.by_dalton[daltons] += 1
        if sink.lightest <= daltons < sink.too_heavy:
            if sink.tally[0]["rows"] < len(sink.rows):
                sink.rows[sink.tally[0]["rows"]] = make_row(mass, start, length)
            sink.tally[0]["rows"] += 1


@device
def _add_forms(
    peptides: Peptides,
    sink: _Sink,
    oxidised: int,
    mass: int,
    start: int,
    length: int,
    methionines: Int64s,
    chosen: Int64s,
) -> None:
    """A copy for every set of the methionines that fits in `chosen`, depth first."""
    text, gain = peptides.text, peptides.units[oxidised] - peptides.units[METHIONINE]
    depth = following = 0
    while depth > 0 or (following < len(methionines) and len(chosen)):
        if following == len(methionines) or depth == len(chosen):
            depth -= 1
            following = chosen[depth] + 1
            continue
        chosen[depth], depth, following = following, depth + 1, following + 1
        copy = sink.tally[0]["text"] + ORIGIN_BYTES
        if copy + length <= len(text):
            for byte in range(ORIGIN_BYTES):
                text[copy - ORIGIN_BYTES + byte] = start >> 8 * byte & 255
            for place in range(length):
                text[copy + place] = text[start + place]
            for choice in chosen[:depth]:
                text[copy + methionines[choice]] = oxidised
        sink.tally[0]["text"] = copy + length
        _add_row(sink, mass + depth * gain, copy, length)


@kernel
def _drop_repeats(rows: Int64s, peptides: Peptides) -> int:
    """Move the distinct rows to the front and count them. Of equal ones, a target comes first and stays."""
    text = peptides.text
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
        prefetch_letters(text, rows[min(place + PREFETCH_AHEAD, len(rows) - 1)])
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
        elif _standing(peptides, row) > _standing(peptides, rows[kept_at[slot]]):
            rows[kept_at[slot]] = row
    return kept


@device
def _standing(peptides: Peptides, row: int) -> int:
    """Which of two equal peptides to keep: a target, then one with a sequon, at a protein's end or a cut."""
    start = plain_start(peptides, row)
    first, last = peptides.marks[start], peptides.marks[start + row_length(row) - 1]
    at_cuts = (first & Mark.CUT_BEFORE != 0) + (last & Mark.CUT_AFTER != 0)
    at_ends = (first & Mark.PROTEIN_START != 0) + (last & Mark.PROTEIN_END != 0)
    sequons = 0  # one that runs past the peptide's end may be in only some of its proteins
    for place in range(start, start + row_length(row)):
        sequons += peptides.marks[place] & Mark.SEQUON != 0
    return at_cuts + 2 * at_ends + 8 * sequons - 1024 * (first & Mark.DECOY != 0)
