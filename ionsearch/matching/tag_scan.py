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
from ionsearch.database.index import INNER_LENGTH, NO_FAR_TAG, TAG_BASE, PeptideIndex, TagList
from ionsearch.database.rows import (
    MAX_MASS,
    NO_ROW,
    UNITS_PER_DALTON,
    first_row_from,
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

KEPT = 24  # by the second sieve
MAX_ENTRIES = 1 << 19  # for each end; the last tags are dropped beyond it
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
    entries: Int32s
    points: Int16s
    histogram: Int32s
    survivors: Int64s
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
        np.empty(MAX_ENTRIES, np.int32),
        np.empty(MAX_ENTRIES, np.int16),
        np.empty(MAX_POINTS + 1, np.int32),
        np.empty(effort.survivors, np.int64),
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
            survivors = scratch.survivors[: _best_entries(scratch, count, listed.rows)]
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
    """Score the entries of one end's tags into the scratch, and count them."""
    near, far = peptides.n_term_units, peptides.c_term_units
    if listed.from_c_term:
        near, far = far, near
    _score_far_tags(scratch, tag_units, far)

    count = 0
    for rank in range(effort.first_tag, effort.end_tag):
        tag = tags[rank]
        if tag < 0:
            break
        may_truncate = listed.from_c_term and rank < TRUNCATING_TAGS
        heaviest = MAX_MASS if may_truncate else mass - priors.lowest
        low, high = listed.offsets[tag], listed.offsets[tag + 1]
        low = first_row_from(listed.rows, low, high, mass - priors.highest)
        high = min(first_row_from(listed.rows, low, high, heaviest), low + MAX_ENTRIES - count)
        tag_end = near
        for _ in range(listed.tag_length):
            tag_end += tag_units[tag % TAG_BASE]
            tag //= TAG_BASE
        tag_points = max(0, BEST_TAG_POINTS + int(TAG_POINTS * (log_odds[rank] - log_odds[effort.first_tag])))
        for entry in range(np.uint64(low), np.uint64(high)):
            points, piece = tag_points + scratch.far_points[np.uint16(listed.far[entry])], tag_end
            for step in range(INNER_LENGTH):
                piece += peptides.units[listed.inner[entry, step]]
                points += scratch.mirrored[bin_of(piece)]
            scratch.entries[np.uint64(count)] = entry
            scratch.points[np.uint64(count)] = min(points, MAX_POINTS)
            count += 1
    return count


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
def _best_entries(scratch: _Scratch, count: int, rows: Int64s) -> int:
    """Make the best entries' rows the survivors. Scores are small, so counting replaces sorting."""
    for points in range(MAX_POINTS + 1):
        scratch.histogram[points] = 0
    for points in scratch.points[:count]:
        scratch.histogram[np.uint16(points)] += 1
    lowest, above = MAX_POINTS, 0
    while lowest > 0 and above + scratch.histogram[lowest] < len(scratch.survivors):
        above += scratch.histogram[lowest]
        lowest -= 1
    kept, ties_left = 0, len(scratch.survivors) - above
    for place, points in enumerate(scratch.points[:count]):
        if points >= lowest and (points > lowest or ties_left > 0):
            ties_left -= points == lowest
            scratch.survivors[kept] = rows[scratch.entries[place]]
            kept += 1
    return kept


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
