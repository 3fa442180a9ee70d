"""The residues of a search: each amino acid with its fixed modification, and a few modified ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.labels import NITROGEN_PREFIX, NITROGEN_STEP, UNLABELLED, Channel, heavy_nitrogens
from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.peptidoforms import AVERAGE_ATOMS_PER_DALTON, Peptidoforms, count_atoms
from ionsearch.chemistry.unimod import Modification, Position, Rule
from ionsearch.core.arrays import Bytes, Doubles, Floats, Int64s
from ionsearch.core.errors import InputError

NO_LETTER = 0
MAX_LETTERS = 250  # a letter is one byte, and a few values mark other things


class Letter(NamedTuple):
    residue: str
    side_chain: Modification | None = None
    terminal: Modification | None = None  # an annotated one, which replaces a fixed one of that end
    position: Position = Position.ANYWHERE
    variable_count: int = 0


class LetterTable(NamedTuple):
    """The alphabet as kernels read it, indexed by letter code. The first codes are the plain residues."""

    mass: Doubles
    residue: Bytes
    position: Bytes
    variable_count: Bytes
    n_term: float  # mass of the fixed modification of each end
    c_term: float
    oxidised: int  # the code of oxidised methionine, or NO_LETTER; later ones are annotated


@dataclass
class Spelling:
    """A peptidoform's ProForma in pieces, each with its tags."""

    n_term: str
    residues: list[str]
    c_term: str
    prefix: str  # the label of the whole peptide, and then what is labile

    def __str__(self) -> str:
        return self.prefix + "-".join(filter(None, [self.n_term, "".join(self.residues), self.c_term]))


