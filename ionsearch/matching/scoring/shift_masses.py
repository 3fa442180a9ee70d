"""Which shifts have one formula, and the masses of their decoys."""

from itertools import product

import numpy as np

from ionsearch.chemistry.masses import ELEMENTS, ISOTOPE_STEP
from ionsearch.core.arrays import Doubles

SAME_FORMULA = 1e-4  # daltons; Unimod rounds to a hundredth of this
DECOY_CLEARANCE = 0.015  # daltons from every real shift and its isotopes; a guess, about a tolerance
DECOY_DRAWS = 320


def formula_numbers(mass: Doubles) -> np.ndarray:
    """The same number for masses of one formula, rising with the mass."""
    order, numbers = np.argsort(mass), np.empty(len(mass), int)
    numbers[order] = np.cumsum(np.diff(mass[order], prepend=mass[order][:1]) > SAME_FORMULA)
    return numbers


def decoy_masses(mass: Doubles, real: Doubles) -> Doubles:
    """Each mass plus a few atoms, so that it is as plausible as a formula; NaN where none is free."""
    atoms = np.array(list(product(range(-3, 4), range(-6, 7), range(-1, 2), range(-1, 2))))
    offsets = atoms @ [ELEMENTS[element] for element in "CHNO"]
    offsets = offsets[(atoms[:, 1] + atoms[:, 2]) % 2 == 0]  # the nitrogen rule: no radicals
    # The mass seeds the draws, so names of one formula share their decoy.
    mass, same = np.unique(mass, return_inverse=True)
    seed = np.rint(np.abs(mass) * 100).astype(np.int64)
    taken = np.unique(np.add.outer([0.0, *real], ISOTOPE_STEP * np.arange(-3, 4)))
    taken = np.append(taken, np.inf)
    decoys, waiting = np.full(len(mass), np.nan), np.arange(len(mass))
    for draw in range(DECOY_DRAWS):
        tried = mass[waiting] + offsets[(seed[waiting] * 7919 + draw * 104_729) % len(offsets)]
        following = taken[np.searchsorted(taken, tried - DECOY_CLEARANCE)]
        is_free = (following > tried + DECOY_CLEARANCE) & (np.abs(tried) > 3 * ISOTOPE_STEP)
        decoys[waiting[is_free]], waiting = tried[is_free], waiting[~is_free]
    return decoys[same]
