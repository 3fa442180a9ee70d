"""What a peptide's sequence says, before any spectrum: where it may carry a glycan, and how likely it is."""

from math import log

import numpy as np

from ionsearch.chemistry.glycans import Linkage
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Record
from ionsearch.core.kernels import device
from ionsearch.database.digest import Peptides, plain_start
from ionsearch.database.proteome import PROLINE, Mark, extend_hash
from ionsearch.database.rows import row_length, row_start

SERINE, THREONINE, CYSTEINE, ASPARTATE, GLUTAMATE = (RESIDUES.index(letter) for letter in "STCDE")
# All of these are guesses.
MISSED_CLEAVAGE_PRIOR = log(0.25)
BEFORE_ACID_PRIOR = log(0.7)  # enzymes often miss a site before D or E
OXIDATION_PRIOR = log(0.2)
RAGGED_END_PRIOR = log(0.05)
NXS_PRIOR, NXC_PRIOR = log(0.5), log(0.03)  # against N-X-T, the sequon that is most often used


@device
def find_sites(draft: Record, peptides: Peptides) -> int:
    """Note them in a LEADER record, and count them."""
    start, origin, count = row_start(draft.row), plain_start(peptides, draft.row), 0
    draft.sites = 0
    for place in range(row_length(draft.row)):
        if draft.linkage == Linkage.N:
            is_site = peptides.marks[origin + place] & Mark.SEQUON != 0
        else:
            is_site = peptides.text[start + place] == SERINE or peptides.text[start + place] == THREONINE
        draft.sites |= is_site << place
        count += is_site
    return count


@device
def describe_peptide(draft: Record, peptides: Peptides, prior: float) -> None:
    """Fill in the rest of the record. `prior` is that of the precursor."""
    start, origin, length = row_start(draft.row), plain_start(peptides, draft.row), row_length(draft.row)
    draft.peptide_hash = draft.missed_cleavages = draft.variable_mods = draft.marks = 0
    site_prior = -np.inf if draft.linkage == Linkage.N else 0.0
    for place in range(length):
        letter, mark = peptides.text[origin + place], peptides.marks[origin + place]
        draft.peptide_hash = extend_hash(draft.peptide_hash, letter)
        draft.marks |= mark
        draft.variable_mods += peptides.text[start + place] >= len(RESIDUES)
        if place and mark & Mark.CUT_BEFORE and letter != PROLINE:
            draft.missed_cleavages += 1
            prior += BEFORE_ACID_PRIOR if letter in (ASPARTATE, GLUTAMATE) else MISSED_CLEAVAGE_PRIOR
        if mark & Mark.SEQUON:
            third = peptides.text[_in_target(peptides, origin + place) + 2]
            own = NXS_PRIOR if third == SERINE else NXC_PRIOR if third == CYSTEINE else 0.0
            site_prior = max(site_prior, own)
    starts_well = peptides.marks[origin] & (Mark.CUT_BEFORE | Mark.PROTEIN_START) != 0
    ends_well = peptides.marks[origin + length - 1] & Mark.CUT_AFTER != 0
    prior += RAGGED_END_PRIOR * (not (starts_well and ends_well))
    draft.prior = prior + site_prior + OXIDATION_PRIOR * draft.variable_mods


@device
def _in_target(peptides: Peptides, place: int) -> int:
    """Where a residue stands in the targets. A decoy reverses the inside of each piece between cuts."""
    marks, opening = peptides.marks, Mark.CUT_BEFORE | Mark.PROTEIN_START
    if not marks[place] & Mark.DECOY:
        return place
    first, last = place, place
    while not marks[first] & opening:
        first -= 1
    while not marks[last + 1] & opening:
        last += 1
    return (first + last - place if first < place < last else place) - len(marks) // 2
