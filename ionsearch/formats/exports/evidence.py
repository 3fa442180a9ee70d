"""Where each peptide stands in each of its proteins."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteome import BREAK, Mark
from ionsearch.formats.exports import Exportable

_LETTERS = np.full(256, "X")
_LETTERS[[*range(len(RESIDUES)), BREAK]] = [*RESIDUES, "-"]


class Place(NamedTuple):
    start: int | None = None  # the first and the last residue, counted from 1
    end: int | None = None
    pre: str | None = None  # the residues beside it, or - at an end of the protein
    post: str | None = None


class Evidence:
    """Of a peptide that a protein holds twice, the first place with the most of the enzyme's cuts is kept."""

    def __init__(self, exportable: Exportable, psms: pl.DataFrame) -> None:
        self._places: dict[tuple[str, str], Place] = {}
        proteome, windows = exportable.proteome, exportable.known.windows
        if proteome is None or psms.is_empty():
            return
        peptides = psms["peptide"].unique()
        peptide, entry, start = find_occurrences(peptides.to_list(), proteome)
        length = peptides.str.len_bytes().to_numpy().astype(np.int64)[peptide]
        first = proteome.offsets[entry] + start
        cuts = sum(proteome.marks[at] & Mark.CUT_BEFORE.value for at in (first, first + length))
        # A variant's window is an entry of its own, which begins somewhere inside its protein.
        offsets = np.zeros(len(proteome.names), np.int64)
        offsets[len(offsets) - len(windows) :] = [window.offset for window in windows]
        target = entry % len(offsets)
        start = start + offsets[target]
        found = pl.DataFrame(
            {
                "peptide": peptides[peptide],
                "entry": entry,
                "start": start + 1,
                "end": start + length,
                "pre": _LETTERS[proteome.text[first - 1]],  # the text ends in a BREAK, so -1 is one too
                "post": _LETTERS[proteome.text[first + length]],
            }
        )
        order = np.lexsort((-np.asarray(cuts, np.int64), target >= len(offsets) - len(windows)))
        for sequence, protein, *place in found[order].iter_rows():
            self._places.setdefault((sequence, proteome.name_of(protein)), Place(*place))

    def of(self, peptide: str, proteins: str) -> dict[str, Place]:
        """`proteins` is the column of psms.tsv."""
        return {name: self._places.get((peptide, name), Place()) for name in proteins.split(";")}
