"""Every tag that a peptide may start or end with, and the few masses that they share."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    ELEMENTS,
    PROTON,
    RESIDUE_MASSES,
    RESIDUES,
    WATER,
)
from ionsearch.core.arrays import Doubles, Int32s, Int64s, offsets_of

TAG_LETTERS = "ACDEFGHKLMNPQRSTVWYm"  # I is read as L, and m is oxidised M
LETTERS = len(TAG_LETTERS)
PREFIX_LENGTH = 3
SUFFIX_LENGTH = 4
SLOTS_PER_DA = 64  # a guess, which bears on speed only
PLAIN_LETTER_MASSES = np.array(
    [
        RESIDUE_MASSES[RESIDUES.index(letter.upper())] + ELEMENTS["O"] * (letter == "m")
        for letter in TAG_LETTERS
    ]
)


class TagEnd(NamedTuple):
    """The tags of one end, read from the terminus inwards.

    A path is the start of a tag, as a base-20 number whose first digit is a place in `first_letters`.
    A node is a cleavage after `depth` + 1 residues; all paths of that length and mass share it.
    """

    length: int
    first_letters: Int64s
    node: Int32s  # [depth, path]
    node_offsets: Int64s  # by depth
    node_mass: Doubles  # m/z of the end's own ion: b for a prefix, y for a suffix
    last_node_from: Int32s  # [mass * SLOTS_PER_DA]: the first node of the last depth that is no lighter
    satellite_loss: float  # what that ion most often loses


class TagSpace(NamedTuple):
    letter_masses: Doubles
    prefix: TagEnd
    suffix: TagEnd


def tag_space(
    letter_masses: Doubles, n_term: float = 0.0, c_term: float = 0.0, last_letters: str = "KR"
) -> TagSpace:
    """The masses include fixed modifications and labels; `n_term` and `c_term` are fixed terminal shifts."""
    masses = np.array(letter_masses, np.float64)
    last = last_letters.replace("I", "L")
    return TagSpace(
        masses,
        _tag_end(masses, PREFIX_LENGTH, TAG_LETTERS, n_term + PROTON, CARBON_MONOXIDE),
        _tag_end(masses, SUFFIX_LENGTH, last, c_term + WATER + PROTON, AMMONIA),
    )


def tag_id(letters: str) -> int:
    """The number of a tag, given from its terminus inwards."""
    return sum(TAG_LETTERS.index(letter) * LETTERS**place for place, letter in enumerate(letters[::-1]))


def paths_of(end: TagEnd, tags: Int64s) -> Int64s:
    first, rest = np.divmod(tags, LETTERS ** (end.length - 1))
    return np.searchsorted(end.first_letters, first) * LETTERS ** (end.length - 1) + rest


def _tag_end(
    letter_masses: Doubles, length: int, first: str, terminus: float, satellite_loss: float
) -> TagEnd:
    first_letters = np.array(sorted({TAG_LETTERS.index(letter) for letter in first}), np.int64)
    node = np.zeros((length, len(first_letters) * LETTERS ** (length - 1)), np.int32)
    path_mass = terminus + letter_masses[first_letters]
    levels: list[Doubles] = []
    for depth in range(length):
        if depth:
            path_mass = np.add.outer(path_mass, letter_masses).ravel()
        distinct, place = np.unique(path_mass.round(4), return_inverse=True)
        node[depth, : len(place)] = place + sum(map(len, levels))
        levels.append(distinct)
    offsets = offsets_of([len(level) for level in levels])
    slots = np.arange(int(levels[-1][-1] * SLOTS_PER_DA) + 1) / SLOTS_PER_DA
    last_node_from = (offsets[-2] + np.searchsorted(levels[-1], slots)).astype(np.int32)
    return TagEnd(
        length,
        first_letters,
        node,
        offsets,
        np.concatenate(levels),
        last_node_from,
        satellite_loss,
    )
