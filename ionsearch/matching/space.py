"""The search space: which peptides, which shifts, and how closely masses must agree."""

from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Bytes, Doubles
from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.labels import LABELS, Label
from ionsearch.chemistry.masses import RESIDUES, Tolerance
from ionsearch.chemistry.unimod import Unimod
from ionsearch.database.digest import DigestRules, digest
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.index import NO_TAG_LETTER, PeptideIndex, index_by_tags
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Proteome, build_proteome
from ionsearch.errors import InputError
from ionsearch.matching.shifts import ShiftTable, build_shift_table
from ionsearch.predict.tags import TAG_LETTERS, TagSpace, tag_space
from ionsearch.settings import SearchSettings


class Limits(NamedTuple):
    precursor: Tolerance
    precursor_spread: Tolerance  # the scale of its errors
    fragment: Tolerance
    is_open: bool
    min_shift: float
    max_shift: float
    min_length: int
    cuts_after: bool  # the enzyme knows its sites by the last residue of a peptide

    def with_tolerances(self, precursor: Tolerance, fragment: Tolerance) -> "Limits":
        """Until a run shows its errors, their spread is taken as a quarter of the tolerance."""
        spread = Tolerance(precursor.ppm / 4, precursor.da / 4)
        return self._replace(precursor=precursor, precursor_spread=spread, fragment=fragment)


class SearchSpace(NamedTuple):
    alphabet: Alphabet
    label: Label | None
    proteome: Proteome
    peptide_index: PeptideIndex
    tags: TagSpace
    tag_masses: Doubles  # of each tag letter
    shifts: ShiftTable


def limits_of(settings: SearchSettings) -> Limits:
    tolerances = (
        Tolerance.parse(text or "20ppm") for text in (settings.precursor_tol, settings.fragment_tol)
    )
    unset = Tolerance()
    shifts = float(settings.min_shift), float(settings.max_shift)
    digestion = settings.min_length, not find_enzyme(settings.enzyme).before
    return Limits(unset, unset, unset, not settings.closed, *shifts, *digestion).with_tolerances(*tolerances)


def alphabet_of(unimod: Unimod, settings: SearchSettings) -> Alphabet:
    label = LABELS.get(settings.label.lower())
    fixed = [*settings.fixed_mods, *(label.fixed_mods if label else ())]
    return Alphabet(unimod.rules(fixed), unimod.rules(settings.variable_mods))


def build_space(proteins: Proteins, unimod: Unimod, settings: SearchSettings) -> SearchSpace:
    enzyme, alphabet = find_enzyme(settings.enzyme), alphabet_of(unimod, settings)
    proteome = build_proteome(proteins, enzyme)
    rules = DigestRules(
        settings.missed_cleavages, settings.min_length, settings.max_length, settings.max_variable_mods
    )
    peptides = digest(proteome, alphabet.table, rules)
    if not len(peptides.rows):
        raise InputError(f"the FASTA gives no peptide of {rules.min_length} to {rules.max_length} residues")
    tag_masses = _tag_masses(alphabet, unimod["Oxidation"].mass)
    last_letters = "".join(letter for letter in TAG_LETTERS if letter.upper() in enzyme.last_residues)
    return SearchSpace(
        alphabet=alphabet,
        label=LABELS.get(settings.label.lower()),
        proteome=proteome,
        peptide_index=index_by_tags(peptides, _tag_digits(alphabet), settings.threads),
        tags=tag_space(tag_masses, alphabet.table.n_term, alphabet.table.c_term, last_letters),
        tag_masses=tag_masses,
        shifts=build_shift_table(unimod, alphabet, settings.min_shift, settings.max_shift),
    )


def _tag_digits(alphabet: Alphabet) -> Bytes:
    """Tags spell the usual residues and oxidised M. A peptide with more is found by its other end."""
    digits = np.full(256, NO_TAG_LETTER, np.uint8)
    for code, letter in enumerate(alphabet.letters):
        spelling = letter.residue.replace("I", "L")
        if letter.variable_count:
            is_oxidised = letter.side_chain and letter.side_chain.name == "Oxidation" and not letter.terminal
            spelling = spelling.lower() if is_oxidised else "?"
        if spelling in TAG_LETTERS:
            digits[code] = TAG_LETTERS.index(spelling)
    return digits


def _tag_masses(alphabet: Alphabet, oxidation: float) -> Doubles:
    plain = alphabet.table.mass[[RESIDUES.index(letter) for letter in TAG_LETTERS.upper()]]
    return plain + oxidation * np.array([letter.islower() for letter in TAG_LETTERS])
