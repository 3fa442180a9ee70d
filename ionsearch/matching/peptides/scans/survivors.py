"""After the prefilter: read each survivor whole, and try its shift on every residue."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Bytes
from ionsearch.core.kernels import device, kernel
from ionsearch.database.digest import PREFETCH_AHEAD, Peptides
from ionsearch.database.rows import (
    BIN_SHIFT,
    UNITS_PER_DALTON,
    prefetch_letters,
    row_length,
    row_mass,
    row_start,
    to_units,
)
from ionsearch.matching.peptides.scans.prefilter import Reach, Survivors
from ionsearch.matching.peptides.scans.variable import Offsets, declared_offsets, frequent_offsets
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.peptides.shifts.table import ShiftTable
from ionsearch.matching.scoring.canvas import (
    BINS,
    NO_MIRROR,
    NO_SCORE,
    POINTS,
    Leaders,
    bin_of,
    cleavage_points,
    keep_if_best,
    paint,
)
from ionsearch.matching.scoring.chances import (
    FIRST_ISOTOPE,
    ISOTOPE_PRIORS,
    TRUNCATION_PRIOR,
    UNNAMED_PRIOR,
    WIDE_ERROR,
    WIDE_PRIOR,
)
from ionsearch.matching.scoring.known_shifts import Role
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions, width_at

NAMED_BONUS = 3.5  # log of the density, a dalton, of a precursor error that fits within about 0.03 Da
TRUNCATION_POINTS = round((TRUNCATION_PRIOR + NAMED_BONUS) * POINTS)
LIGHTEST_LOSS = 55 * UNITS_PER_DALTON  # glycine, less any tolerance
UNLIKELY = -128


class ShiftPoints(NamedTuple):
    """The best prior of any explanation for a shift, by bin, whatever the residues."""

    in_fragments: np.ndarray
    in_precursor: np.ndarray
    of_pair: np.ndarray
    pair_member: np.ndarray  # the units of one of that pair's two shifts
    reach: Reach
    declared: Offsets  # these two are for the scan of offsets
    frequent: Offsets


def shift_points(shifts: ShiftTable, limits: Limits) -> ShiftPoints:
    """It may not depend on what was learned for one fold, so it takes the lowest prior of any."""
    width = 0.5 * (limits.precursor.da + limits.precursor.ppm * 2e-3)
    isotopes = (FIRST_ISOTOPE + np.arange(len(ISOTOPE_PRIORS))) * ISOTOPE_STEP
    entries, groups = shifts.arrays.entries, shifts.arrays.groups
    is_known = ~groups["is_decoy"] & (groups["role"] != Role.FREE)
    best = np.maximum.reduceat(entries["prior"].min(axis=1), groups["first"])[is_known]
    prior = np.maximum(best + NAMED_BONUS, UNNAMED_PRIOR)
    mass, is_placed = groups["mass"][is_known], ~groups["is_labile"][is_known]
    in_fragments, in_precursor, of_pair = np.full((3, BINS), UNLIKELY, np.int8)

    def bins_near(masses: ArrayLike, reach: float) -> np.ndarray:
        per_dalton = UNITS_PER_DALTON >> BIN_SHIFT
        steps = np.arange(-np.ceil(reach * per_dalton), np.ceil(reach * per_dalton) + 1)
        return np.add.outer(np.floor(np.multiply(masses, per_dalton)), steps).astype(int).T % BINS

    def raise_to(table: np.ndarray, masses: ArrayLike, reach: float, priors: ArrayLike) -> None:
        bins = bins_near(masses, reach)
        points = np.broadcast_to(np.rint(np.multiply(priors, POINTS)), bins.shape)
        np.maximum.at(table, bins.ravel(), points.astype(np.int8).ravel())

    low, high = limits.min_shift, limits.max_shift
    for table in in_fragments, in_precursor:
        raise_to(table, (low + high) / 2, (high - low) / 2, UNNAMED_PRIOR)
    raise_to(in_fragments, mass[is_placed], width, prior[is_placed])
    raise_to(in_precursor, 0.0, WIDE_ERROR, WIDE_PRIOR)
    raise_to(in_precursor, isotopes, width, ISOTOPE_PRIORS)
    raise_to(in_precursor, mass[~is_placed], width, prior[~is_placed])
    pairs, pair_member = np.sort(shifts.arrays.pairs, order="prior"), np.zeros(BINS, np.int32)
    raise_to(of_pair, pairs["mass"], width, pairs["prior"] + NAMED_BONUS)
    for bins, member in zip(bins_near(pairs["mass"], width).T, groups["mass"][pairs["group"]], strict=True):
        pair_member[bins] = round(member * UNITS_PER_DALTON)
    bounds = [low, high, -WIDE_ERROR, WIDE_ERROR, *mass.tolist()]
    return ShiftPoints(
        in_fragments,
        in_precursor,
        of_pair,
        pair_member,
        Reach(min(bounds) - 0.1, max(bounds) + 0.1, limits.may_truncate),
        declared_offsets(shifts),
        frequent_offsets(shifts),
    )


@kernel
def scan_survivors(
    leaders: Leaders,
    survivors: Survivors,
    ions: Ions,
    precursors: Precursors,
    peptides: Peptides,
    priors: ShiftPoints,
    limits: Limits,
) -> None:
    canvas = np.zeros(BINS, np.uint8)
    for query in range(len(precursors.mass)):
        spectrum, mass = precursors.spectrum[query], precursors.mass[query]
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, False)
        for end, size in enumerate(survivors.size[query]):
            rows = survivors.rows[query, end, :size]
            for place, row in enumerate(rows):
                prefetch_letters(peptides.text, rows[min(place + PREFETCH_AHEAD, size - 1)])
                keep_if_best(
                    leaders, query, row, _points_at_best_site(canvas, peptides, row, mass, priors, limits)
                )
        paint(canvas, ions, spectrum, limits.fragment, NO_MIRROR, True)


@device
def _points_at_best_site(
    canvas: Bytes, peptides: Peptides, row: int, mass: float, priors: ShiftPoints, limits: Limits
) -> int:
    """The shift is on one residue or two, or in the precursor only, or a truncation at either end."""
    expected = row_mass(row)
    shift, prefix = to_units(mass) - expected, peptides.n_term_units
    unshifted = not_yet = placed = 0
    for letter in peptides.text[row_start(row) : row_start(row) + row_length(row) - 1]:
        prefix += peptides.units[letter]
        suffix = expected - prefix
        after_site = cleavage_points(canvas, prefix + shift, suffix)
        unshifted += cleavage_points(canvas, prefix, suffix)
        not_yet += cleavage_points(canvas, prefix, suffix + shift)
        placed = max(placed + after_site, not_yet)
    truncated = paired = NO_SCORE
    if limits.may_truncate and shift < -LIGHTEST_LOSS:
        width = to_units(width_at(limits.precursor, mass))
        truncated = _points_if_truncated(canvas, peptides, row, -shift, width) + TRUNCATION_POINTS
    if priors.of_pair[bin_of(shift)] != UNLIKELY:
        paired = _points_of_pair(canvas, peptides, row, shift, priors.pair_member[bin_of(shift)])
        paired += priors.of_pair[bin_of(shift)]
    placed_prior, unshifted_prior = priors.in_fragments[bin_of(shift)], priors.in_precursor[bin_of(shift)]
    return max(
        paired,
        placed + placed_prior if placed_prior != UNLIKELY else NO_SCORE,
        unshifted + unshifted_prior if unshifted_prior != UNLIKELY else NO_SCORE,
        max(truncated, NO_SCORE),
    )


@device
def _points_of_pair(canvas: Bytes, peptides: Peptides, row: int, shift: int, one: int) -> int:
    """With the shift in two parts, in either order, on their best residues."""
    prefix, other = peptides.n_term_units, shift - one
    neither = after_one = after_other = both = 0
    for letter in peptides.text[row_start(row) : row_start(row) + row_length(row) - 1]:
        prefix += peptides.units[letter]
        suffix = row_mass(row) - prefix
        both = max(both, after_one, after_other) + cleavage_points(canvas, prefix + shift, suffix)
        after_one = max(after_one, neither) + cleavage_points(canvas, prefix + one, suffix + other)
        after_other = max(after_other, neither) + cleavage_points(canvas, prefix + other, suffix + one)
        neither += cleavage_points(canvas, prefix, suffix + shift)
    return max(both, after_one, after_other)


@device
def _points_if_truncated(canvas: Bytes, peptides: Peptides, row: int, lost: int, width: int) -> int:
    """Of what is left, if the residues at either end weigh what is lost."""
    text, best = peptides.text[row_start(row) : row_start(row) + row_length(row)], NO_SCORE
    for from_c_term in False, True:
        gone = count = 0
        while gone < lost - width and count < len(text) - 1:
            gone, count = (
                gone + peptides.units[text[len(text) - 1 - count if from_c_term else count]],
                count + 1,
            )
        if abs(gone - lost) <= width:
            points, prefix = 0, peptides.n_term_units + (0 if from_c_term else gone - lost)
            for letter in text[: len(text) - count - 1] if from_c_term else text[count:-1]:
                prefix += peptides.units[letter]
                points += cleavage_points(canvas, prefix, row_mass(row) - lost - prefix)
            best = max(best, points)
    return best
