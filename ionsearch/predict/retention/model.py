"""When a peptidoform elutes from a reversed-phase column, on a scale that each run must calibrate."""

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.peptidoforms import ATOMS, Peptidoforms
from ionsearch.core.arrays import Doubles, Int64s, offsets_of
from ionsearch.core.kernels import device, kernel
from ionsearch.predict.network import ALWAYS, Network, Rows, empty_rows, evaluate, put, put_between, start_row

RetentionModel = Network

_PLAIN = RESIDUES.replace("U", "").replace("O", "")
_LETTER = np.array([_PLAIN.index({"U": "C", "O": "K"}.get(one, one)) for one in RESIDUES], np.int64)
_LETTERS, _ELEMENTS = len(_PLAIN), len(ATOMS)
_CARBON = ATOMS.index("C")
# On a first residue, added carbon is taken to cap the N-terminus unless the side chain is its usual site.
_TAKES_SIDE_CHAIN = np.array([letter in "CK" for letter in _PLAIN])

# But for _HEAVIEST, these values and the scales of the features in _describe are guesses.
_END = 5  # residues whose place counts from a terminus
_ZONES = 4
_KNOTS = 16
_HEAVIEST = 230.0  # a heavier modification is scaled down to this, the most that training shows
_PER_ATOM = np.array([0.3, 0.1, 0.3, 0.3, 0.3, 0.3, 0.1])  # of ATOMS
_BLOCK_SIZES = (1, _KNOTS, _LETTERS, _ZONES * _LETTERS, *[_END * _LETTERS] * 2, *[_LETTERS**2] * 3)
(
    _,
    _LENGTH,
    _COUNT,
    _IN_ZONE,
    _FROM_START,
    _FROM_END,
    _ADJACENT,
    _ONE_APART,
    _HELIX_TURN_APART,
    _MODIFIED,
    _ADDED_ATOMS,
    _CAPPED,
    FEATURES,
) = offsets_of([*_BLOCK_SIZES, _LETTERS, _ELEMENTS, 1]).tolist()
_MOST_FOR_RESIDUE, _MOST_FOR_PEPTIDE = 10 + _ELEMENTS, 4
_CHUNK = 1024


def predict_retention(forms: Peptidoforms, model: RetentionModel) -> Doubles:
    predicted = np.empty(len(forms.offsets) - 1)
    for start in range(0, len(predicted), _CHUNK):
        rows = describe(forms._replace(offsets=forms.offsets[start : start + _CHUNK + 1]))
        predicted[start : start + _CHUNK] = evaluate(model, rows)[:, 0]
    return predicted


def describe(forms: Peptidoforms, source: Int64s | None = None) -> Rows:
    """A row for each peptidoform. In training, a `source` above 0 is one more feature of it."""
    count, residues = len(forms.offsets) - 1, forms.offsets[-1] - forms.offsets[0]
    rows = empty_rows(count, count * _MOST_FOR_PEPTIDE + residues * _MOST_FOR_RESIDUE)
    _describe(forms, np.zeros(count, np.int64) if source is None else source, rows)
    return rows


@kernel
def _describe(forms: Peptidoforms, source: Int64s, rows: Rows) -> None:
    for row in range(len(source)):
        start, length = forms.offsets[row], forms.offsets[row + 1] - forms.offsets[row]
        start_row(rows, row)
        put(rows, row, ALWAYS, 1.0)
        put(rows, row, source[row], 1.0 * (source[row] > 0))
        put_between(rows, row, _LENGTH, _KNOTS, (length - 6) / 2.5)
        for at in range(length):
            letter = _LETTER[forms.residue[start + at]]
            put(rows, row, _COUNT + letter, 1.0)
            put(rows, row, _IN_ZONE + _ZONES * at // length * _LETTERS + letter, 0.3)
            if at < _END:
                put(rows, row, _FROM_START + at * _LETTERS + letter, 0.5)
            if length - 1 - at < _END:
                put(rows, row, _FROM_END + (length - 1 - at) * _LETTERS + letter, 0.5)
            for gap in range(1, min(5, length - at)):
                block = _ADJACENT if gap == 1 else _ONE_APART if gap == 2 else _HELIX_TURN_APART
                put(rows, row, block + letter * _LETTERS + _LETTER[forms.residue[start + at + gap]], 0.2)
            if forms.shift[start + at] != 0:
                _put_modification(rows, row, forms, start + at, at == 0)


@device
def _put_modification(rows: Rows, row: int, forms: Peptidoforms, site: int, is_first: bool) -> None:
    letter, mass = _LETTER[forms.residue[site]], abs(forms.shift[site])
    scale, added = min(1.0, _HEAVIEST / mass), 0.0
    for element in range(_ELEMENTS):
        put(rows, row, _ADDED_ATOMS + element, forms.atoms[site, element] * _PER_ATOM[element] * scale)
        added += abs(forms.atoms[site, element])
    if added:  # heavy isotopes alone change nothing
        is_cap = is_first and not _TAKES_SIDE_CHAIN[letter] and forms.atoms[site, _CARBON] > 0
        put(rows, row, _CAPPED if is_cap else _MODIFIED + letter, 1.0)
