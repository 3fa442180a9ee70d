"""Modifications, and the places where they may sit."""

import difflib
import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.errors import InputError


class Position(IntEnum):
    ANYWHERE = 0
    N_TERM = 1
    C_TERM = 2
    PROTEIN_N_TERM = 3
    PROTEIN_C_TERM = 4

    @property
    def at_n_term(self) -> bool:
        return self in (Position.N_TERM, Position.PROTEIN_N_TERM)

    @property
    def at_c_term(self) -> bool:
        return self in (Position.C_TERM, Position.PROTEIN_C_TERM)


class Site(NamedTuple):
    residue: str  # empty for the terminal group of any residue
    position: Position = Position.ANYWHERE
    classification: str = ""
    common: bool = False  # on the short list that Unimod's curators show by default
    losses: tuple[float, ...] = ()  # neutral losses from fragments that hold it


class Modification(NamedTuple):
    name: str
    accession: int
    mass: float
    composition: dict[str, int]  # atoms gained or lost, with isotopes as "13C"
    sites: tuple[Site, ...]
    description: str = ""


class Rule(NamedTuple):
    """A modification that the user expects, and where."""

    modification: Modification
    site: Site


class Unimod:
    def __init__(self, modifications: Iterable[Modification]) -> None:
        self.modifications = list(modifications)
        self._by_name = {entry.name.lower(): entry for entry in self.modifications}
        self._by_name |= {f"unimod:{entry.accession}": entry for entry in self.modifications}

    def get(self, name: str) -> Modification | None:
        return self._by_name.get(name.strip().lower())

    def __getitem__(self, name: str) -> Modification:
        if found := self.get(name):
            return found
        near = difflib.get_close_matches(name.lower(), self._by_name, n=1, cutoff=0.5)
        cure = f'; did you mean "{self._by_name[near[0]].name}"?' if near else ""
        raise InputError(f'Unimod has no modification "{name}"{cure}')

    def rules(self, specifications: Iterable[str]) -> list[Rule]:
        """Read the likes of Oxidation@M, Phospho@STY, Acetyl@Protein N-term and Gln->pyro-Glu@N-term Q."""
        rules: dict[tuple[str, Site], Rule] = {}
        for text in specifications:
            name, _, place = text.rpartition("@")
            found = re.fullmatch(rf"(?:(PROTEIN[ -])?([NC])-?TERM ?)?([{RESIDUES}]*)", place.strip().upper())
            if not name or not found or not found[0]:
                raise InputError(
                    f'"{text}" does not say what sits where; write it as Oxidation@M, Phospho@STY, '
                    'Acetyl@N-term or "Acetyl@Protein N-term"'
                )
            in_protein, end, residues = found.groups()
            position = Position[f"{'PROTEIN_' * bool(in_protein)}{end}_TERM"] if end else Position.ANYWHERE
            for residue in residues or [""]:
                site = Site(residue, position)
                rules[self[name].name, site] = Rule(self[name], site)
        return list(rules.values())
