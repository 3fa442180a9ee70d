"""Spell out matches as the peptidoforms that their fragments come from."""

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import Alphabet, Letter
from ionsearch.chemistry.masses import RESIDUE_MASSES
from ionsearch.chemistry.peptidoforms import ATOMS, AVERAGE_ATOMS_PER_DALTON, Peptidoforms, count_atoms
from ionsearch.chemistry.unimod import Modification
from ionsearch.core.arrays import Bytes, Floats, Int64s, Records, offsets_of
from ionsearch.matching.peptides.shifts.table import ShiftTable
from ionsearch.matching.peptides.shortlist import NO_ENTRY
from ionsearch.matching.scoring.annotate import NO_SITE

FIRST_SHIFT = ("site", "shift", "entry")
SECOND_SHIFT = ("second_site", "second_shift", "second_entry")


class Speller:
    def __init__(self, alphabet: Alphabet, shifts: ShiftTable, text: Bytes) -> None:
        self._alphabet, self._shifts, self._text = alphabet, shifts, text
        self._letter_atoms = np.array([self._atoms_of_letter(letter) for letter in alphabet.letters])
        self._entry_atoms: dict[int, Floats] = {}

    def spell(self, matches: Records) -> tuple[Bytes, Peptidoforms]:
        """MATCH records as letter codes, and as peptidoforms."""
        offsets = offsets_of(matches["length"])
        places = np.repeat(matches["start"] - offsets[:-1], matches["length"]) + np.arange(offsets[-1])
        return self._text[places], self._forms(self._text[places], offsets, matches)

    def respell(self, candidates: pl.DataFrame) -> Peptidoforms:
        letters = np.frombuffer(b"".join(candidates["letters"]), np.uint8) - 1
        explanations = candidates.select(*FIRST_SHIFT, *SECOND_SHIFT).to_numpy(structured=True)
        return self._forms(letters, offsets_of(candidates["letters"].bin.size()), explanations)

    def _forms(self, letters: Bytes, offsets: Int64s, explanations: Records) -> Peptidoforms:
        table = self._alphabet.table
        residue, atoms = table.residue[letters], self._letter_atoms[letters]
        shift = table.mass[letters] - RESIDUE_MASSES[residue]
        for ends, fixed_mass, fixed in [
            (offsets[:-1], table.n_term, self._alphabet.n_term),
            (offsets[1:] - 1, table.c_term, self._alphabet.c_term),
        ]:
            shift[ends] += fixed_mass
            atoms[ends] += _atoms(fixed)

        for site, mass, entry in (
            (explanations[name] for name in FIRST_SHIFT),
            (explanations[name] for name in SECOND_SHIFT),
        ):
            is_placed = site != NO_SITE
            places, mass, entry = (values[is_placed] for values in (offsets[:-1] + site, mass, entry))
            shift[places] += mass
            entries, entry_of = np.unique(entry, return_inverse=True)
            known = np.reshape([self._atoms_of_entry(one) for one in entries.tolist()], (-1, len(ATOMS)))
            atoms[places] += known[entry_of] + np.outer(mass * (entry == NO_ENTRY), AVERAGE_ATOMS_PER_DALTON)
        return Peptidoforms(residue, shift, atoms, offsets)

    def _atoms_of_letter(self, letter: Letter) -> Floats:
        replaced = self._alphabet.fixed_at_end(letter.position)
        return _atoms(letter.side_chain) + _atoms(letter.terminal) - _atoms(replaced)

    def _atoms_of_entry(self, entry: int) -> Floats:
        if entry == NO_ENTRY:
            return _atoms(None)
        if entry not in self._entry_atoms:
            known = self._shifts.entries[entry]
            lost = sum(map(_atoms, known.replaced))
            self._entry_atoms[entry] = _atoms(known.modification) + _atoms(known.brought) - lost
        return self._entry_atoms[entry]


def _atoms(modification: Modification | None) -> Floats:
    if modification and not modification.composition:
        return modification.mass * AVERAGE_ATOMS_PER_DALTON
    return count_atoms(modification.composition if modification else {})
