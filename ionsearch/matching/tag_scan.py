"""The open search: the rows of the likeliest tags, at any shift, through two sieves.

The first judges an entry by the residues that its tag list holds. A shift can hide the inner residues or
the far end, but not both. The second reads the whole peptide and tries the shift on every residue.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ionsearch.arrays import Bytes, Doubles, Floats, Int16s, Int32s, Int64s
from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.database.digest import PREFETCH_AHEAD, Peptides
from ionsearch.database.index import INNER_LENGTH, NO_FAR_TAG, TAG_BASE, PeptideIndex, TagList, find_entries
from ionsearch.database.rows import (
    NO_ROW,
    UNITS_PER_DALTON,
    row_length,
    row_mass,
    row_start,
    to_units,
)
from ionsearch.kernels import device, kernel, prefetch
from ionsearch.matching.scan import (
    BIN_SHIFT,
    BINS,
    NO_MIRROR,
    NO_SCORE,
    POINTS,
    bin_of,
    cleavage_points,
    keep_if_best,
    paint,
)
from ionsearch.matching.shifts import (
    FIRST_ISOTOPE,
    ISOTOPE_PRIORS,
    TRUNCATION_PRIOR,
    UNNAMED_PRIOR,
    WIDE_ERROR,
    WIDE_PRIOR,
    MatchType,
    ShiftTable,
)
from ionsearch.matching.space import Limits
from ionsearch.predict.tags import RankedTags
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions, width_at

KEPT = 20  # by the second sieve
MAX_POINTS = 1023
TRUNCATING_TAGS = 25  # the suffix tags whose rows are scanned at any mass, as a truncation may lose any
BEST_TAG_POINTS = 100
TAG_POINTS = 2.0 * POINTS  # for one unit of a tag's log odds
NAMED_BONUS = 3.5  # log of the density, a dalton, of a precursor error that fits
TRUNCATION_POINTS = round((TRUNCATION_PRIOR + NAMED_BONUS) * POINTS)
UNLIKELY = -128


class Effort(NamedTuple):
    """Which of each end's ranked tags to scan, and how many of their rows pass the first sieve."""

    first_tag: int
    end_tag: int
    survivors: int


class ShiftPoints(NamedTuple):
    """The best prior of any story for a shift, by bin, whatever the residues."""

    in_fragments: np.ndarray
    in_precursor: np.ndarray
    lowest: float  # the range of all shifts but truncations
    highest: float


class _Scratch(NamedTuple):
    canvas: Bytes
    mirrored: Bytes  # evidence of a cleavage by either of its ions, if the precursor is right
    far_points: Int16s
    lightest: Int64s  # the bounds of each tag's entries
    too_heavy: Int64s
    sizes: Int64s
    entries: Int64s  # those that lead so far, with room for twice the survivors
    points: Int16s
    histogram: Int32s
    scores: Int32s


def shift_points(shifts: ShiftTable, limits: Limits) -> ShiftPoints:
    """It may not depend on what was learned for one fold, so it takes the lowest prior of any."""
    records, width = shifts.records, 0.5 * (limits.precursor.da + limits.precursor.ppm * 2e-3)
    isotopes = (FIRST_ISOTOPE + np.arange(len(ISOTOPE_PRIORS))) * ISOTOPE_STEP
    prior = np.maximum(records["prior"].min(axis=1), UNNAMED_PRIOR - NAMED_BONUS) + NAMED_BONUS
    is_placed = records["match_type"] != MatchType.UNLOCALISED
    in_fragments, in_precursor = np.full((2, BINS), UNLIKELY, np.int8)

    def raise_to(table: np.ndarray, masses: ArrayLike, reach: float, priors: ArrayLike) -> None:
        per_dalton = UNITS_PER_DALTON >> BIN_SHIFT
        steps = np.arange(-np.ceil(reach * per_dalton), np.ceil(reach * per_dalton) + 1)
        bins = np.add.outer(steps, np.floor(np.multiply(masses, per_dalton))).astype(int) % BINS
        points = np.broadcast_to(np.rint(np.multiply(priors, POINTS)), bins.shape)
        np.maximum.at(table, bins.ravel(), points.astype(np.int8).ravel())

    low, high = limits.min_shift, limits.max_shift
    raise_to(in_fragments, (low + high) / 2, (high - low) / 2, UNNAMED_PRIOR)
    raise_to(in_fragments, records["shift"][is_placed], width, prior[is_placed])
    raise_to(in_precursor, 0.0, WIDE_ERROR, WIDE_PRIOR)
    raise_to(in_precursor, isotopes, width, ISOTOPE_PRIORS)
    raise_to(in_precursor, records["shift"][~is_placed], width, prior[~is_placed])
    bounds = [low, high, -WIDE_ERROR, WIDE_ERROR, *records["shift"].tolist()]
    return ShiftPoints(in_fragments, in_precursor, min(bounds) - 0.1, max(bounds) + 0.1)


