"""One peptide's fragments against one spectrum, with a shift on any residue."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import LetterTable
from ionsearch.chemistry.masses import PROTON, WATER
from ionsearch.core.arrays import Bytes, Doubles, Record
from ionsearch.core.kernels import device
from ionsearch.database.rows import MAX_LENGTH
from ionsearch.matching.scoring.evidence import Finder, cleavage_evidence, find_ion, find_with_loss


class Ladder(NamedTuple):
    """Cleavage i follows residue i."""

    b_mass: Doubles
    y_mass: Doubles
    b_weight: Doubles
    y_weight: Doubles
    site_evidence: Doubles  # of the whole peptide, with the shift being tried on residue i
    site_score: Doubles  # of the best explanation so far that puts a shift on residue i


def new_ladder() -> Ladder:
    return Ladder(*np.empty((len(Ladder._fields), MAX_LENGTH)))


@device
def climb(ladder: Ladder, finder: Finder, match: Record, text: Bytes, letters: LetterTable) -> float:
    """Look up the ions of the peptide before any explanation is tried, and return their evidence."""
    prefix = letters.n_term
    for place in range(match.length):
        prefix += letters.mass[text[match.start + place]] + (place == match.second_site) * match.second_shift
        ladder.b_mass[place], ladder.site_score[place] = prefix + PROTON, -np.inf
    mass, evidence = prefix + letters.c_term + WATER, 0.0
    match.expected_mass = mass - match.second_shift
    for cut in range(match.length - 1):
        ladder.y_mass[cut] = mass + 2 * PROTON - ladder.b_mass[cut]
        ladder.b_weight[cut] = find_ion(finder, ladder.b_mass[cut])[1]
        ladder.y_weight[cut] = find_ion(finder, ladder.y_mass[cut])[1]
        evidence += cleavage_evidence(ladder.b_weight[cut], ladder.y_weight[cut], cut == 0)
    return evidence


@device
def try_every_site(ladder: Ladder, finder: Finder, length: int, shift: float, loss: float) -> None:
    # Moving the shift one residue right changes one cleavage only, so a running sum tries every site.
    on_first_residue = gain = ladder.site_evidence[0] = 0.0
    for cut in range(length - 1):
        shifted_b = find_with_loss(finder, ladder.b_mass[cut] + shift, loss)[1]
        shifted_y = find_with_loss(finder, ladder.y_mass[cut] + shift, loss)[1]
        after_site = cleavage_evidence(shifted_b, ladder.y_weight[cut], cut == 0)
        on_first_residue += after_site
        gain += cleavage_evidence(ladder.b_weight[cut], shifted_y, cut == 0) - after_site
        ladder.site_evidence[cut + 1] = gain
    for site in range(length):
        ladder.site_evidence[site] += on_first_residue


@device
def truncated_evidence(ladder: Ladder, finder: Finder, length: int, first: int, lost: float) -> float:
    """Of the peptide from residue `first` on, which weighs `lost` less."""
    evidence = 0.0
    for cut in range(first, length - 1):
        b_weight = find_ion(finder, ladder.b_mass[cut] - lost)[1]
        evidence += cleavage_evidence(b_weight, ladder.y_weight[cut], cut == first)
    return evidence
