"""The features by which a network scores each residue of a sequence, given its predicted intensities."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, PROTON, RESIDUE_MASSES, RESIDUES, WATER
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Doubles, Floats, Int64s, Records, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.de_novo.letters import Letters
from ionsearch.matching.de_novo.nodes import Nodes, Queries, height_of
from ionsearch.matching.de_novo.paths import NO_NODE, Sequences
from ionsearch.matching.scoring.evidence import NO_ION, Finder, find_ion, new_finder, turn_to
from ionsearch.predict.intensity.model import (
    KINDS,
    IntensityModel,
    observed_intensity,
    pearson,
    predict_intensity,
)
from ionsearch.predict.network import ALWAYS, Rows, empty_rows, put, put_between, start_row
from ionsearch.spectra.ions import Ions, width_at

# The scales of the features are guesses.
_KNOTS, _LETTERS, _DEPTH = 8, len(RESIDUES), 5
_SATELLITE_KINDS, _LONGEST_INTERNAL = 5, 4
_BLOCK_SIZES = (
    *(1, *[KINDS * _KNOTS] * 4, 2 * _KNOTS, 2, _SATELLITE_KINDS * _KNOTS, _KNOTS + 1, _KNOTS + 1),
    *(*[_LETTERS] * 4, (_LONGEST_INTERNAL - 1) * _KNOTS, _DEPTH, _DEPTH, 4, *[_KNOTS] * 4),
)
(
    _, _UNSEEN, _SEEN, _OBSERVED, _SURPRISE, _ERROR, _SHARED, _SATELLITES, _NODE, _EARLIER_NODE,
    _LETTER, _NEXT_LETTER, _FIRST_LETTER, _IMMONIUM, _INTERNAL, _FROM_N, _FROM_C, _CHARGE,
    _PRECURSOR_ERROR, _CORRELATION, _EXPLAINED, _LENGTH, RANKING_FEATURES,
) = offsets_of(_BLOCK_SIZES).tolist()  # fmt: skip
_MOST_IN_ROW = 72


class Compared(NamedTuple):
    """Sequences beside their spectra."""

    sequences: Sequences
    forms: Peptidoforms
    spectrum: Int64s
    charge: Int64s
    precursor_error: Doubles  # ppm
    predicted: Floats
    observed: Floats
    correlation: Doubles


def compare(
    sequences: Sequences, letters: Letters, queries: Queries, ions: Ions, intensity: IntensityModel
) -> Compared:
    spectrum, charge, mass = queries.precursors.take(sequences.query)
    forms, bare = (letters.peptidoforms(sequences.letters, sequences.offsets, flag) for flag in (True, False))
    own = np.diff(np.r_[0, np.cumsum(RESIDUE_MASSES[forms.residue] + forms.shift)][forms.offsets]) + WATER
    predicted = predict_intensity(bare, charge, intensity)
    observed = observed_intensity(forms, spectrum, ions, queries.tolerance)
    correlation = pearson(predicted, observed, forms.offsets)
    return Compared(
        sequences, forms, spectrum, charge, 1e6 * (mass / own - 1), predicted, observed, correlation
    )


def ranking_rows(compared: Compared, nodes: Nodes, ions: Ions, queries: Queries) -> tuple[Rows, Doubles]:
    """A row for each residue, and each sequence's share of its spectrum's intensity."""
    count, explained = len(compared.forms.residue), np.zeros(len(compared.spectrum))
    rows, owner = empty_rows(count, count * _MOST_IN_ROW), np.full(ions.peak.max(initial=0) + 1, -1)
    _describe(rows, explained, compared, nodes.records, new_finder(ions, queries.tolerance), owner)
    return rows, explained


@kernel
def _describe(
    rows: Rows, explained: Doubles, compared: Compared, nodes: Records, finder: Finder, owner: Int64s
) -> None:
    forms, sums = compared.forms, np.zeros(256)
    for number, spectrum in enumerate(compared.spectrum):
        if number == 0 or spectrum != compared.spectrum[number - 1]:
            turn_to(finder, spectrum)
        start, length = forms.offsets[number], forms.offsets[number + 1] - forms.offsets[number]
        for at in range(length):
            sums[at + 1] = sums[at] + RESIDUE_MASSES[forms.residue[start + at]] + forms.shift[start + at]
        scale = _scale(compared, start, length)
        for at in range(length):
            row = start + at
            start_row(rows, row)
            _put_place(rows, row, compared, number, at, length)
            _put_node(rows, row, _EARLIER_NODE, compared.sequences.node[row - 1] if at else NO_NODE, nodes)
            explained[number] += _put_pieces(
                rows, row, finder, owner, number, sums, at, length, forms.residue[row]
            )
            if at < length - 1:
                _put_node(rows, row, _NODE, compared.sequences.node[row], nodes)
                _put_intensities(rows, row, compared, scale)
                b_mass, y_mass = sums[at + 1] + PROTON, sums[length] - sums[at + 1] + WATER + PROTON
                explained[number] += _put_fragments(rows, row, finder, owner, number, b_mass, y_mass)
            else:  # it has no cleavage, and speaks for the whole
                error = math.sqrt(abs(compared.precursor_error[number]))
                put_between(rows, row, _PRECURSOR_ERROR, _KNOTS, 1.6 * error)
                put_between(rows, row, _CORRELATION, _KNOTS, 7 * max(compared.correlation[number], 0.0) ** 2)
                put_between(rows, row, _EXPLAINED, _KNOTS, 8 * explained[number])
                put_between(rows, row, _LENGTH, _KNOTS, (length - 6) / 3)


@device
def _scale(compared: Compared, start: int, length: int) -> float:
    """What brings the predicted intensities nearest to the observed."""
    both = squares = 1e-9
    for row in range(start, start + length):
        for kind in range(KINDS):
            both += compared.predicted[row, kind] * compared.observed[row, kind]
            squares += compared.predicted[row, kind] ** 2
    return both / squares


@device
def _put_place(rows: Rows, row: int, compared: Compared, number: int, at: int, length: int) -> None:
    """The last residue goes unnamed, so that the enzyme decides it and not the library."""
    put(rows, row, ALWAYS, 1.0)
    put(rows, row, _FROM_N + min(at, _DEPTH - 1), 1.0)
    put(rows, row, _FROM_C + min(length - 1 - at, _DEPTH - 1), 1.0)
    put(rows, row, _CHARGE + min(compared.charge[number], 4) - 1, 1.0)
    put(rows, row, (_LETTER if at else _FIRST_LETTER) + compared.forms.residue[row], 1.0 * (at < length - 1))
    if at < length - 2:
        put(rows, row, _NEXT_LETTER + compared.forms.residue[row + 1], 1.0)


@device
def _put_node(rows: Rows, row: int, block: int, node: int, nodes: Records) -> None:
    if node == NO_NODE:
        put(rows, row, block + _KNOTS, 1.0)
    else:
        put_between(rows, row, block, _KNOTS, (nodes[node].log_odds + 7) / 1.7)


@device
def _put_intensities(rows: Rows, row: int, compared: Compared, scale: float) -> None:
    for kind in range(KINDS):
        predicted, observed = scale * compared.predicted[row, kind], compared.observed[row, kind]
        if observed:
            put_between(rows, row, _SEEN + kind * _KNOTS, _KNOTS, 12 * math.sqrt(predicted))
            put_between(rows, row, _OBSERVED + kind * _KNOTS, _KNOTS, 12 * math.sqrt(observed) - 1)
            put_between(
                rows,
                row,
                _SURPRISE + kind * _KNOTS,
                _KNOTS,
                3.5 + 2 * math.log((observed + 0.02) / (predicted + 0.02)),
            )
        elif predicted > 0.01:
            put_between(rows, row, _UNSEEN + kind * _KNOTS, _KNOTS, 12 * math.sqrt(predicted))


@device
def _claim(finder: Finder, owner: Int64s, number: int, mass: float) -> int:
    """An ion of that mass whose peak the sequence has not yet explained."""
    ion = find_ion(finder, mass)[0]
    if ion == NO_ION or owner[finder.ions.peak[ion]] == number:
        return NO_ION
    owner[finder.ions.peak[ion]] = number
    return ion


@device
def _put_fragments(
    rows: Rows, row: int, finder: Finder, owner: Int64s, number: int, b_mass: float, y_mass: float
) -> float:
    """Returns the intensity that they newly explain."""
    ions, explained = finder.ions, 0.0
    for kind, mass in enumerate((b_mass, y_mass)):
        ion = find_ion(finder, mass)[0]
        if ion != NO_ION:
            error = abs(ions.mass[ion] - mass) / width_at(finder.tolerance, mass)
            put_between(rows, row, _ERROR + kind * _KNOTS, _KNOTS, 7 * math.sqrt(error))
            is_shared = _claim(finder, owner, number, mass) == NO_ION
            put(rows, row, _SHARED + kind, 1.0 * is_shared)
            explained += ions.intensity[ion] * (not is_shared)
    losses = b_mass - CARBON_MONOXIDE, b_mass - WATER, b_mass - AMMONIA, y_mass - WATER, y_mass - AMMONIA
    for kind, mass in enumerate(losses):
        ion = _claim(finder, owner, number, mass)
        if ion != NO_ION:
            put_between(rows, row, _SATELLITES + kind * _KNOTS, _KNOTS, height_of(ions, ion))
            explained += ions.intensity[ion]
    return explained


@device
def _put_pieces(
    rows: Rows,
    row: int,
    finder: Finder,
    owner: Int64s,
    number: int,
    sums: Doubles,
    at: int,
    length: int,
    residue: int,
) -> float:
    """The residue's immonium ion, and the internal ions that start with it."""
    ions, explained = finder.ions, 0.0
    ion = find_ion(finder, sums[at + 1] - sums[at] - CARBON_MONOXIDE + PROTON)[0]
    if ion != NO_ION:
        put(rows, row, _IMMONIUM + residue, 0.3 + height_of(ions, ion) / 7)
    for size in range(2, min(_LONGEST_INTERNAL, length - 1 - at) + 1 if at else 0):
        ion = _claim(finder, owner, number, sums[at + size] - sums[at] + PROTON)
        if ion != NO_ION:
            put_between(rows, row, _INTERNAL + (size - 2) * _KNOTS, _KNOTS, height_of(ions, ion))
            explained += ions.intensity[ion]
    return explained
