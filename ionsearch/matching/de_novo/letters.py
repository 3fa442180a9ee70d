"""The residues that a reading may be spelled with, and how likely each is in each place."""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES, WATER
from ionsearch.chemistry.peptidoforms import ATOMS, Peptidoforms
from ionsearch.chemistry.unimod import Rule
from ionsearch.core.arrays import Bytes, Int64s, Records
from ionsearch.core.errors import InputError
from ionsearch.database.enzymes import Enzyme
from ionsearch.matching.scoring.known_shifts import KnownShift, variable_shifts

# Percent of the residues of Swiss-Prot, rounded. L stands for I too, which no spectrum tells from it.
FREQUENCIES = {
    "A": 8.3, "C": 1.4, "D": 5.5, "E": 6.7, "F": 3.9, "G": 7.1, "H": 2.3, "K": 5.8, "L": 15.6, "M": 2.4,
    "N": 4.1, "P": 4.7, "Q": 3.9, "R": 5.5, "S": 6.6, "T": 5.4, "V": 6.9, "W": 1.1, "Y": 2.9,
}  # fmt: skip
MOST_LETTERS = 256  # each is a byte
# Guesses.
MODIFIED_PRIOR, TERMINAL_PRIOR = log(0.25), log(0.05)
MISSED_CLEAVAGE_PRIOR, RAGGED_END_PRIOR = log(0.2), log(0.02)

LETTER = np.dtype(
    [
        ("mass", np.float64),
        ("inner_prior", np.float64),  # -inf where it cannot stand
        ("first_prior", np.float64),
        ("last_prior", np.float64),
        ("residue", np.int64),
        ("is_variable", np.int64),
    ]
)


class Letters(NamedTuple):
    records: Records
    shifts: list[KnownShift | None]  # the variable modification of each
    alphabet: Alphabet
    max_variable_mods: int

    @property
    def y_offset(self) -> float:
        """What a y ion and a whole peptide hold beside their residues, but for the N-terminus."""
        return WATER + self.alphabet.table.c_term

    def peptidoforms(self, letters: Bytes, offsets: Int64s, with_labels: bool = True) -> Peptidoforms:
        """Without their atoms. The intensity model would take an isotope label for a modification."""
        residue = self.records["residue"][letters].astype(np.uint8)
        shift = self.records["mass"][letters] - RESIDUE_MASSES[residue]
        shift -= 0 if with_labels else self.alphabet.label_masses[residue]
        shift[offsets[:-1]] += self.alphabet.table.n_term
        shift[offsets[1:] - 1] += self.alphabet.table.c_term
        return Peptidoforms(residue, shift, np.zeros((len(letters), len(ATOMS)), np.float32), offsets)

    def spell(self, letters: Sequence[int]) -> tuple[str, str]:
        """The peptide and its ProForma."""
        codes = self.records["residue"][list(letters)].tolist()
        spelling = self.alphabet.spelling(codes)
        for site, letter in enumerate(letters):
            if known := self.shifts[letter]:
                known.put(spelling, site, f"[{known.tag(0)}]")
        return "".join(RESIDUES[code] for code in codes), str(spelling)


def letters_of(alphabet: Alphabet, variable: Sequence[Rule], most: int, enzyme: Enzyme, ends: int) -> Letters:
    """`ends` is how many of a peptide's ends must be the enzyme's."""
    lasts, firsts = (
        "".join(cut.residues for cut in enzyme.cuts if cut.is_after == side) for side in (True, False)
    )
    ragged = {2: RAGGED_END_PRIOR, 1: RAGGED_END_PRIOR / 2, 0: 0.0}[ends] if not (lasts and firsts) else 0.0
    options: list[tuple[str, KnownShift | None]] = [(residue, None) for residue in FREQUENCIES]
    for known in variable_shifts(variable if most else (), alphabet):
        own = known.site.residue.replace("I", "L")
        options += [(residue, known) for residue in FREQUENCIES if own in ("", residue)]
    if len(options) > MOST_LETTERS:
        raise InputError("too many variable modifications to read de novo; give fewer, above all of termini")

    def at_end(residue: str, sites: str) -> float:
        share = sum(FREQUENCIES.get(site, 0) for site in set(sites)) / 100
        return 0.0 if not share else -log(share) if residue in sites else ragged

    rows = []
    for residue, shift in options:
        code, prior = RESIDUES.index(residue), log(FREQUENCIES[residue] / 100)
        at_n_term, at_c_term = (
            (shift.site.position.at_n_term, shift.site.position.at_c_term) if shift else (False, False)
        )
        prior += 0.0 if not shift else TERMINAL_PRIOR if at_n_term or at_c_term else MODIFIED_PRIOR
        missed = MISSED_CLEAVAGE_PRIOR * (residue in lasts + firsts)
        inner = -np.inf if at_n_term or at_c_term else prior + missed
        first = -np.inf if at_c_term else prior + at_end(residue, firsts) + missed * (residue in lasts)
        last = -np.inf if at_n_term else prior + at_end(residue, lasts)
        rows.append(
            (alphabet.table.mass[code] + (shift.shift if shift else 0), inner, first, last, code, bool(shift))
        )
    return Letters(np.array(rows, LETTER), [shift for _, shift in options], alphabet, most)
