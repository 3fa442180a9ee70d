"""The proteins to search, as the FASTA reader delivers them."""

from typing import NamedTuple


class Proteins(NamedTuple):
    """Targets only, in file order."""

    names: list[str]  # the first word of each header
    sequences: list[str]  # never empty; A to Z, and * where one stands inside
    descriptions: list[str]  # the rest of each header
    contaminants: frozenset[str] = frozenset()  # names that came from a file of contaminants
