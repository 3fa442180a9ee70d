"""The square-root intensities of b and y ions: predicted, observed, and how well the two agree.

Both come as [residue, ION_KINDS], for the cleavage after each residue. Their scale has no meaning.
"""

import math

import numpy as np

from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES, RESIDUES, WATER, Tolerance, formula_mass
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bytes, Doubles, Floats, Int64s, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.predict.network import ALWAYS, Network, Rows, empty_rows, evaluate, put, put_between, start_row
from ionsearch.spectra.ions import Ions, width_at

IntensityModel = Network

ION_KINDS = ("b 1+", "y 1+", "b 2+", "y 2+")
B_SINGLE, Y_SINGLE, B_DOUBLE, Y_DOUBLE = range(4)
KINDS = len(ION_KINDS)

# These modified residues break in ways of their own, and are letters beside the plain ones.
_OWN_LETTERS = {"C": "C2H3NO", "M": "O", "S": "HPO3", "T": "HPO3", "Y": "HPO3"}
_LETTERS = len(RESIDUES) + len(_OWN_LETTERS)
_PLAIN_LETTER = np.array([RESIDUES.index({"U": "C", "O": "K"}.get(one, one)) for one in RESIDUES], np.uint8)
_OWN_LETTER = np.array([len(RESIDUES) + "".join(_OWN_LETTERS).find(one) for one in RESIDUES], np.uint8)
_OWN_SHIFT = np.array(
    [formula_mass(_OWN_LETTERS[one]) if one in _OWN_LETTERS else np.inf for one in RESIDUES]
)
_SAME_MASS = 0.02  # a guess
_LYSINE = RESIDUES.index("K")

# These sizes, and the scales of the features in _describe, are guesses.
_REACH = 4  # residues seen on each side of a cleavage
_FARTHEST = 14  # from a terminus; cleavages beyond it look alike
_KNOTS = 12
_TOP_CHARGE = 5
_BLOCK_SIZES = (1, 2 * _REACH * _LETTERS, *[_LETTERS] * 5, *[_FARTHEST] * 3, *[_KNOTS] * 4, _TOP_CHARGE, 2, 2)
(
    _,
    _NEIGHBOUR,
    _FIRST_LETTER,
    _SECOND_LETTER,
    _LAST_LETTER,
    _LETTERS_IN_B,
    _LETTERS_IN_Y,
    _B_LENGTH,
    _Y_LENGTH,
    _B_LENGTH_IF_CAPPED,
    _B_MASS,
    _Y_MASS,
    _B_SHARE,
    _LENGTH,
    _CHARGE,
    _MODIFIED_NEIGHBOUR,
    _MODIFIED_LYSINES,
    FEATURES,
) = offsets_of(_BLOCK_SIZES).tolist()
_MOST_IN_ROW = 2 * _REACH + 2 * _LETTERS + _TOP_CHARGE + 20
_CHUNK = 128  # peptidoforms whose rows stay in the processor's cache


def predict_intensity(forms: Peptidoforms, charge: Int64s, model: IntensityModel) -> Floats:
    """Zero for a last residue, and for the 2+ ions of a 1+ precursor."""
    predicted = np.empty((len(forms.residue), KINDS), np.float32)
    for start in range(0, len(charge), _CHUNK):
        offsets = forms.offsets[start : start + _CHUNK + 1]
        rows = describe(forms._replace(offsets=offsets), charge[start : start + _CHUNK])
        predicted[offsets[0] : offsets[-1]] = evaluate(model, rows)
    return np.where(possible_ions(forms.offsets, charge), np.maximum(predicted, 0), np.float32(0))


def possible_ions(offsets: Int64s, charge: Int64s) -> np.ndarray:
    possible = np.ones((offsets[-1], KINDS), bool)
    possible[np.repeat(charge < 2, np.diff(offsets)), B_DOUBLE:] = False
    possible[offsets[1:] - 1] = False
    return possible


def describe(forms: Peptidoforms, charge: Int64s, source: Int64s | None = None) -> Rows:
    """A row for each residue. In training, a `source` above 0 is one more feature of a peptidoform."""
    count = forms.offsets[-1] - forms.offsets[0]
    rows, charge = empty_rows(count, count * _MOST_IN_ROW), np.require(charge, np.int64, ["C", "W"])
    _describe(forms, charge, np.zeros_like(charge) if source is None else source, rows)
    return rows


