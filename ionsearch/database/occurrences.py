"""Find every protein that holds a peptide, whatever its ends, with I and L as one."""

from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bytes, Int64s, offsets_of, take_ranges
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import ISOLEUCINE, LEUCINE, Proteome, encode

SEED_LENGTH = 7  # the default --min-length; it bears on speed only
BITS_PER_RESIDUE = 5


class Occurrences(NamedTuple):
    """One entry for each place where a peptide stands, in the order of the proteins."""

    peptide: Int64s
    protein: Int64s  # as Proteome.name_of takes it
    start: Int64s  # from 0


def find_occurrences(peptides: list[str], proteome: Proteome) -> Occurrences:
    lengths = np.array([len(peptide) for peptide in peptides], np.int64)
    seed_length = int(lengths.min(initial=SEED_LENGTH))
    slot_bits = max(16, len(peptides).bit_length() + 4)
    found = _find(proteome.text, encode(peptides), offsets_of(lengths + 1), seed_length, slot_bits)
    peptide, place = np.array(found, np.int64).reshape(-1, 2).T
    protein = np.searchsorted(proteome.offsets, place, side="right") - 1
    return Occurrences(peptide, protein, place - proteome.offsets[protein])


def find_occurrences_in(proteins: Int64s, peptides: list[str], proteome: Proteome) -> Occurrences:
    """Look in these proteins only, which is far quicker where they are few."""
    places, offsets = take_ranges(proteome.offsets, proteins)
    found = find_occurrences(peptides, proteome._replace(text=proteome.text[places], offsets=offsets))
    return found._replace(protein=proteins[found.protein])


@kernel
def _find(
    text: Bytes, peptides: Bytes, offsets: Int64s, seed_length: int, slot_bits: int
) -> list[tuple[int, int]]:
    """(peptide, place in the text), by looking up each stretch of text among the peptides' first residues."""
    first_in_slot = np.full(1 << slot_bits, -1, np.int32)
    next_in_slot = np.empty(len(offsets) - 1, np.int32)
    for peptide in range(len(next_in_slot)):
        seed = 0
        for residue in peptides[offsets[peptide] : offsets[peptide] + seed_length]:
            seed = _roll(seed, residue, seed_length)
        slot = _slot(seed, slot_bits)
        next_in_slot[peptide], first_in_slot[slot] = first_in_slot[slot], peptide

    found = []
    seed = 0
    for last in range(len(text)):
        seed = _roll(seed, text[last], seed_length)
        start = last + 1 - seed_length
        other = first_in_slot[_slot(seed, slot_bits)] if start >= 0 else -1
        while other >= 0:
            if _stands_at(text, start, peptides[offsets[other] : offsets[other + 1] - 1]):
                found.append((other, start))
            other = next_in_slot[other]
    return found


@device
def _as_leucine(residue: int) -> int:
    return LEUCINE if residue == ISOLEUCINE else residue


@device
def _roll(seed: int, residue: int, seed_length: int) -> int:
    shifted = seed << BITS_PER_RESIDUE | _as_leucine(residue) % (1 << BITS_PER_RESIDUE)
    return shifted & ((1 << BITS_PER_RESIDUE * seed_length) - 1)


@device
def _slot(seed: int, slot_bits: int) -> int:
    return (seed * 0x2545F4914F6CDD1D >> (64 - slot_bits)) & ((1 << slot_bits) - 1)


@device
def _stands_at(text: Bytes, start: int, peptide: Bytes) -> bool:
    # The text ends in a BREAK, which equals no residue, so this cannot run past it.
    for place in range(len(peptide)):
        if _as_leucine(text[start + place]) != _as_leucine(peptide[place]):
            return False
    return True
