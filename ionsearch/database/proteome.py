"""All proteins as one text of residue codes, followed by its decoy twin."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Bools, Bytes, Int64s, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.database.enzymes import Enzyme
from ionsearch.database.proteins import Proteins

DECOY_PREFIX = "rev_"
BREAK = 255  # follows each protein, and stands for a stop inside one
UNKNOWN = 254  # B, X and Z, which have no one mass
ISOLEUCINE, LEUCINE, METHIONINE, PROLINE = (RESIDUES.index(letter) for letter in "ILMP")

CODES = np.full(256, UNKNOWN, np.uint8)
CODES[list(f"{RESIDUES}\n".encode())] = [*range(len(RESIDUES)), BREAK]
CODES[list(b"J*")] = LEUCINE, BREAK  # J is I or L, which weigh the same


class Mark(IntEnum):
    """Bits that describe a place in the text."""

    CUT_BEFORE = 1  # the enzyme cuts here, or a protein starts or ends
    PROTEIN_START = 2  # the first residue, and the one after an initiator methionine
    PROTEIN_END = 4
    DECOY = 8
    CUT_AFTER = 16
    VARIANT = 32  # a known variant changes this residue or the next to it
    ANNOTATED = 64  # it carries an annotated modification
    SEQUON = 128  # it may carry an N-glycan; set only in a search for those


class Proteome(NamedTuple):
    """Protein i starts at offsets[i], and its decoy at offsets[i + len(names)]."""

    names: list[str]
    text: Bytes
    marks: Bytes
    offsets: Int64s
    descriptions: list[str]
    contaminants: frozenset[str]

    def name_of(self, protein: int) -> str:
        is_decoy, target = divmod(protein, len(self.names))
        return DECOY_PREFIX * is_decoy + self.names[target]


def encode(sequences: list[str]) -> Bytes:
    """Residue codes, with a BREAK after each sequence."""
    return CODES[np.frombuffer(_joined(sequences), np.uint8)]


def _joined(sequences: list[str]) -> bytes:
    return "\n".join([*sequences, ""]).encode("ascii", "replace")


def build_proteome(proteins: Proteins, enzyme: Enzyme) -> Proteome:
    letters = _joined(proteins.sequences)
    targets = CODES[np.frombuffer(letters, np.uint8)]
    marks = _mark(targets, enzyme.sites(letters))
    return Proteome(
        names=proteins.names,
        text=with_decoy(targets, marks),
        marks=np.concatenate([marks, marks | np.uint8(Mark.DECOY)]),
        offsets=offsets_of([len(sequence) + 1 for sequence in proteins.sequences] * 2),
        descriptions=proteins.descriptions,
        contaminants=proteins.contaminants,
    )


def with_decoy(values: Bytes, marks: Bytes) -> Bytes:
    """A value for each place of the targets, followed by the same values where the decoy puts them."""
    return np.concatenate([values, _reverse_between_cuts(values, marks)])


def sequon_marks(proteome: Proteome) -> Bytes:
    """On the N of each N-X-S/T/C. Reversing breaks that motif, so a decoy's N keeps its target's mark."""
    size = len(proteome.text) // 2
    text = np.r_[proteome.text[:size], np.full(2, BREAK, np.uint8)]
    is_sequon = (text[:-2] == RESIDUES.index("N")) & (text[1:-1] != PROLINE) & (text[1:-1] != BREAK)
    is_sequon &= np.isin(text[2:], [RESIDUES.index(letter) for letter in "STC"])
    return with_decoy(is_sequon * np.uint8(Mark.SEQUON), proteome.marks[:size])


@device
def extend_hash(value: int, letter: int) -> int:
    """Hash a sequence one letter at a time, from 0. I and L weigh the same, so they hash the same."""
    mixed = np.uint64(value + (LEUCINE if letter == ISOLEUCINE else letter) + 1) * np.uint64(
        0x9E3779B97F4A7C15
    )
    return np.int64(mixed ^ (mixed >> np.uint64(32)))  # type: ignore[return-value]


@kernel
def _mark(text: Bytes, is_site: Bools) -> Bytes:
    marks = np.zeros(len(text), np.uint8)
    previous = BREAK
    for place in range(len(text)):
        residue = text[place]
        if is_site[place] or previous == BREAK or residue == BREAK:
            marks[place] |= Mark.CUT_BEFORE.value
            marks[place - 1] |= Mark.CUT_AFTER.value
        if previous == BREAK or (previous == METHIONINE and text[place - 2] == BREAK):
            marks[place] |= Mark.PROTEIN_START.value
        if residue == BREAK:
            marks[place - 1] |= Mark.PROTEIN_END.value
        previous = residue
    return marks


@kernel
def _reverse_between_cuts(text: Bytes, marks: Bytes) -> Bytes:
    """The decoy text. Each piece keeps its end residues: K|PEPTIDER| gives K|PEDITPER|.

    Decoy peptides then have the masses, ends and missed cleavages of the targets, and overlap as they do.
    """
    decoy = text.copy()
    first = 0
    for place in range(1, len(text)):
        if marks[place] & (Mark.CUT_BEFORE | Mark.PROTEIN_START):
            for inner in range(first + 1, place - 1):
                decoy[inner] = text[first + place - 1 - inner]
            first = place
    return decoy