@kernel
def _describe(forms: Peptidoforms, charge: Int64s, source: Int64s, rows: Rows) -> None:
    letters = np.empty(len(rows.offsets), np.uint8)
    other_shift = np.empty(len(rows.offsets), np.float32)  # what the letter leaves unsaid, from 0 to 1
    in_b, in_y = np.empty(_LETTERS, np.float32), np.empty(_LETTERS, np.float32)
    for form in range(len(charge)):
        start, length = forms.offsets[form], forms.offsets[form + 1] - forms.offsets[form]
        for letter in range(_LETTERS):
            in_b[letter] = in_y[letter] = 0
        mass = b_mass = lysines_in_b = lysines_in_y = 0.0
        for at in range(length):
            residue, shift = forms.residue[start + at], forms.shift[start + at]
            is_own = abs(shift - _OWN_SHIFT[residue]) < _SAME_MASS
            letters[at] = _OWN_LETTER[residue] if is_own else _PLAIN_LETTER[residue]
            other_shift[at] = 0.0 if is_own else min(abs(shift) / 40, 1.0)
            in_y[letters[at]] += 1
            lysines_in_y += other_shift[at] * (letters[at] == _LYSINE)
            mass += RESIDUE_MASSES[residue] + shift
        for at in range(length):
            row = start + at - forms.offsets[0]
            start_row(rows, row)
            if at == length - 1:
                break
            in_b[letters[at]] += 1
            in_y[letters[at]] -= 1
            lysines_in_b += other_shift[at] * (letters[at] == _LYSINE)
            b_mass += RESIDUE_MASSES[forms.residue[start + at]] + forms.shift[start + at]

            put(rows, row, ALWAYS, 1.0)
            put(rows, row, source[form], 1.0 * (source[form] > 0))
            _put_charge(rows, row, charge[form])
            _put_letters(rows, row, letters, at, length)
            for letter in range(_LETTERS):
                put(rows, row, _LETTERS_IN_B + letter, 0.5 * min(in_b[letter], 5.0))
                put(rows, row, _LETTERS_IN_Y + letter, 0.5 * min(in_y[letter], 5.0))
            put(rows, row, _B_LENGTH + min(at, _FARTHEST - 1), 1.0)
            put(rows, row, _Y_LENGTH + min(length - 2 - at, _FARTHEST - 1), 1.0)
            put_between(rows, row, _B_MASS, _KNOTS, math.sqrt(max(b_mass, 0.0)) / 3.5 - 2.5)
            put_between(rows, row, _Y_MASS, _KNOTS, math.sqrt(max(mass - b_mass, 0.0)) / 3.5 - 2.5)
            put_between(rows, row, _B_SHARE, _KNOTS, (_KNOTS - 1) * (at + 1) / length)
            put_between(rows, row, _LENGTH, _KNOTS, (length - 7) / 2.5)
            put(rows, row, _B_LENGTH_IF_CAPPED + min(at, _FARTHEST - 1), other_shift[0])
            put(rows, row, _MODIFIED_NEIGHBOUR, other_shift[at])
            put(rows, row, _MODIFIED_NEIGHBOUR + 1, other_shift[at + 1])
            put(rows, row, _MODIFIED_LYSINES, min(lysines_in_b, 1.0))
            put(rows, row, _MODIFIED_LYSINES + 1, min(lysines_in_y - lysines_in_b, 1.0))


@device
def _put_charge(rows: Rows, row: int, charge: int) -> None:
    """As steps away from 2+, so that a rare charge starts out like its neighbour."""
    put(rows, row, _CHARGE, 1.0 * (charge == 1))
    put(rows, row, _CHARGE + 1, 1.0 * (charge <= 2))
    for step in range(2, min(charge, _TOP_CHARGE)):
        put(rows, row, _CHARGE + step, 1.0)


@device
def _put_letters(rows: Rows, row: int, letters: Bytes, at: int, length: int) -> None:
    first_seen = at + 1 - _REACH
    for seen in range(max(first_seen, 0), min(at + 1 + _REACH, length)):
        put(rows, row, _NEIGHBOUR + (seen - first_seen) * _LETTERS + letters[seen], 1.0)
    put(rows, row, _FIRST_LETTER + letters[0], 1.0)
    put(rows, row, _SECOND_LETTER + letters[1], 0.5)
    put(rows, row, _LAST_LETTER + letters[length - 1], 1.0)


@kernel
def observed_intensity(forms: Peptidoforms, spectrum: Int64s, ions: Ions, tolerance: Tolerance) -> Floats:
    """The tallest match to each ion of peptidoform i in spectrum[i]."""
    observed = np.zeros((len(forms.residue), KINDS), np.float32)
    for form in range(len(spectrum)):
        start, end = forms.offsets[form], forms.offsets[form + 1]
        b_mass, y_mass = PROTON, PROTON + WATER
        for step in range(end - start - 1):
            left, right = start + step, end - 1 - step
            b_mass += RESIDUE_MASSES[forms.residue[left]] + forms.shift[left]
            y_mass += RESIDUE_MASSES[forms.residue[right]] + forms.shift[right]
            single, double = _heights(ions, spectrum[form], b_mass, tolerance)
            observed[left, B_SINGLE], observed[left, B_DOUBLE] = single, double
            single, double = _heights(ions, spectrum[form], y_mass, tolerance)
            observed[right - 1, Y_SINGLE], observed[right - 1, Y_DOUBLE] = single, double
    return observed


@device
def _heights(ions: Ions, spectrum: int, mass: float, tolerance: Tolerance) -> tuple[float, float]:
    """Square roots, at charge 1 and at charge 2."""
    width, end = width_at(tolerance, mass), ions.offsets[spectrum + 1]
    low, high = ions.offsets[spectrum], end
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ions.mass[middle] < mass - width else (low, middle)
    single = double = 0.0
    while low < end and ions.mass[low] <= mass + width:
        if ions.charge[low] == 1:
            single = max(single, ions.intensity[low])
        elif ions.charge[low] == 2:
            double = max(double, ions.intensity[low])
        low += 1
    return math.sqrt(single), math.sqrt(double)


@kernel
def pearson(predicted: Floats, observed: Floats, offsets: Int64s) -> Doubles:
    """For each peptidoform, over all four kinds of ion at every cleavage; 0 if either side is flat."""
    result = np.zeros(len(offsets) - 1)
    for form in range(len(result)):
        count = sum_p = sum_o = sum_pp = sum_oo = sum_po = 0.0
        for residue in range(offsets[form], offsets[form + 1] - 1):
            for kind in range(KINDS):
                p, o = np.float64(predicted[residue, kind]), np.float64(observed[residue, kind])
                count, sum_p, sum_o = count + 1, sum_p + p, sum_o + o
                sum_pp, sum_oo, sum_po = sum_pp + p * p, sum_oo + o * o, sum_po + p * o
        spread = (count * sum_pp - sum_p**2) * (count * sum_oo - sum_o**2)
        if spread > 1e-20:
            result[form] = (count * sum_po - sum_p * sum_o) / math.sqrt(spread)
    return result