@kernel
def scan_tags(
    ions: Ions,
    precursors: Precursors,
    tags: RankedTags,
    effort: Effort,
    tag_masses: Doubles,
    index: PeptideIndex,
    priors: ShiftPoints,
    limits: Limits,
) -> Int64s:
    """For each precursor, the best rows that start with one of its prefix tags or end with a suffix tag."""
    peptides = index.peptides
    found = np.full((len(precursors.mass), KEPT), NO_ROW, np.int64)
    tag_units = np.empty(TAG_BASE, np.int64)
    for digit in range(TAG_BASE):
        tag_units[digit] = to_units(tag_masses[digit])
    scratch = _Scratch(
        np.zeros(BINS, np.uint8),
        np.zeros(BINS, np.uint8),
        np.zeros(NO_FAR_TAG + 1, np.int16),
        np.empty(effort.end_tag, np.int64),
        np.empty(effort.end_tag, np.int64),
        np.empty(effort.end_tag, np.int64),
        np.empty(2 * effort.survivors, np.int64),
        np.empty(2 * effort.survivors, np.int16),
        np.empty(MAX_POINTS + 1, np.int32),
        np.empty(KEPT, np.int32),
    )
    ends = (
        (index.by_prefix, tags.prefix, tags.prefix_score),
        (index.by_suffix, tags.suffix, tags.suffix_score),
    )
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        scratch.scores.fill(NO_SCORE)
        paint(scratch.canvas, ions, spectrum, limits.fragment, NO_MIRROR, False)
        paint(scratch.mirrored, ions, spectrum, limits.fragment, mass, False)
        for listed, ranked, log_odds in ends:
            count = _first_sieve(
                scratch, peptides, listed, ranked[query], log_odds[query], effort, tag_units, mass, priors
            )
            survivors = scratch.entries[:count]
            for place in range(count):
                survivors[place] = listed.rows[survivors[place]]
            for place, row in enumerate(survivors):
                prefetch(peptides.text, row_start(survivors[min(place + PREFETCH_AHEAD, len(survivors) - 1)]))
                score = _points_at_best_site(scratch.canvas, peptides, row, mass, priors, limits)
                keep_if_best(found[query], scratch.scores, row, score)
        paint(scratch.canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)
        paint(scratch.mirrored, ions, spectrum, limits.fragment, mass, True)
    return found


