"""The peptides three times: by mass, by prefix tag and mass, and by suffix tag and mass."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionsearch.core.arrays import Bytes, Int16s, Int32s, Int64s, offsets_of
from ionsearch.core.kernels import device, kernel, map_in_threads, prefetch
from ionsearch.database.digest import PREFETCH_AHEAD, Digest, Peptides
from ionsearch.database.rows import BIN_SHIFT, prefetch_letters, row_length, row_of_mass, row_start

TAG_BASE = 20
NO_TAG_LETTER = TAG_BASE
PREFIX_LENGTH, SUFFIX_LENGTH = 3, 4
INNER_LENGTH = 4  # a guess, as is FAR_LENGTH
FARTHEST_INNER = 2**16 - 1
FAR_LENGTH = 3
NO_FAR_TAG = TAG_BASE**FAR_LENGTH
KEY_Y_IONS, KEY_B_IONS = 6, 2  # from y2 and from b2; the ions that tryptic peptides most surely give
KEY_IONS = KEY_Y_IONS + KEY_B_IONS


class TagList(NamedTuple):
    """Tag t owns entries offsets[t]:offsets[t + 1], sorted by mass.

    An entry holds enough of its peptide to be judged without a look at the text. By prefix:

        P E P | T I D E | S A M | P L K
         tag     inner             far
    """

    from_c_term: bool
    tag_length: int
    offsets: Int64s
    rows: Int64s
    inner: NDArray[np.uint16]  # [entry, INNER_LENGTH]: the bins from the tag's cleavage to each next one
    far: Int16s  # the other end's 3-mer, numbered as tags are


class IndexSlice(NamedTuple):
    """The rows of one range of masses. A closed search leaves the tag lists empty."""

    rows: Int64s
    key_ions: NDArray[np.uint16]  # [row, KEY_IONS]: their bins, or 0; empty unless both ends are the enzyme's
    by_prefix: TagList
    by_suffix: TagList

    def itself(self) -> "IndexSlice":
        return self


class PeptideIndex(NamedTuple):
    peptides: Peptides
    slices: Sequence[Callable[[], IndexSlice]]  # each brings its slice into memory

    def each_slice(self) -> Iterator[IndexSlice]:
        return (load() for load in self.slices)


@device
def find_entries(listed: TagList, tags: Int32s, daltons: float, first: Int64s, sizes: Int64s) -> None:
    """Put in `first` each tag's first entry of at least that mass. `sizes` is scratch.

    The binary searches run in step and without branches, so that their reads of memory overlap.
    """
    wanted, longest = row_of_mass(daltons), 0
    for place, tag in enumerate(tags):
        first[place] = listed.offsets[max(tag, 0)]
        sizes[place] = listed.offsets[tag + 1] - first[place]  # none for the -1 that pads the tags
        longest = max(longest, sizes[place])
    while longest > 0:
        for place in range(len(tags)):
            half = sizes[place] >> 1
            probe = listed.rows[np.uint64(min(first[place] + half, len(listed.rows) - 1))]
            first[place] += (sizes[place] - half) * (probe < wanted)
            sizes[place] = half
        longest >>= 1


def index_slices(digest: Digest, tag_letters: Bytes | None, threads: int) -> Iterator[IndexSlice]:
    """`tag_letters` has each letter code's digit in a tag, or NO_TAG_LETTER. None lists no tags."""

    def list_by(rows: Int64s, from_c_term: bool, length: int) -> TagList:
        if tag_letters is None:
            return TagList(
                from_c_term, length, rows[:0], rows[:0], np.empty((0, 0), np.uint16), np.empty(0, np.int16)
            )
        return _list_by_tag(rows, digest.peptides, tag_letters, from_c_term, length)

    for rows in digest:
        key_ions = np.empty((len(rows) * digest.is_specific, KEY_IONS), np.uint16)
        halves = slice(len(key_ions) // 2), slice(len(key_ions) // 2, len(key_ions))
        tasks: list[Callable[[], Any]] = [
            partial(list_by, rows, False, PREFIX_LENGTH),
            partial(list_by, rows, True, SUFFIX_LENGTH),
            *(partial(_list_key_ions, key_ions[half], rows[half], digest.peptides) for half in halves),
        ]
        by_prefix, by_suffix, *_ = map_in_threads(lambda task: task(), tasks, threads)
        yield IndexSlice(rows, key_ions, by_prefix, by_suffix)


@kernel
def _list_key_ions(key_ions: NDArray[np.uint16], rows: Int64s, peptides: Peptides) -> None:
    text = peptides.text
    for place, row in enumerate(rows):
        prefetch_letters(text, rows[min(place + PREFETCH_AHEAD, len(rows) - 1)])
        for from_c_term, first, count in (True, 0, KEY_Y_IONS), (False, KEY_Y_IONS, KEY_B_IONS):
            piece = peptides.c_term_units if from_c_term else peptides.n_term_units
            piece += peptides.units[_letter_from_end(text, row, from_c_term, 0)]
            for depth in range(1, count + 1):
                piece += peptides.units[
                    _letter_from_end(text, row, from_c_term, min(depth, row_length(row) - 1))
                ]
                is_ion = depth < row_length(row) - 1 and piece >> BIN_SHIFT <= FARTHEST_INNER
                key_ions[place, first + depth - 1] = (piece >> BIN_SHIFT) * is_ion


def _list_by_tag(
    rows: Int64s, peptides: Peptides, tag_letters: Bytes, from_c_term: bool, tag_length: int
) -> TagList:
    """A counting sort, which keeps the order of mass within each tag.

    NumPy makes the arrays, because it asks for huge pages, in which scattered reads are much faster.
    """
    tags, counts = np.empty(len(rows), np.int32), np.zeros(TAG_BASE**tag_length, np.int64)
    _count_tags(tags, counts, rows, peptides.text, tag_letters, from_c_term, tag_length)
    offsets = offsets_of(counts)
    size = offsets[-1]
    entries = np.empty(size, np.int64), np.empty((size, INNER_LENGTH), np.uint16), np.empty(size, np.int16)
    listed = TagList(from_c_term, tag_length, offsets, *entries)
    _fill_list(listed, offsets.copy(), tags, rows, peptides, tag_letters)
    return listed


@kernel
def _count_tags(
    tags: Int32s,
    counts: Int64s,
    rows: Int64s,
    text: Bytes,
    tag_letters: Bytes,
    from_c_term: bool,
    length: int,
) -> None:
    for place, row in enumerate(rows):
        prefetch_letters(text, rows[min(place + PREFETCH_AHEAD, len(rows) - 1)])
        tags[place] = tag = _tag_of(text, tag_letters, row, from_c_term, length)
        if tag >= 0:
            counts[tag] += 1


@kernel
def _fill_list(
    listed: TagList, filled: Int64s, tags: Int32s, rows: Int64s, peptides: Peptides, tag_letters: Bytes
) -> None:
    text, from_c_term = peptides.text, listed.from_c_term
    for place in range(len(rows)):
        row, ahead = rows[place], min(place + PREFETCH_AHEAD, len(rows) - 1)
        prefetch_letters(text, rows[ahead])
        coming = filled[max(tags[ahead], 0)]
        prefetch(listed.rows, coming)
        prefetch(listed.far, coming)
        prefetch(listed.inner, coming * INNER_LENGTH)
        tag = tags[place]
        if tag < 0:
            continue
        entry = np.uint64(filled[tag])
        filled[tag] += 1
        far = _tag_of(text, tag_letters, row, not from_c_term, FAR_LENGTH)
        listed.rows[entry], listed.far[entry] = row, far if far >= 0 else NO_FAR_TAG
        piece = peptides.c_term_units if from_c_term else peptides.n_term_units
        for depth in range(listed.tag_length):
            piece += peptides.units[_letter_from_end(text, row, from_c_term, depth)]
        tag_bin = piece >> BIN_SHIFT
        for step in range(INNER_LENGTH):
            depth = min(listed.tag_length + step, row_length(row) - 1)
            piece += peptides.units[_letter_from_end(text, row, from_c_term, depth)]
            listed.inner[entry, step] = min((piece >> BIN_SHIFT) - tag_bin, FARTHEST_INNER)


@device
def _tag_of(text: Bytes, tag_letters: Bytes, row: int, from_c_term: bool, length: int) -> int:
    """The number of the peptide's tag, or -1 if no tag spells that end."""
    if row_length(row) < length:
        return -1
    tag = 0
    for depth in range(length):
        digit = tag_letters[_letter_from_end(text, row, from_c_term, depth)]
        if digit == NO_TAG_LETTER:
            return -1
        tag = tag * TAG_BASE + digit
    return tag


@device
def _letter_from_end(text: Bytes, row: int, from_c_term: bool, depth: int) -> int:
    return text[np.uint64(row_start(row) + (row_length(row) - 1 - depth if from_c_term else depth))]
