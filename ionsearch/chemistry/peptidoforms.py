"""Modified peptides, as flat arrays for kernels and models."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bytes, Doubles, Floats, Int64s, take_ranges

ATOMS = ("C", "H", "N", "O", "S", "P", "other")
AVERAGE_ATOMS_PER_DALTON = np.array([4.94, 7.76, 1.36, 1.48, 0.04, 0, 0], np.float32) / 111.1  # averagine


class Peptidoforms(NamedTuple):
    """Peptidoform i owns residues offsets[i]:offsets[i + 1]. A terminus counts with its residue."""

    residue: Bytes  # place in RESIDUES
    shift: Doubles  # mass of all that modifies the residue, fixed modifications too
    atoms: Floats  # [residue, ATOMS]: the composition of that mass
    offsets: Int64s

    def take(self, chosen: Int64s) -> "Peptidoforms":
        places, offsets = take_ranges(self.offsets, chosen)
        return Peptidoforms(self.residue[places], self.shift[places], self.atoms[places], offsets)


def count_atoms(composition: Mapping[str, int]) -> Floats:
    """As a row of Peptidoforms.atoms. A heavy isotope counts as its element."""
    atoms = np.zeros(len(ATOMS), np.float32)
    for symbol, count in composition.items():
        element = re.sub(r"^\d+", "", symbol)
        atoms[ATOMS.index(element if element in ATOMS else "other")] += count
    return atoms
