"""What a spectrum's ions say for a cleavage: the one score that the scan bounds and the rest refine."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import WATER, Tolerance
from ionsearch.core.arrays import Int32s, Int64s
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
BUCKET_WIDTH = 2  # daltons; a guess, which affects only speed
BUCKETS = MAX_ION_MASS // BUCKET_WIDTH + 1
BINS_PER_DALTON = 32
WORDS = 4096  # of 64 bins each; a power of two that reaches beyond MAX_ION_MASS


class Finder(NamedTuple):
    """Looks up ions of one spectrum at a time. Those from mass b * BUCKET_WIDTH on start at first[b]."""

    ions: Ions
    tolerance: Tolerance
    first: Int32s
    is_near: Int64s  # a bit for each bin of mass that some ion may match, as most look-ups find nothing


def new_finder(ions: Ions, tolerance: Tolerance) -> Finder:
    return Finder(ions, tolerance, np.empty(BUCKETS + 1, np.int32), np.empty(WORDS, np.int64))


@device
def _bin_of(mass: float) -> int:
    return int(mass * BINS_PER_DALTON)


@device
def _word_of(place: int) -> int:
    return np.uint64(place >> 6 & WORDS - 1)  # type: ignore[return-value]


@device
def turn_to(finder: Finder, spectrum: int) -> None:
    ions, bucket = finder.ions, 0
    end = ions.offsets[spectrum + 1]
    for word in range(WORDS):
        finder.is_near[word] = 0
    for ion in range(ions.offsets[spectrum], end):
        width = 1.01 * width_at(finder.tolerance, ions.mass[ion])
        for place in range(_bin_of(ions.mass[ion] - width), _bin_of(ions.mass[ion] + width) + 1):
            finder.is_near[_word_of(place)] |= 1 << (place & 63)
        while bucket * BUCKET_WIDTH <= ions.mass[ion]:
            finder.first[bucket] = ion
            bucket += 1
    for rest in range(bucket, BUCKETS + 1):
        finder.first[rest] = end


@device
def find_ion(finder: Finder, mass: float) -> tuple[int, float]:
    """The ion that best supports a singly charged fragment, and its weight; (NO_ION, 0) if none does."""
    best, best_weight, place = NO_ION, 0.0, _bin_of(mass)
    if not finder.is_near[_word_of(place)] >> (place & 63) & 1:
        return best, best_weight
    ions, width = finder.ions, width_at(finder.tolerance, mass)
    if not width < mass < MAX_ION_MASS:
        return best, best_weight
    for ion in range(finder.first[int((mass - width) * (1 / BUCKET_WIDTH))], finder.first[BUCKETS]):
        error = ions.mass[ion] - mass
        if error > width:
            break
        if error >= -width:
            weight = ions.weight[ion] - ERROR_COST * (error / width) ** 2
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
