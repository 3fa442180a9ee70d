"""The proteins to search, as their readers deliver them."""

from collections.abc import Mapping
from typing import NamedTuple

from ionsearch.chemistry.unimod import Position


class Feature(NamedTuple):
    """What a database knows of the residues start:end, counted from 0: a variant or a modification."""

    start: int
    end: int
    replacement: str = ""  # of a variant; * is a stop
    modification: str = ""  # as the database names it
    mass: float = 0.0  # of that modification, if the database defines it
    position: Position = Position.ANYWHERE  # likewise


class Proteins(NamedTuple):
    """Targets only, in file order."""

    names: list[str]  # the first word of each header
    sequences: list[str]  # never empty; A to Z, and * where one stands inside
    descriptions: list[str]  # the rest of each header
    contaminants: frozenset[str] = frozenset()  # names that came from a file of contaminants
    features: Mapping[int, tuple[Feature, ...]] = {}  # by protein
    files: Mapping[int, str] = {}  # where each protein with features came from


class Entry(NamedTuple):
    """One protein of a file. Its features are not yet checked against its sequence."""

    name: str
    sequence: str
    description: str
    features: tuple[Feature, ...] = ()
    line: int = 0  # of its header, in a FASTA

    @property
    def place(self) -> str:
        return f"line {self.line}, {self.name}" if self.line else self.name
