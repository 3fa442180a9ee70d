"""Spell out placed explanations as the peptidoforms that their fragments come from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet, atoms_in
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON
from ionsearch.chemistry.peptidoforms import ATOMS, AVERAGE_ATOMS_PER_DALTON, Peptidoforms
from ionsearch.core.arrays import Bytes, Doubles, Floats, Records, offsets_of
from ionsearch.matching.peptides.shifts.records import UNEXPECTED_SLOTS
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, ShiftArrays, ShiftTable
from ionsearch.matching.scoring.annotate import NO_SITE, Placements
from ionsearch.matching.scoring.known_shifts import Role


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
    def __init__(self, alphabets: Sequence[Alphabet], shifts: ShiftTable, text: Bytes) -> None:
        """There is an alphabet for each channel, and they share their letter codes."""
        self._alphabets, self._shifts, self._text = alphabets, shifts, text
        self._label_masses = np.array([alphabet.label_masses for alphabet in alphabets])
        self._is_labelled = bool(self._label_masses.any())
        self._entry_atoms: dict[int, Floats] = {}

    def spell(self, forms: Records) -> Spelled:
        offsets, channel = offsets_of(forms["length"]), np.repeat(forms["channel"], forms["length"])
        letters = self._text[
            np.repeat(forms["start"] - offsets[:-1], forms["length"]) + np.arange(offsets[-1])
        ]
        residue, shift, atoms, _ = self._alphabets[0].peptidoforms(letters, offsets)
        for number, alphabet in enumerate(self._alphabets[1:], 1):
            heavier, own = alphabet.peptidoforms(letters, offsets), channel == number
            shift[own], atoms[own] = heavier.shift[own], heavier.atoms[own]

        form, slot = np.nonzero(forms["site"] != NO_SITE)
        places, entry = offsets[form] + forms["site"][form, slot], forms["entry"][form, slot]
        entries, entry_of = np.unique(entry, return_inverse=True)
        known = np.reshape([self._atoms_of_entry(one) for one in entries.tolist()], (-1, len(ATOMS)))[
            entry_of
        ]
        mass = shift_masses(forms, self._shifts.arrays)[form, slot]
        np.add.at(shift, places, mass)
        is_label = np.array([self._is_label(one) for one in entries.tolist()], bool)[entry_of]
        is_unknown = ~known.any(axis=1) & ~is_label
        np.add.at(atoms, places, known + np.outer(mass * is_unknown, AVERAGE_ATOMS_PER_DALTON))

        peptidoforms = Peptidoforms(residue, shift, atoms, offsets)
        placements = Placements.plain(forms["spectrum"], peptidoforms)
        placements.is_unexpected[places[slot < UNEXPECTED_SLOTS]] = True
        np.maximum.at(placements.loss, places, self._shifts.arrays.entries["loss"][entry])
        return Spelled(letters, peptidoforms, placements)

    def unlabelled(self, forms: Records, spelled: Peptidoforms) -> Peptidoforms:
        """For the intensity model, which would take a heavy residue for a modified one."""
        if not self._is_labelled:
            return spelled
        shift = (
            spelled.shift - self._label_masses[np.repeat(forms["channel"], forms["length"]), spelled.residue]
        )
        form, slot = np.nonzero(forms["site"] != NO_SITE)
        entries, entry_of = np.unique(forms["entry"][form, slot], return_inverse=True)
        changes = np.array([self._shifts.entry(one).label_shift for one in entries.tolist()])
        np.subtract.at(shift, spelled.offsets[form] + forms["site"][form, slot], changes[entry_of])
        return spelled._replace(shift=shift)

    def _is_label(self, entry: int) -> bool:
        """In a labelled search: whether it changes isotopes alone, and so adds no atoms."""
        known = self._shifts.entry(entry)
        changed = [known.modification] if known.modification else known.replaced
        return self._is_labelled and bool(changed) and all(one.is_isotope_label for one in changed)

    def _atoms_of_entry(self, entry: int) -> Floats:
        if entry not in self._entry_atoms:
            known = self._shifts.entry(entry)
            lost = sum(map(atoms_in, known.replaced))
            self._entry_atoms[entry] = atoms_in(known.modification) + atoms_in(known.brought) - lost
        return self._entry_atoms[entry]
