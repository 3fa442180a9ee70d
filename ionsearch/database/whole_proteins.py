"""Undigested proteins with their decoys, indexed by the fragments of their ends and by their 4-mers."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Bytes, Doubles, Int32s, Int64s
from ionsearch.core.kernels import device, kernel, map_in_threads
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import ISOLEUCINE, LEUCINE, METHIONINE, Proteome, build_proteome, extend_hash

KEPT_AT_START = 2  # these decide whether a protein loses its methionine, so a decoy keeps them
NO_MASS = 1e6  # of a letter that is no residue, so that no proteoform can hold one
BIN_WIDTH, HEAVIEST_FRAGMENT = 0.02, 15_000.0  # daltons; heavier fragments are few, and often a dalton off
TAG_LENGTH, TAG_BASE = 4, len(RESIDUES)


class Lists(NamedTuple):
    """Key k owns values[offsets[k]:offsets[k + 1]]."""

    offsets: Int64s
    values: Int32s


class ProteinIndex(NamedTuple):
    text: Bytes
    offsets: Int64s  # of the proteins and then their decoys, as in Proteome
    masses: Doubles  # of each letter code, with its fixed modification
    protein_masses: Doubles  # of the residues, less any first methionine
    by_prefix: Lists  # proteins, by the bin of each sum of their first residues, less any first methionine
    by_suffix: Lists
    by_tag: Lists  # places in the text, by the 4-mer that starts there


def shuffled_proteome(proteins: Proteins, beside: np.ndarray) -> Proteome:
    """A reversed decoy would share its target's ladders, one mass shift away, so these are shuffled.

    `beside` is empty, or has a value for each place of the text; its second half follows the decoys.
    """
    proteome = build_proteome(proteins, find_enzyme("none"))
    targets, decoys = np.split(proteome.text, 2)
    decoys[:] = targets
    _shuffle(proteome.text, beside, proteome.offsets[len(proteins.names) :])
    return proteome


@kernel
def _shuffle(text: Bytes, beside: np.ndarray, offsets: Int64s) -> None:
    """Each sequence seeds its own shuffle, so equal proteins get equal decoys."""
    for protein in range(len(offsets) - 1):
        first, end, state = offsets[protein] + KEPT_AT_START, offsets[protein + 1] - 1, 0
        for place in range(offsets[protein], end):
            state = extend_hash(state, text[place])
        for place in range(end - 1, first, -1):
            state = extend_hash(state, 0)
            other = first + (state >> 8) % (place + 1 - first)
            text[place], text[other] = text[other], text[place]
            if len(beside):
                beside[place], beside[other] = beside[other], beside[place]


def index_proteins(proteome: Proteome, residue_masses: Doubles, threads: int) -> ProteinIndex:
    masses = np.full(256, NO_MASS)
    masses[: len(RESIDUES)] = residue_masses
    text, offsets = proteome.text, proteome.offsets
    tasks = [
        lambda: _list_tags(text),
        lambda: _list_fragments(text, offsets, masses, 1),
        lambda: _list_fragments(text, offsets, masses, -1),
    ]
    by_tag, by_prefix, by_suffix = map_in_threads(lambda task: task(), tasks, threads)
    return ProteinIndex(
        text, offsets, masses, _sum_residues(text, offsets, masses), by_prefix, by_suffix, by_tag
    )


@kernel
def _sum_residues(text: Bytes, offsets: Int64s, masses: Doubles) -> Doubles:
    sums = np.zeros(len(offsets) - 1)
    for protein in range(len(sums)):
        for place in range(
            offsets[protein] + (text[offsets[protein]] == METHIONINE), offsets[protein + 1] - 1
        ):
            sums[protein] += masses[text[place]]
    return sums


@device
def as_tag_letter(residue: int) -> int:
    return LEUCINE if residue == ISOLEUCINE else residue


@device
def _file(lists: Lists, key: int, value: int) -> None:
    """Count it, or once there is room put it in. Each offset moves up by one list as that fills."""
    if len(lists.values):
        lists.values[lists.offsets[key + 1]] = value
        lists.offsets[key + 1] += 1
    else:
        lists.offsets[key + 2] += 1


@device
def _accumulate(offsets: Int64s) -> int:
    for key in range(1, len(offsets)):
        offsets[key] += offsets[key - 1]
    return max(offsets[-1], 1)


@kernel
def _list_fragments(text: Bytes, offsets: Int64s, masses: Doubles, step: int) -> Lists:
    lists = Lists(np.zeros(int(HEAVIEST_FRAGMENT / BIN_WIDTH) + 3, np.int64), np.empty(0, np.int32))
    for is_counting in (True, False):
        for protein in range(len(offsets) - 1):
            first, last = offsets[protein] + (text[offsets[protein]] == METHIONINE), offsets[protein + 1] - 2
            mass = 0.0
            for place in range(first, last) if step > 0 else range(last, first, -1):
                mass += masses[text[place]]
                if mass >= HEAVIEST_FRAGMENT:
                    break
                _file(lists, int(mass / BIN_WIDTH), protein)
        if is_counting:
            lists = Lists(lists.offsets, np.empty(_accumulate(lists.offsets), np.int32))
    return lists


@kernel
def _list_tags(text: Bytes) -> Lists:
    tags = TAG_BASE**TAG_LENGTH
    lists = Lists(np.zeros(tags + 2, np.int64), np.empty(0, np.int32))
    for is_counting in (True, False):
        tag = length = 0
        for place, letter in enumerate(text):
            length = length + 1 if letter < TAG_BASE else 0
            tag = (tag * TAG_BASE + as_tag_letter(letter) % TAG_BASE) % tags
            if length >= TAG_LENGTH:
                _file(lists, tag, place + 1 - TAG_LENGTH)
        if is_counting:
            lists = Lists(lists.offsets, np.empty(_accumulate(lists.offsets), np.int32))
    return lists
