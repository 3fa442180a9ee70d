"""Spell out placed explanations as the peptidoforms that their fragments come from."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet, Letter
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, RESIDUE_MASSES
from ionsearch.chemistry.peptidoforms import ATOMS, AVERAGE_ATOMS_PER_DALTON, Peptidoforms, count_atoms
from ionsearch.chemistry.unimod import Modification
from ionsearch.core.arrays import Bytes, Doubles, Floats, Records, offsets_of
from ionsearch.matching.peptides.shifts.known import Role
from ionsearch.matching.peptides.shifts.records import UNEXPECTED_SLOTS
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, ShiftArrays, ShiftTable
from ionsearch.matching.scoring.annotate import NO_SITE, Placements


class Spelled(NamedTuple):
    letters: Bytes  # the codes of the proteome
    forms: Peptidoforms
    placements: Placements


def shift_masses(forms: Records, shifts: ShiftArrays) -> Doubles:
    """[form, slot]; 0 for a slot that is not used."""
    groups = shifts.entries["group"][forms["entry"]]
    is_free = shifts.groups["role"][groups] == Role.FREE
    mass = np.where(is_free, forms["free_mass"][:, None], shifts.groups["mass"][groups])
    return np.where(forms["entry"] == NO_ENTRY, 0.0, mass)


def monoisotopic_mz(forms: Records, shifts: ShiftArrays) -> Doubles:
    """Of the ion that each form tells of, which a wide error leaves elsewhere than the precursor."""
    own = forms["expected_mass"] + shift_masses(forms, shifts)[:, :UNEXPECTED_SLOTS].sum(axis=1)
    mass = np.where(forms["is_wide"], own, forms["observed_mass"] - forms["isotope"] * ISOTOPE_STEP)
    return mass / forms["charge"] + PROTON


class Speller:
    def __init__(self, alphabet: Alphabet, shifts: ShiftTable, text: Bytes) -> None:
        self._alphabet, self._shifts, self._text = alphabet, shifts, text
        self._letter_atoms = np.array([self._atoms_of_letter(letter) for letter in alphabet.letters])
        self._entry_atoms: dict[int, Floats] = {}

    def spell(self, forms: Records) -> Spelled:
        table, offsets = self._alphabet.table, offsets_of(forms["length"])
        letters = self._text[
            np.repeat(forms["start"] - offsets[:-1], forms["length"]) + np.arange(offsets[-1])
        ]
        residue, atoms = table.residue[letters], self._letter_atoms[letters]
        shift = table.mass[letters] - RESIDUE_MASSES[residue]
        for ends, fixed_mass, fixed in [
            (offsets[:-1], table.n_term, self._alphabet.n_term),
            (offsets[1:] - 1, table.c_term, self._alphabet.c_term),
        ]:
            shift[ends] += fixed_mass
            atoms[ends] += _atoms(fixed)

        form, slot = np.nonzero(forms["site"] != NO_SITE)
        places, entry = offsets[form] + forms["site"][form, slot], forms["entry"][form, slot]
        entries, entry_of = np.unique(entry, return_inverse=True)
        known = np.reshape([self._atoms_of_entry(one) for one in entries.tolist()], (-1, len(ATOMS)))[
            entry_of
        ]
        mass = shift_masses(forms, self._shifts.arrays)[form, slot]
        np.add.at(shift, places, mass)
        np.add.at(atoms, places, known + np.outer(mass * ~known.any(axis=1), AVERAGE_ATOMS_PER_DALTON))

        peptidoforms = Peptidoforms(residue, shift, atoms, offsets)
        placements = Placements.plain(forms["spectrum"], peptidoforms)
        placements.is_unexpected[places[slot < UNEXPECTED_SLOTS]] = True
        np.maximum.at(placements.loss, places, self._shifts.arrays.entries["loss"][entry])
        return Spelled(letters, peptidoforms, placements)

    def _atoms_of_letter(self, letter: Letter) -> Floats:
        replaced = self._alphabet.fixed_at_end(letter.position)
        return _atoms(letter.side_chain) + _atoms(letter.terminal) - _atoms(replaced)

    def _atoms_of_entry(self, entry: int) -> Floats:
        if entry not in self._entry_atoms:
            known = self._shifts.entry(entry)
            lost = sum(map(_atoms, known.replaced))
            self._entry_atoms[entry] = _atoms(known.modification) + _atoms(known.brought) - lost
        return self._entry_atoms[entry]


def _atoms(modification: Modification | None) -> Floats:
    if modification and not modification.composition:
        return modification.mass * AVERAGE_ATOMS_PER_DALTON
    return count_atoms(modification.composition if modification else {})
