"""The prefilter of the open search: judge the entries of the likeliest tags by what their list holds.

A shift can hide an entry's inner residues or its far end, but not both.
"""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Bytes, Doubles, Floats, Int16s, Int32s, Int64s
from ionsearch.core.kernels import device, kernel, prefetch
from ionsearch.database.digest import Peptides
from ionsearch.database.index import (
    FARTHEST_INNER,
    INNER_LENGTH,
    NO_FAR_TAG,
    TAG_BASE,
    IndexSlice,
    TagList,
    find_entries,
)
from ionsearch.database.rows import to_units
from ionsearch.matching.scoring.canvas import BINS, POINTS, bin_of, paint
from ionsearch.predict.tags.ranking import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions

MAX_POINTS = 1023
# These three are guesses.
BEST_TAG_POINTS = 100
TAG_POINTS = 2.0 * POINTS  # for one unit of a tag's log odds
TRUNCATING_TAGS = 25  # the suffix tags whose rows are scanned at any mass, as a truncation may lose any
SHORTENED_TAGS, MOST_SHORTENED = 3, 600.0  # prefix tags have more rows, so these have a limit in daltons


class Effort(NamedTuple):
    """Which of each end's ranked tags to scan, and how many of their rows may pass."""

    first_tag: int
    end_tag: int
    survivors: int


class Reach(NamedTuple):
    """The range of all shifts but truncations."""

    lowest: float
    highest: float
    may_truncate: bool


class Survivors(NamedTuple):
    """[precursor, end]: all the rows met so far with more points than the bar, in any order.

    The bar is the lowest that leaves few enough, so the order in which rows are met does not matter.
    """

    rows: Int64s  # with room for twice as many as may pass
    points: Int16s
    size: Int64s
    bar: Int64s


class _Scratch(NamedTuple):
    mirrored: Bytes  # evidence of a cleavage by either of its ions, if the precursor is right
    tag_units: Int64s
    far_points: Int16s
    lightest: Int64s  # the bounds of each tag's entries
    too_heavy: Int64s
    sizes: Int64s
    histogram: Int32s


def no_survivors(precursors: int, effort: Effort) -> Survivors:
    room = (precursors, 2, 2 * effort.survivors)
    return Survivors(
        np.empty(room, np.int64),
        np.empty(room, np.int16),
        np.zeros(room[:2], np.int64),
        np.full(room[:2], -1),
    )


@kernel
def prefilter(
    survivors: Survivors,
    ions: Ions,
    precursors: Precursors,
    tags: RankedTags,
    effort: Effort,
    reach: Reach,
    tag_masses: Doubles,
    peptides: Peptides,
    index: IndexSlice,
    tolerance: Tolerance,
) -> None:
    scratch = _Scratch(
        np.zeros(BINS, np.uint8),
        np.empty(TAG_BASE, np.int64),
        np.zeros(NO_FAR_TAG + 1, np.int16),
        np.empty(effort.end_tag, np.int64),
        np.empty(effort.end_tag, np.int64),
        np.empty(effort.end_tag, np.int64),
        np.empty(MAX_POINTS + 1, np.int32),
    )
    for digit in range(TAG_BASE):
        scratch.tag_units[digit] = to_units(tag_masses[digit])
    ends = (
        (index.by_prefix, tags.prefix, tags.prefix_score),
        (index.by_suffix, tags.suffix, tags.suffix_score),
    )
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        paint(scratch.mirrored, ions, spectrum, tolerance, mass, False)
        for end, (listed, ranked, log_odds) in enumerate(ends):
            chosen = ranked[query, effort.first_tag : effort.end_tag]
            find_entries(listed, chosen, mass - reach.highest, scratch.lightest, scratch.sizes)
            find_entries(listed, chosen, mass - reach.lowest, scratch.too_heavy, scratch.sizes)
            if reach.may_truncate and listed.from_c_term:
                for rank in range(min(TRUNCATING_TAGS - effort.first_tag, len(chosen))):
                    scratch.too_heavy[rank] = listed.offsets[chosen[rank] + 1]
            elif reach.may_truncate and effort.first_tag == 0:
                heaviest = mass - min(reach.lowest, -MOST_SHORTENED)
                find_entries(listed, chosen[:SHORTENED_TAGS], heaviest, scratch.too_heavy, scratch.sizes)
            odds = log_odds[query, effort.first_tag : effort.end_tag]
            _prefilter_end(survivors, query, end, scratch, peptides, listed, chosen, odds)
        paint(scratch.mirrored, ions, spectrum, tolerance, mass, True)


@device
def _prefilter_end(
    survivors: Survivors,
    query: int,
    end: int,
    scratch: _Scratch,
    peptides: Peptides,
    listed: TagList,
    tags: Int32s,
    log_odds: Floats,
) -> None:
    near, far = peptides.n_term_units, peptides.c_term_units
    if listed.from_c_term:
        near, far = far, near
    _score_far_tags(scratch, far)
    rows, kept_points = survivors.rows[query, end], survivors.points[query, end]
    size, bar = survivors.size[query, end], survivors.bar[query, end]
    for rank, tag in enumerate(tags):
        if tag < 0:
            break
        following = scratch.lightest[min(rank + 1, len(tags) - 1)]
        prefetch(listed.far, following)
        prefetch(listed.inner, following * INNER_LENGTH)
        tag_end = near
        for _ in range(listed.tag_length):
            tag_end += scratch.tag_units[tag % TAG_BASE]
            tag //= TAG_BASE
        tag_points = max(0, BEST_TAG_POINTS + int(TAG_POINTS * (log_odds[rank] - log_odds[0])))
        beyond_tag = scratch.mirrored[min(bin_of(tag_end), np.uint64(BINS - FARTHEST_INNER - 1)) :]
        for entry in range(np.uint64(scratch.lightest[rank]), np.uint64(scratch.too_heavy[rank])):
            points = tag_points + scratch.far_points[np.uint16(listed.far[entry])]
            for step in range(INNER_LENGTH):
                points += beyond_tag[listed.inner[entry, step]]
            if points > bar:
                rows[size], kept_points[size] = ~np.int64(entry), min(points, MAX_POINTS)
                size += 1
                if size == len(rows):
                    size, bar = _raise_bar(rows, kept_points, size, bar, scratch.histogram)
    size, bar = _raise_bar(rows, kept_points, size, bar, scratch.histogram)
    survivors.size[query, end], survivors.bar[query, end] = size, bar
    # A row is a slow read, so until now a negative number has stood for its entry.
    for place in range(size):
        if rows[place] < 0:
            rows[place] = listed.rows[~rows[place]]


@device
def _score_far_tags(scratch: _Scratch, end_units: int) -> None:
    mirrored, tag = scratch.mirrored, 0
    for first in scratch.tag_units:
        one = end_units + first
        for second in scratch.tag_units:
            two = one + second
            points = mirrored[bin_of(one)] + mirrored[bin_of(two)]
            for third in scratch.tag_units:
                scratch.far_points[np.uint64(tag)] = points + mirrored[bin_of(two + third)]
                tag += 1


@device
def _raise_bar(rows: Int64s, points: Int16s, size: int, bar: int, histogram: Int32s) -> tuple[int, int]:
    """Until at most half the room is taken. Returns the new size and bar."""
    for value in range(MAX_POINTS + 1):
        histogram[value] = 0
    for value in points[:size]:
        histogram[np.uint16(value)] += 1
    above = size
    while above > len(rows) // 2:
        bar += 1
        above -= histogram[bar]
    kept = 0
    for place in range(size):
        rows[kept], points[kept] = rows[place], points[place]
        kept += points[place] > bar
    return kept, bar
