"""Match every kind of fragment of a peptidoform to its spectrum, and tally what is explained."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, PROTON, RESIDUE_MASSES, WATER
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bools, Doubles, Floats, Int32s, Int64s, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.database.rows import MAX_LENGTH
from ionsearch.matching.scoring.evidence import (
    NO_ION,
    Finder,
    cleavage_evidence,
    find_with_loss,
    own_ions,
    turn_to,
)
from ionsearch.spectra.ions import width_at

MAX_INTERNAL_LENGTH = 4  # residues; a guess
NO_LOSS = 0.0
NO_SITE = -1


class Series(IntEnum):
    Y = 0
    B = 1
    Y_MULTIPLY_CHARGED = 2
    B_MULTIPLY_CHARGED = 3
    A = 4
    Y_LESS_WATER = 5
    Y_LESS_AMMONIA = 6
    B_LESS_WATER = 7
    B_LESS_AMMONIA = 8
    INTERNAL = 9
    IMMONIUM = 10


SERIES_COUNT = len(Series)
TALLY = np.dtype(
    [
        ("count", np.float32, SERIES_COUNT),
        ("intensity", np.float32, SERIES_COUNT),
        ("evidence", np.float32),  # with no peak counted twice
        ("satellite_evidence", np.float32),  # weight of the ions other than b and y
        ("cleavages_seen", np.float32),
        ("pairs", np.float32),
        ("longest_y_run", np.float32),
        ("longest_b_run", np.float32),
        ("longest_gap", np.float32),
        ("shifted_evidence", np.float32),
        ("squared_error", np.float32),  # in tolerances, summed over b and y ions
    ]
)


class Placements(NamedTuple):
    """The spectrum of each peptidoform, and what sits on each of its residues."""

    spectrum: Int64s
    is_unexpected: Bools  # listed by residue, as Peptidoforms are
    loss: Floats  # what the fragments that hold the residue may lose; 0 if nothing

    @classmethod
    def plain(cls, spectrum: np.ndarray, forms: Peptidoforms) -> "Placements":
        size = len(forms.residue)
        return cls(spectrum.astype(np.int64), np.zeros(size, bool), np.zeros(size, np.float32))


class Annotation(NamedTuple):
    tallies: Records
    b_ion: Int32s  # listed by residue, as Peptidoforms are: that of the cleavage that follows it
    y_ion: Int32s
    is_explained: Bools  # for each ion, by any of the matches


class FragmentErrors(NamedTuple):
    """One for each b or y ion that is seen."""

    match: Int64s
    mz: Doubles
    ppm: Doubles


class _Claims(NamedTuple):
    finder: Finder
    owner: Int32s  # the last match that claimed each peak
    is_explained: Bools


def fragment_errors(spectrum: np.ndarray, forms: Peptidoforms, finder: Finder) -> FragmentErrors:
    found, ions = annotate(Placements.plain(spectrum, forms), forms, finder), finder.ions
    match = np.repeat(np.arange(len(spectrum)), np.diff(forms.offsets))
    running = np.cumsum(np.r_[0, RESIDUE_MASSES[forms.residue] + forms.shift])
    b_mass = running[1:] - running[forms.offsets[:-1]][match] + PROTON
    y_mass = running[forms.offsets[1:]][match] - running[1:] + WATER + PROTON
    ion = np.concatenate([found.b_ion, found.y_ion])
    expected, match, ion = (
        values[ion != NO_ION] for values in (np.r_[b_mass, y_mass], np.r_[match, match], ion)
    )
    mz = (expected - PROTON) / ions.charge[ion] + PROTON
    return FragmentErrors(match, mz, 1e6 * (ions.mass[ion] - expected) / expected)


@kernel
def annotate(placed: Placements, forms: Peptidoforms, finder: Finder) -> Annotation:
    """Each peak counts once for a match, and goes to the likeliest series that can explain it."""
    found = Annotation(
        np.zeros(len(placed.spectrum), TALLY),
        np.full(len(forms.residue), NO_ION, np.int32),
        np.full(len(forms.residue), NO_ION, np.int32),
        np.zeros(len(finder.ions.mass), np.bool_),
    )
    most_peaks = 0
    for peak in finder.ions.peak:
        most_peaks = max(most_peaks, peak + 1)
    claims = _Claims(finder, np.full(most_peaks, -1, np.int32), found.is_explained)
    prefix, y_weight = np.empty(MAX_LENGTH + 1), np.empty(MAX_LENGTH)
    prefix[0] = 0.0
    for match in range(len(placed.spectrum)):
        if match == 0 or placed.spectrum[match] != placed.spectrum[match - 1]:
            turn_to(finder, placed.spectrum[match])
        first, end = forms.offsets[match], forms.offsets[match + 1]
        for place in range(end - first):
            prefix[place + 1] = (
                prefix[place] + RESIDUE_MASSES[forms.residue[first + place]] + forms.shift[first + place]
            )
        tally, b_ion, y_ion = found.tallies[match], found.b_ion[first:end], found.y_ion[first:end]
        _claim_b_and_y(claims, match, tally, prefix, placed, first, b_ion, y_ion, y_weight)
        _claim_satellites(claims, match, tally, prefix, end - first)
        _count_runs(tally, b_ion, y_ion)
    return found


@device
def _claim(
    claims: _Claims, match: int, tally: Record, series: int, mass: float, loss: float
) -> tuple[int, float]:
    ions, width = claims.finder.ions, width_at(claims.finder.tolerance, mass)
    ion, weight = find_with_loss(claims.finder, mass, loss)
    if ion == NO_ION or claims.owner[ions.peak[ion]] == match:
        return NO_ION, 0.0
    claims.owner[ions.peak[ion]] = match
    # The same fragment at other charges lies next to it.
    first, end = own_ions(claims.finder)
    for other in range(max(ion - 2, first), min(ion + 3, end)):
        claims.is_explained[other] |= abs(ions.mass[other] - ions.mass[ion]) <= width
    if series > Series.B:
        tally.satellite_evidence += weight
    else:
        tally.squared_error += (
            min(abs(ions.mass[ion] - mass), abs(ions.mass[ion] + loss - mass)) / width
        ) ** 2
        if ions.charge[ion] > 1:
            series = (
                Series.Y_MULTIPLY_CHARGED.value if series == Series.Y else Series.B_MULTIPLY_CHARGED.value
            )
    tally["count"][series] += 1
    tally.intensity[series] += ions.intensity[ion]
    return ion, weight


@device
def _claim_b_and_y(
    claims: _Claims,
    match: int,
    tally: Record,
    prefix: Doubles,
    placed: Placements,
    first: int,
    b_ion: Int32s,
    y_ion: Int32s,
    y_weight: Doubles,
) -> None:
    length, loss, is_shifted = len(b_ion), 0.0, False
    for cut in range(length - 2, -1, -1):
        loss, is_shifted = (
            max(loss, placed.loss[first + cut + 1]),
            is_shifted or placed.is_unexpected[first + cut + 1],
        )
        y_mass = prefix[length] - prefix[cut + 1] + WATER + PROTON
        y_ion[cut], y_weight[cut] = _claim(claims, match, tally, Series.Y.value, y_mass, loss)
        tally.shifted_evidence += is_shifted * y_weight[cut]
    loss, is_shifted = 0.0, False
    for cut in range(length - 1):
        loss, is_shifted = (
            max(loss, placed.loss[first + cut]),
            is_shifted or placed.is_unexpected[first + cut],
        )
        b_ion[cut], b_weight = _claim(claims, match, tally, Series.B.value, prefix[cut + 1] + PROTON, loss)
        tally.evidence += cleavage_evidence(b_weight, y_weight[cut], cut == 0)
        tally.shifted_evidence += is_shifted * b_weight


@device
def _claim_satellites(claims: _Claims, match: int, tally: Record, prefix: Doubles, length: int) -> None:
    for cut in range(1, length):
        b_mass, y_mass = prefix[cut] + PROTON, prefix[length] - prefix[cut] + WATER + PROTON
        for series, mass in (
            (Series.A.value, b_mass - CARBON_MONOXIDE),
            (Series.Y_LESS_WATER.value, y_mass - WATER),
            (Series.Y_LESS_AMMONIA.value, y_mass - AMMONIA),
            (Series.B_LESS_WATER.value, b_mass - WATER),
            (Series.B_LESS_AMMONIA.value, b_mass - AMMONIA),
        ):
            _claim(claims, match, tally, series, mass, NO_LOSS)
    for first in range(1, length - 1):
        for end in range(first + 1, min(first + MAX_INTERNAL_LENGTH, length - 1) + 1):
            is_immonium = end == first + 1
            series = Series.IMMONIUM.value if is_immonium else Series.INTERNAL.value
            mass = prefix[end] - prefix[first] + PROTON - is_immonium * CARBON_MONOXIDE
            _claim(claims, match, tally, series, mass, NO_LOSS)


@device
def _count_runs(tally: Record, b_ion: Int32s, y_ion: Int32s) -> None:
    b_run = y_run = gap = 0
    for cut in range(len(b_ion) - 1):
        has_b, has_y = b_ion[cut] != NO_ION, y_ion[cut] != NO_ION
        b_run, y_run = (b_run + 1) * has_b, (y_run + 1) * has_y
        gap = 0 if has_b or has_y else gap + 1
        tally.cleavages_seen += has_b or has_y
        tally.pairs += has_b and has_y
        tally.longest_b_run = max(tally.longest_b_run, b_run)
        tally.longest_y_run = max(tally.longest_y_run, y_run)
        tally.longest_gap = max(tally.longest_gap, gap)
