"""The fragments measure a shift by themselves, whatever the precursor says."""

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from ionsearch.core.arrays import Doubles, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.peptides.shifts.records import Context
from ionsearch.spectra.envelopes import first_from
from ionsearch.spectra.ions import Ions, width_at

REACH = 4.0  # daltons from the precursor's shift; a guess, as most isolation windows allow no more
FEWEST_IONS = 2
MOST_VOTES = 256
VOTE = np.dtype([("shift", np.float64), ("width", np.float64), ("weight", np.float64)])


@kernel
def measured_shifts(seeds: Records, ions: Ions, context: Context) -> Doubles:
    """For each peptide, the shift near its precursor's on which most b and y ions agree; NaN if none."""
    measured, votes, letters = np.full(len(seeds), np.nan), np.empty(MOST_VOTES, VOTE), context.letters
    for number, seed in enumerate(seeds):
        mass = letters.n_term + letters.c_term + WATER
        for letter in context.text[seed.start : seed.start + seed.length]:
            mass += letters.mass[letter]
        gap, b_mass, count = seed.observed_mass - mass, letters.n_term + PROTON, 0
        for letter in context.text[seed.start : seed.start + seed.length - 1]:
            b_mass += letters.mass[letter]
            for fragment in b_mass, mass + 2 * PROTON - b_mass:
                count = _collect(votes, count, ions, seed, fragment, gap, context)
        measured[number] = _most_agreed(votes[:count])
    return measured


@device
def _collect(
    votes: Records, count: int, ions: Ions, seed: Record, fragment: float, gap: float, context: Context
) -> int:
    end, width = ions.offsets[seed.spectrum + 1], width_at(context.limits.fragment, fragment + gap)
    for ion in range(first_from(ions.mass, ions.offsets[seed.spectrum], end, fragment + gap - REACH), end):
        shift = ions.mass[ion] - fragment
        if shift > gap + REACH or count == len(votes):
            break
        if abs(shift) > ISOTOPE_STEP / 2:  # an ion without the shift says nothing of it
            votes[count].shift, votes[count].width, votes[count].weight = shift, width, ions.weight[ion]
            count += 1
    return count


@device
def _most_agreed(votes: Records) -> float:
    best, best_weight = np.nan, 0.0
    for centre in votes:
        ions, weight, precision, total = 0, 0.0, 0.0, 0.0
        for vote in votes:
            if abs(vote.shift - centre.shift) <= max(vote.width, centre.width):
                ions, weight = ions + 1, weight + vote.weight
                precision, total = precision + vote.width**-2, total + vote.shift * vote.width**-2
        if ions >= FEWEST_IONS and weight > best_weight:
            best, best_weight = total / precision, weight
    return best
