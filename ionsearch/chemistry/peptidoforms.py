"""Modified peptides, as flat arrays for kernels and models."""

from typing import NamedTuple

from ionsearch.arrays import Bytes, Doubles, Int64s


class Peptidoforms(NamedTuple):
    """Peptidoform i owns residues offsets[i]:offsets[i + 1]."""

    residue: Bytes  # place in RESIDUES
    shift: Doubles  # mass of all that modifies the residue; a terminus counts with its residue
    offsets: Int64s
