"""From a spectrum's shortlist to its candidate set, as in the ionbot paper.

Each biased score trusts one kind of information, and sends its winner; so does their average rank. Of two
similar peptides, one that needs an unexpected modification then yields to one that does not.
"""

from collections.abc import Callable

import numpy as np

from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bools, Bytes, Doubles, Int64s, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import ISOLEUCINE, LEUCINE
from ionsearch.database.rows import MAX_LENGTH
from ionsearch.matching.scoring.features import B_IONS, Y_IONS, Facts
from ionsearch.matching.scoring.known_shifts import MatchType

SIMILAR_DISTANCE = 3  # edits; a guess
DECISIVE_DELTA = 6.0  # a guess; this far ahead, it has fragments that its plain neighbour cannot explain

BIASED_SCORES: list[Callable[[Facts], np.ndarray]] = [
    lambda f: f.score,
    lambda f: f.total("count", *Y_IONS),
    lambda f: f.total("count", *B_IONS),
    lambda f: f.total("count", *Y_IONS, *B_IONS),
    lambda f: f.total("intensity", *Y_IONS),
    lambda f: f.total("intensity", *B_IONS),
    lambda f: f.total("intensity", *Y_IONS, *B_IONS),
    lambda f: f.agreement.correlation,
]


def choose_candidates(facts: Facts, forms: Peptidoforms) -> Bools:
    """Which of the matches, which stand in order of spectrum, are candidates."""
    spectrum = facts.match["spectrum"]
    ranks = [_rank_in_spectrum(spectrum, biased(facts), facts.score) for biased in BIASED_SCORES]
    ranks.append(_rank_in_spectrum(spectrum, -np.mean(ranks, axis=0), facts.score))
    # The runner-up joins too, or a clean run would have no decoys to learn from.
    chosen = (np.min(ranks, axis=0) == 0) | (ranks[0] == 1)
    return chosen & ~_yields_to_plain(facts.match, facts.score, chosen, forms)


def _rank_in_spectrum(spectrum: np.ndarray, value: np.ndarray, score: Doubles) -> Int64s:
    """From 0. The likelihood settles ties, of which a count has many."""
    place = np.empty(len(spectrum), np.int64)
    place[np.lexsort((-score, -value, spectrum))] = np.arange(len(spectrum))
    return place - np.searchsorted(spectrum, spectrum)


@kernel
def _yields_to_plain(matches: Records, score: Doubles, chosen: Bools, forms: Peptidoforms) -> Bools:
    yields = np.zeros(len(matches), np.bool_)
    distances = np.empty(MAX_LENGTH + 1, np.int64)
    first = 0
    for shifted in range(len(matches)):
        if matches[shifted].spectrum != matches[first].spectrum:
            first = shifted
        if not chosen[shifted] or matches[shifted].match_type <= MatchType.WIDE:
            continue
        for plain in range(first, len(matches)):
            if matches[plain].spectrum != matches[first].spectrum:
                break
            is_rival = chosen[plain] and score[plain] > score[shifted] - DECISIVE_DELTA
            if is_rival and matches[plain].match_type <= MatchType.ISOTOPE:
                one = forms.residue[forms.offsets[shifted] : forms.offsets[shifted + 1]]
                other = forms.residue[forms.offsets[plain] : forms.offsets[plain + 1]]
                yields[shifted] |= edit_distance(one, other, distances) <= SIMILAR_DISTANCE
    return yields


@device
def edit_distance(one: Bytes, other: Bytes, distances: Int64s) -> int:
    """Levenshtein's, with I and L as one. `distances` is scratch for one row of the table."""
    for column in range(len(other) + 1):
        distances[column] = column
    for row, left in enumerate(one):
        diagonal, distances[0] = distances[0], row + 1
        for column, right in enumerate(other):
            same = left == right or (min(left, right) == ISOLEUCINE and max(left, right) == LEUCINE)
            best = min(diagonal + (not same), distances[column] + 1, distances[column + 1] + 1)
            diagonal, distances[column + 1] = distances[column + 1], best
    return distances[len(other)]
