"""The glycans that `--glycans` names."""

from ionsearch.chemistry.biosynthesis import n_glycans, o_glycans
from ionsearch.chemistry.glycans import GlycanLists
from ionsearch.core.journal import Journal


def read_glycans(text: str, journal: Journal) -> GlycanLists:
    kinds = text.lower().split(",")
    return GlycanLists(n_glycans() if "n" in kinds else (), o_glycans() if "o" in kinds else ())
