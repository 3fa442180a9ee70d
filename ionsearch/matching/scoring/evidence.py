"""What a spectrum's ions say for a cleavage: the one score that the scan bounds and the rest refine."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import WATER, Tolerance
from ionsearch.core.arrays import Int32s, Int64s, Records
from ionsearch.core.kernels import device
from ionsearch.spectra.ions import MAX_ION_MASS, Ions, width_at

NO_ION = -1
# The discount, the share and the costs are guesses, in units of log odds. The learned score corrects them.
B_ION_DISCOUNT = 0.6  # true b ions are seen about half as often as true y ions
SECOND_ION_SHARE = 0.45  # a b ion and its y ion often match together by the same accident
MISSED_COST = 1.1
FIRST_MISSED_COST = 0.2  # b1 hardly forms, and its y ion seldom
ERROR_COST = 2.0  # of a match at the edge of the tolerance
LOSS_COST = 1.0  # for the second chance of a match
SPREADS = 4.0  # of the errors of right ions, in a tolerance
SATELLITE_COST, SATELLITE_SHARE = 1.5, 0.6  # for an ion that is seen only less water or the like
BINS_PER_DALTON = 32
WORDS = 4096  # of 64 bins each; a power of two that reaches beyond MAX_ION_MASS
_SPAN = np.dtype([(name, np.int64) for name in ("first_ion", "end_ion", "words")])


class Finder(NamedTuple):
    """Looks up ions of one spectrum at a time."""

    ions: Ions
    tolerance: Tolerance
    is_near: Int64s  # a bit for each bin of mass that some ion may match, as most look-ups find nothing
    lightest: Int32s  # for each word that has a bit: the first ion that sets one
    span: Records  # one record: what the spectrum takes up


def new_finder(ions: Ions, tolerance: Tolerance) -> Finder:
    return Finder(ions, tolerance, np.zeros(WORDS, np.int64), np.empty(WORDS, np.int32), np.zeros(1, _SPAN))


@device
def _bin_of(mass: float) -> int:
    return int(mass * BINS_PER_DALTON)


@device
def _word_of(place: int) -> int:
    return np.uint64(place >> 6 & WORDS - 1)  # type: ignore[return-value]


@device
def turn_to(finder: Finder, spectrum: int) -> None:
    ions, span = finder.ions, finder.span[0]
    for word in range(np.uint64(span.words)):
        finder.is_near[word] = 0
    first, end, words = ions.offsets[spectrum], ions.offsets[spectrum + 1], 0
    for ion in range(end - 1, first - 1, -1):
        mass = ions.mass[np.uint64(ion)]
        width = 1.01 * width_at(finder.tolerance, mass)
        low, high = max(_bin_of(mass - width), 0), min(_bin_of(mass + width), 64 * WORDS - 1)
        words = max(words, (high >> 6) + 1)
        while low <= high:
            last = min(high, low | 63)
            finder.is_near[_word_of(low)] |= (2 << (last & 63)) - (1 << (low & 63))
            finder.lightest[_word_of(low)], low = ion, last + 1
    span.first_ion, span.end_ion, span.words = first, end, words


@device
def own_ions(finder: Finder) -> tuple[int, int]:
    """Where those of the spectrum start and end."""
    return finder.span[0].first_ion, finder.span[0].end_ion


@device
def find_ion(finder: Finder, mass: float) -> tuple[int, float]:
    """The ion that best supports a singly charged fragment, and its weight; (NO_ION, 0) if none does."""
    best, best_weight, place = NO_ION, 0.0, _bin_of(mass)
    if not finder.is_near[_word_of(place)] >> (place & 63) & 1:
        return best, best_weight
    ions, width = finder.ions, width_at(finder.tolerance, mass)
    if not width < mass < MAX_ION_MASS:
        return best, best_weight
    for ion in range(finder.lightest[_word_of(place)], own_ions(finder)[1]):
        error = ions.mass[np.uint64(ion)] - mass
        if error > width:
            break
        if error >= -width:
            weight = ions.weight[np.uint64(ion)] - ERROR_COST * (error / width) ** 2
            if weight > best_weight:
                best, best_weight = ion, weight
    return best, best_weight


@device
def find_with_loss(finder: Finder, mass: float, loss: float) -> tuple[int, float]:
    """As `find_ion`, for a fragment that may also be seen less a neutral loss."""
    ion, weight = find_ion(finder, mass)
    if loss:
        other, other_weight = find_ion(finder, mass - loss)
        if other_weight - LOSS_COST > weight:
            return other, other_weight - LOSS_COST
    return ion, weight


@device
def exact_weight(finder: Finder, mass: float, loss: float, own_loss: float) -> float:
    """As `find_with_loss`, but stricter on mass errors, and with what its satellites say for a fragment.

    Those are the fragment less water, and less `own_loss`, which is typical of its series.
    """
    best = 0.0
    for lost, cost, share in (
        (0.0, 0.0, 1.0),
        (np.float64(loss), LOSS_COST, 1.0 * (loss != 0)),
        (WATER, SATELLITE_COST, SATELLITE_SHARE),
        (own_loss, SATELLITE_COST, SATELLITE_SHARE),
    ):
        ion = find_ion(finder, mass - lost)[0] if share else NO_ION
        if ion != NO_ION:
            error = SPREADS * (finder.ions.mass[ion] + lost - mass) / width_at(finder.tolerance, mass - lost)
            best = max(best, share * (finder.ions.weight[ion] - 2 * math.log1p(error**2 / 3) - cost))
    return best


@device
def cleavage_evidence(b_weight: float, y_weight: float, is_first: bool) -> float:
    b_weight = max(b_weight - B_ION_DISCOUNT, 0.0)
    seen = max(b_weight, y_weight) + SECOND_ION_SHARE * min(b_weight, y_weight)
    return seen if seen > 0 else -FIRST_MISSED_COST if is_first else -MISSED_COST
