"""The proteins to search, as their readers deliver them."""

from collections.abc import Mapping
from typing import NamedTuple


class Feature(NamedTuple):
    """What a database knows of the residues start:end, counted from 0: a variant or a modification."""

    start: int
    end: int
    replacement: str = ""  # of a variant; * is a stop
    modification: str = ""  # as the database names it


class Proteins(NamedTuple):
    """Targets only, in file order."""

    names: list[str]  # the first word of each header
    sequences: list[str]  # never empty; A to Z, and * where one stands inside
    descriptions: list[str]  # the rest of each header
    contaminants: frozenset[str] = frozenset()  # names that came from a file of contaminants
    features: Mapping[int, tuple[Feature, ...]] = {}  # by protein


class Entry(NamedTuple):
    """One protein of a file. Its features are not yet checked against its sequence."""

    name: str
    sequence: str
    description: str
    features: tuple[Feature, ...] = ()