class Alphabet:
    """Of the variable modifications, only oxidised methionine is a letter, because the tag models spell it.

    The others are placed on plain peptides during the search, so that they do not multiply the index.
    A fixed isotope label is part of its residue's mass, beneath any modification.
    """

    def __init__(
        self,
        fixed: Sequence[Rule],
        variable: Sequence[Rule],
        annotated: Sequence[Rule] = (),
        channel: Channel = UNLABELLED,
    ) -> None:
        """`fixed` includes the modifications of the channel."""
        self.channel = channel
        self.fixed = _fixed_by_place([rule for rule in fixed if not is_label(rule)])
        self.labels = _fixed_by_place([rule for rule in fixed if is_label(rule)])
        self.label_masses = np.array([self._label_mass(residue) for residue in RESIDUES])
        self.n_term = self.fixed.get(Position.N_TERM)
        self.c_term = self.fixed.get(Position.C_TERM)
        self.letters = [Letter(residue, self.fixed.get(residue)) for residue in RESIDUES]
        for rule in variable:
            self._check_variable(rule)
        oxidised = [rule for rule in variable if is_indexed(rule)]
        self.letters += [Letter("M", rule.modification, variable_count=1) for rule in oxidised]
        everywhere = len(self.letters)
        self.annotated = {
            (entry.name, site): code for code, (entry, site) in enumerate(annotated, everywhere)
        }
        self.letters += map(self._annotated_form, annotated)
        if len(self.letters) > MAX_LETTERS:
            raise InputError(
                "too many kinds of annotated modification; leave the rare ones to the open search"
            )
        self.table = LetterTable(
            mass=np.array([self._mass(letter) for letter in self.letters]),
            residue=np.array([RESIDUES.index(letter.residue) for letter in self.letters], np.uint8),
            position=np.array([letter.position for letter in self.letters], np.uint8),
            variable_count=np.array([letter.variable_count for letter in self.letters], np.uint8),
            n_term=mass_of(self.n_term),
            c_term=mass_of(self.c_term),
            oxidised=len(RESIDUES) if oxidised else NO_LETTER,
        )

    def fixed_at_end(self, position: Position) -> Modification | None:
        return self.n_term if position.at_n_term else self.c_term if position.at_c_term else None

    def spelling(self, codes: Sequence[int]) -> Spelling:
        first, last = self.letters[codes[0]], self.letters[codes[-1]]
        return Spelling(
            tag_of(first.terminal if first.position.at_n_term else self.n_term),
            [self._spellings[code] for code in codes],
            tag_of(last.terminal if last.position.at_c_term else self.c_term),
            NITROGEN_PREFIX * self.channel.is_15n,
        )

    def peptidoforms(self, codes: Bytes, offsets: Int64s) -> Peptidoforms:
        residue, atoms = self.table.residue[codes], self.letter_atoms[codes]
        shift = self.table.mass[codes] - RESIDUE_MASSES[residue]
        for ends, fixed in (offsets[:-1], self.n_term), (offsets[1:] - 1, self.c_term):
            shift[ends] += mass_of(fixed)
            atoms[ends] += atoms_in(fixed)
        return Peptidoforms(residue, shift, atoms, offsets)

    @cached_property
    def letter_atoms(self) -> Floats:
        """Of what modifies each letter."""
        return np.array(
            [
                atoms_in(one.side_chain) + atoms_in(one.terminal) - atoms_in(self.fixed_at_end(one.position))
                for one in self.letters
            ]
        )

    @cached_property
    def _spellings(self) -> list[str]:
        return [
            one.residue + tag_of(self.labels.get(one.residue)) + tag_of(one.side_chain)
            for one in self.letters
        ]

    def _label_mass(self, residue: str) -> float:
        label = self.labels.get(residue)
        if self.channel.is_15n and label:
            raise InputError(f"{label.name} and the label 15n are both fixed on {residue}; choose one")
        return self.channel.gain_at(residue) if self.channel.is_15n else mass_of(label)

    def _mass(self, letter: Letter) -> float:
        terminal = mass_of(letter.terminal) - mass_of(self.fixed_at_end(letter.position))
        code, nitrogens = RESIDUES.index(letter.residue), sum(map(heavy_nitrogens, letter[1:3]))
        label = self.label_masses[code] + self.channel.is_15n * nitrogens * NITROGEN_STEP
        return RESIDUE_MASSES[code] + mass_of(letter.side_chain) + terminal + label

    def _annotated_form(self, rule: Rule) -> Letter:
        entry, (residue, position, *_) = rule
        if position == Position.ANYWHERE:
            return Letter(residue, entry, variable_count=1)
        return Letter(residue, self.fixed.get(residue), entry, position, variable_count=1)

    def _check_variable(self, rule: Rule) -> None:
        modification, (residue, position, *_) = rule
        fixed = self.fixed.get(residue) if position == Position.ANYWHERE else self.fixed_at_end(position)
        if modification in (fixed, self.labels.get(residue)):
            raise InputError(f"{modification.name} is both fixed and variable on one site; choose one")


def is_label(rule: Rule) -> bool:
    return rule.site.position == Position.ANYWHERE and rule.modification.is_isotope_label


def is_indexed(rule: Rule) -> bool:
    return rule.modification.name == "Oxidation" and rule.site[:2] == ("M", Position.ANYWHERE)


def takes_side_chain(end: Rule) -> bool:
    """Pyro-carbamidomethyl is a gain to bare C, but users mean ammonia loss on top of alkylated C."""
    return bool(end.site.residue) and end.modification.mass > 0


def mass_of(modification: Modification | None) -> float:
    return modification.mass if modification else 0.0


def tag_of(modification: Modification | None) -> str:
    return f"[{modification.tag}]" if modification else ""


def atoms_in(modification: Modification | None) -> Floats:
    if modification and not modification.composition:
        return modification.mass * AVERAGE_ATOMS_PER_DALTON
    return count_atoms(modification.composition if modification else {})


def _fixed_by_place(rules: Sequence[Rule]) -> dict[str | Position, Modification]:
    """Keyed by residue, or by end of the peptide."""
    fixed: dict[str | Position, Modification] = {}
    for modification, site in rules:
        on_every_end = site.position in (Position.N_TERM, Position.C_TERM) and not site.residue
        if site.position != Position.ANYWHERE and not on_every_end:
            raise InputError(f"{modification.name} cannot be fixed on some termini only; make it variable")
        place = site.residue or site.position
        if fixed.setdefault(place, modification) != modification:
            raise InputError(
                f"{fixed[place].name} and {modification.name} are both fixed on one site; choose one"
            )
    return fixed
