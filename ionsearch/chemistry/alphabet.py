"""The residues of a search: each amino acid with its fixed modification, and each variable form."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.unimod import Modification, Position, Rule
from ionsearch.core.arrays import Bytes, Doubles
from ionsearch.core.errors import InputError

MAX_LETTERS = 250  # a letter is one byte, and a few values mark other things


class Letter(NamedTuple):
    residue: str
    side_chain: Modification | None = None
    terminal: Modification | None = None  # a variable one, which replaces a fixed one of that end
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
    everywhere: int  # the later codes stand only where a database annotates them


class Alphabet:
    """On any one site, a variable modification replaces the fixed one."""

    def __init__(
        self, fixed: Sequence[Rule], variable: Sequence[Rule], annotated: Sequence[Rule] = ()
    ) -> None:
        self.fixed = _fixed_by_place(fixed)
        self.n_term = self.fixed.get(Position.N_TERM)
        self.c_term = self.fixed.get(Position.C_TERM)
        self.letters = [Letter(residue, self.fixed.get(residue)) for residue in RESIDUES]
        self.letters += [form for plain in self.letters for form in self._variable_forms(plain, variable)]
        everywhere = len(self.letters)
        self.annotated = {
            (entry.name, site): code for code, (entry, site) in enumerate(annotated, everywhere)
        }
        self.letters += map(self._annotated_form, annotated)
        if len(self.letters) > MAX_LETTERS:
            raise InputError("too many variable modifications; leave the rare ones to the open search")
        self.table = LetterTable(
            mass=np.array([self._mass(letter) for letter in self.letters]),
            residue=np.array([RESIDUES.index(letter.residue) for letter in self.letters], np.uint8),
            position=np.array([letter.position for letter in self.letters], np.uint8),
            variable_count=np.array([letter.variable_count for letter in self.letters], np.uint8),
            n_term=mass_of(self.n_term),
            c_term=mass_of(self.c_term),
            everywhere=everywhere,
        )

    def fixed_at_end(self, position: Position) -> Modification | None:
        return self.n_term if position.at_n_term else self.c_term if position.at_c_term else None

    def _mass(self, letter: Letter) -> float:
        terminal = mass_of(letter.terminal) - mass_of(self.fixed_at_end(letter.position))
        return RESIDUE_MASSES[RESIDUES.index(letter.residue)] + mass_of(letter.side_chain) + terminal

    def _annotated_form(self, rule: Rule) -> Letter:
        entry, (residue, position, *_) = rule
        if position == Position.ANYWHERE:
            return Letter(residue, entry, variable_count=1)
        return Letter(residue, self.fixed.get(residue), entry, position, variable_count=1)

    def _variable_forms(self, plain: Letter, variable: Sequence[Rule]) -> list[Letter]:
        rules = [rule for rule in variable if rule.site.residue in ("", plain.residue)]
        sides = [rule for rule in rules if rule.site.position == Position.ANYWHERE]
        ends = [rule for rule in rules if rule.site.position != Position.ANYWHERE]
        for rule in rules:
            if rule.modification == (
                plain.side_chain if rule in sides else self.fixed_at_end(rule.site.position)
            ):
                raise InputError(
                    f"{rule.modification.name} is both fixed and variable on one site; choose one"
                )
        return [
            Letter(
                residue=plain.residue,
                side_chain=side.modification if side else None if takes_side_chain(end) else plain.side_chain,
                terminal=end.modification if end else None,
                position=end.site.position if end else Position.ANYWHERE,
                variable_count=bool(side) + bool(end),
            )
            for side, end in product([None, *sides], [None, *ends])
            if side or end
        ]


def takes_side_chain(end: Rule | None) -> bool:
    """Pyro-carbamidomethyl is a gain to bare C, but users mean ammonia loss on top of alkylated C."""
    return end is not None and bool(end.site.residue) and end.modification.mass > 0


def mass_of(modification: Modification | None) -> float:
    return modification.mass if modification else 0.0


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