@device
def _first_sieve(
    scratch: _Scratch,
    peptides: Peptides,
    listed: TagList,
    tags: Int32s,
    log_odds: Floats,
    effort: Effort,
    tag_units: Int64s,
    mass: float,
    priors: ShiftPoints,
) -> int:
    """Leave the best entries of one end's tags in the scratch, and count them."""
    near, far = peptides.n_term_units, peptides.c_term_units
    if listed.from_c_term:
        near, far = far, near
    _score_far_tags(scratch, tag_units, far)

    tags, log_odds = tags[effort.first_tag : effort.end_tag], log_odds[effort.first_tag : effort.end_tag]
    find_entries(listed, tags, mass - priors.highest, scratch.lightest, scratch.sizes)
    find_entries(listed, tags, mass - priors.lowest, scratch.too_heavy, scratch.sizes)
    count, bar = 0, -1
    for rank, tag in enumerate(tags):
        if tag < 0:
            break
        may_truncate = listed.from_c_term and effort.first_tag + rank < TRUNCATING_TAGS
        high = listed.offsets[tag + 1] if may_truncate else scratch.too_heavy[rank]
        following = scratch.lightest[min(rank + 1, len(tags) - 1)]
        prefetch(listed.far, following)
        prefetch(listed.inner, following * INNER_LENGTH)
        tag_end = near
        for _ in range(listed.tag_length):
            tag_end += tag_units[tag % TAG_BASE]
            tag //= TAG_BASE
        tag_points = max(0, BEST_TAG_POINTS + int(TAG_POINTS * (log_odds[rank] - log_odds[0])))
        for entry in range(np.uint64(scratch.lightest[rank]), np.uint64(high)):
            points, piece = tag_points + scratch.far_points[np.uint16(listed.far[entry])], tag_end
            for step in range(INNER_LENGTH):
                piece += peptides.units[listed.inner[entry, step]]
                points += scratch.mirrored[bin_of(piece)]
            if points > bar:
                scratch.entries[count], scratch.points[count] = entry, min(points, MAX_POINTS)
                count += 1
                if count == len(scratch.entries):
                    count, bar = _thin_out(scratch, count, effort.survivors)
    return _thin_out(scratch, count, effort.survivors)[0]


@device
def _score_far_tags(scratch: _Scratch, tag_units: Int64s, end_units: int) -> None:
    mirrored, tag = scratch.mirrored, 0
    for first in tag_units:
        one = end_units + first
        for second in tag_units:
            two = one + second
            points = mirrored[bin_of(one)] + mirrored[bin_of(two)]
            for third in tag_units:
                scratch.far_points[np.uint64(tag)] = points + mirrored[bin_of(two + third)]
                tag += 1


@device
def _thin_out(scratch: _Scratch, count: int, wanted: int) -> tuple[int, int]:
    """Keep the best entries, by a counting sort, and return their number and lowest score."""
    for points in range(MAX_POINTS + 1):
        scratch.histogram[points] = 0
    for points in scratch.points[:count]:
        scratch.histogram[np.uint16(points)] += 1
    lowest, above = MAX_POINTS, 0
    while lowest > 0 and above + scratch.histogram[lowest] < wanted:
        above += scratch.histogram[lowest]
        lowest -= 1
    kept, ties_left = 0, wanted - above
    for place in range(count):
        points = scratch.points[place]
        scratch.entries[kept], scratch.points[kept] = scratch.entries[place], points
        kept += (points > lowest) | ((points == lowest) & (ties_left > 0))
        ties_left -= points == lowest
    return kept, lowest


@device
def _points_at_best_site(
    canvas: Bytes, peptides: Peptides, row: int, mass: float, priors: ShiftPoints, limits: Limits
) -> int:
    """The best of three stories: the shift is on a residue, in the precursor only, or a truncation."""
    expected = row_mass(row)
    shift, width = to_units(mass) - expected, to_units(width_at(limits.precursor, mass))
    prefix = peptides.n_term_units
    unshifted = not_yet = placed = 0
    truncated = NO_SCORE
    for letter in peptides.text[row_start(row) : row_start(row) + row_length(row) - 1]:
        prefix += peptides.units[letter]
        suffix = expected - prefix
        after_site = cleavage_points(canvas, prefix + shift, suffix)
        unshifted += cleavage_points(canvas, prefix, suffix)
        not_yet += cleavage_points(canvas, prefix, suffix + shift)
        placed = max(placed + after_site, not_yet)
        truncated = 0 if abs(prefix - peptides.n_term_units + shift) <= width else truncated + after_site
    placed_prior, unshifted_prior = priors.in_fragments[bin_of(shift)], priors.in_precursor[bin_of(shift)]
    return max(
        placed + placed_prior if placed_prior != UNLIKELY else NO_SCORE,
        unshifted + unshifted_prior if unshifted_prior != UNLIKELY else NO_SCORE,
        truncated + TRUNCATION_POINTS if truncated > NO_SCORE // 2 else NO_SCORE,
    )
