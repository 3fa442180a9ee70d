"""Spell out matches as the peptidoforms that their fragments come from."""

import numpy as np

from ionsearch.arrays import Bytes, Floats, Int64s, Records
from ionsearch.chemistry.alphabet import Alphabet, Letter
from ionsearch.chemistry.masses import RESIDUE_MASSES
from ionsearch.chemistry.peptidoforms import ATOMS, AVERAGE_ATOMS_PER_DALTON, Peptidoforms, count_atoms
from ionsearch.chemistry.unimod import Modification
from ionsearch.matching.explain import NO_ENTRY, NO_SITE
from ionsearch.matching.shifts import ShiftTable, replaced_fixed


class Speller:
    def __init__(self, alphabet: Alphabet, shifts: ShiftTable) -> None:
        self._alphabet, self._shifts = alphabet, shifts
        self._letter_atoms = np.array([self._atoms_of_letter(letter) for letter in alphabet.letters])
        self._entry_atoms: dict[int, Floats] = {}

    def spell(self, letters: Bytes, offsets: Int64s, stories: Records) -> Peptidoforms:
        """`stories` has each match's `site`, `shift` and `entry`."""
        table = self._alphabet.table
        residue, atoms = table.residue[letters], self._letter_atoms[letters]
        shift = table.mass[letters] - RESIDUE_MASSES[residue]
        for ends, mass, fixed in [
            (offsets[:-1], table.n_term, self._alphabet.n_term),
            (offsets[1:] - 1, table.c_term, self._alphabet.c_term),
        ]:
            shift[ends] += mass
            atoms[ends] += _atoms(fixed)

        is_placed = stories["site"] != NO_SITE
        placed, sites = stories[is_placed], (offsets[:-1] + stories["site"])[is_placed]
        shift[sites] += placed["shift"]
        entries, entry_of = np.unique(placed["entry"], return_inverse=True)
        known = np.reshape([self._atoms_of_entry(entry) for entry in entries.tolist()], (-1, len(ATOMS)))
        unnamed = np.where(placed["entry"] == NO_ENTRY, placed["shift"], 0)
        atoms[sites] += known[entry_of] + np.outer(unnamed, AVERAGE_ATOMS_PER_DALTON)
        return Peptidoforms(residue, shift, atoms, offsets)

    def _atoms_of_letter(self, letter: Letter) -> Floats:
        replaced = self._alphabet.fixed_at_end(letter.position)
        return _atoms(letter.side_chain) + _atoms(letter.terminal) - _atoms(replaced)

    def _atoms_of_entry(self, entry: int) -> Floats:
        if entry == NO_ENTRY:
            return _atoms(None)
        if entry not in self._entry_atoms:
            known = self._shifts.entries[entry]
            self._entry_atoms[entry] = _atoms(known.modification) - _atoms(
                replaced_fixed(known.site, self._alphabet)
            )
        return self._entry_atoms[entry]


def _atoms(modification: Modification | None) -> Floats:
    return count_atoms(modification.composition if modification else {})
