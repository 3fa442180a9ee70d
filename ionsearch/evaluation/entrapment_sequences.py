"""Proteins that cannot be in the sample, hidden among those that can."""

import sys
import zlib
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Bools, Bytes, Int64s
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import kernel
from ionsearch.database.digest import Digest, DigestRules, NoPeptidesError
from ionsearch.database.enzymes import Enzyme
from ionsearch.database.occurrences import find_occurrences, find_occurrences_in
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Mark, Proteome, build_proteome, extend_hash
from ionsearch.database.rows import LENGTH_BITS, MAX_LENGTH, MAX_TEXT
from ionsearch.database.whole_proteins import KEPT_AT_START

ENTRAPMENT_PREFIX = "trap_"


class Entrapment(NamedTuple):
    proteins: Proteins
    ratio: float  # entrapment peptides to each real one
    is_paired: bool  # entrapment protein i is the twin of real protein i, peptide for peptide


def shuffled_entrapment(real: Proteins, enzyme: Enzyme, seed: int) -> Entrapment:
    """A twin of each protein, shuffled between its cuts. Equal peptides get equal twins."""
    proteome = build_proteome(real, enzyme)
    size = len(proteome.text) // 2
    moves = np.zeros(256, bool)
    # Residues that the enzyme looks at stay, so that a twin is cut exactly where its protein is.
    moves[: len(RESIDUES)] = [letter not in enzyme.recognised for letter in RESIDUES]
    letters = _letters(real)
    _shuffle_between_cuts(letters, proteome.text[:size], proteome.marks[:size], moves, seed)
    return Entrapment(_as_entrapment(real, letters), 1.0, is_paired=True)


def shuffled_proteins(real: Proteins, seed: int) -> Entrapment:
    """A twin of each whole protein. Equal proteins get equal twins, which are not their decoys.

    A twin keeps the first residues, as a decoy does, so all three may lose their methionine alike.
    """

    def twin(sequence: str) -> bytes:
        letters = np.frombuffer(sequence.encode(), np.uint8).copy()
        np.random.default_rng([seed, zlib.crc32(sequence.encode())]).shuffle(letters[KEPT_AT_START:])
        return letters.tobytes() + b"\n"

    letters = np.frombuffer(b"".join(map(twin, real.sequences)), np.uint8)
    return Entrapment(_as_entrapment(real, letters), 1.0, is_paired=True)


def foreign_entrapment(real: Proteins, foreign: Proteins, enzyme: Enzyme, rules: DigestRules) -> Entrapment:
    """Another species' proteins, with each peptide that a real protein also holds blanked out."""
    ours, theirs = build_proteome(real, enzyme), build_proteome(foreign, enzyme)
    letters = _letters(foreign)
    text = letters.tobytes().decode()
    peptides = [text[start:end] for start, end in _target_spans(theirs, rules).tolist()]
    held = find_occurrences_in(np.arange(len(real.names)), peptides, ours).peptide
    shared = [peptides[number] for number in np.unique(held)]

    found = find_occurrences(shared, theirs)
    is_target = found.protein < len(foreign.names)
    starts = (theirs.offsets[found.protein] + found.start)[is_target]
    lengths = np.array([len(peptide) for peptide in shared], np.int64)[found.peptide[is_target]]
    # The end residues stay, as they make the cuts of the peptides beside it.
    for start, end in zip(starts, starts + lengths, strict=True):
        letters[start + 1 : end - 1] = ord("X")

    entrapment = _as_entrapment(foreign, letters)
    ratio = len(_target_spans(build_proteome(entrapment, enzyme), rules)) / max(
        len(_target_spans(ours, rules)), 1
    )
    return Entrapment(entrapment, ratio, is_paired=False)


def disguise(real: Proteins, entrapment: Proteins, seed: int, journal: Journal) -> tuple[Proteins, Int64s]:
    """All proteins in a random order, named by their place in it; and where each came from, real ones first.

    The search then has neither a name nor a position by which to tell an entrapment sequence.
    """
    if real.features:
        journal.notice(
            "Known variants and annotated modifications have no entrapment sequences, "
            "so they are not searched here."
        )
    sequences = real.sequences + entrapment.sequences
    origin = np.random.default_rng(seed).permutation(len(sequences))
    names = [str(place) for place in range(len(origin))]
    return Proteins(names, [sequences[source] for source in origin], [""] * len(names)), origin


def _letters(proteins: Proteins) -> Bytes:
    """The sequences as ASCII, place for place with the text of their Proteome."""
    return np.frombuffer("\n".join([*proteins.sequences, ""]).encode(), np.uint8).copy()


def _as_entrapment(source: Proteins, letters: Bytes) -> Proteins:
    names = [ENTRAPMENT_PREFIX + name for name in source.names]
    return Proteins(names, letters.tobytes().decode().split("\n")[:-1], source.descriptions)


def _target_spans(proteome: Proteome, rules: DigestRules) -> Int64s:
    """The start and end in the text of each distinct target peptide."""
    try:
        [rows] = Digest(proteome, Alphabet([], []).table, rules, most_rows=sys.maxsize, rows_a_slice=0)
    except NoPeptidesError:
        rows = np.empty(0, np.int64)
    start = rows >> LENGTH_BITS & MAX_TEXT - 1
    return np.column_stack([start, start + (rows & MAX_LENGTH)])[start < len(proteome.text) // 2]


@kernel
def _shuffle_between_cuts(letters: Bytes, text: Bytes, marks: Bytes, moves: Bools, seed: int) -> None:
    """A Fisher-Yates shuffle of each piece, drawn from a hash of the piece itself."""
    free = np.empty(len(text), np.int32)
    count, state = 0, seed
    for place in range(len(text)):
        if marks[place] & (Mark.CUT_BEFORE | Mark.PROTEIN_START):
            for last in range(count - 1, 0, -1):
                state = extend_hash(state, 0)
                one, other = free[last], free[state % (last + 1)]
                letters[one], letters[other] = letters[other], letters[one]
            count, state = 0, seed
        state = extend_hash(state, text[place])
        if moves[text[place]]:
            free[count] = place
            count += 1
