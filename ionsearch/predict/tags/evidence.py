"""One spectrum as a table by mass, and what it says about a cleavage."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.core.arrays import Doubles, Records
from ionsearch.core.kernels import device
from ionsearch.spectra.ions import Ions, width_at

# The fading, the widths and the cost are guesses.
LADDER_FADING = 0.6  # each further rung of a ladder counts this much of the one before
BINS_PER_WIDTH = 1.25  # of a match to a light ion
FINEST_WIDTH = 0.003
ISOTOPE_ERRORS = (0, 1, 2, 3, -1)  # commonest first
ISOTOPE_COST = 1.5  # the support that each later one needs beyond the one before
MAX_IONS = 2**16 - 1

ION = np.dtype(
    [
        ("mass", np.float64),
        ("weight", np.float32),
        ("height", np.float32),  # square root of its intensity over the tallest ion's
        ("sharpness", np.float32),  # 1 / width of a match
        ("multiply_charged", np.float32),
        ("ladder_up", np.float32),  # weight of the best run of heavier ions, each one residue apart
        ("ladder_down", np.float32),
    ]
)


class IonTable(NamedTuple):
    """Ion 0 is no ion and is all zeros, so that a look-up needs no branch."""

    ion: Records  # ION
    at_bin: NDArray[np.uint16]  # the weightiest ion that matches a mass; the last bin stays empty
    bins_per_da: float


class Cleavage(NamedTuple):
    """The evidence for one cleavage: the end's own ion, and its mate, the rest of the precursor."""

    own: np.float32
    own_seen: np.float32
    own_height: np.float32
    own_error: np.float32  # as a share of the tolerance
    own_multiply_charged: np.float32
    own_onward: np.float32  # the ladder that goes on, away from this end
    own_backward: np.float32
    satellite: np.float32
    own_with_satellite: np.float32
    mate: np.float32
    mate_height: np.float32
    mate_error: np.float32
    mate_multiply_charged: np.float32
    mate_onward: np.float32
    other_mate: np.float32  # by the second-best reading of the precursor
    both: np.float32
    beyond: np.float32  # the best ladder that starts one residue further in
    beyond_gap: np.float32  # the same, if this cleavage itself is not seen


CLUES = len(Cleavage._fields)
BEYOND, BEYOND_GAP = Cleavage._fields.index("beyond"), Cleavage._fields.index("beyond_gap")


class Pairing(NamedTuple):
    """What the m/z of an ion and its mate add up to, by the two best readings of the precursor."""

    mass: float
    support: float
    other_mass: float


def empty_table(ions: Ions, tolerance: Tolerance) -> IonTable:
    """With room for any spectrum of `ions`."""
    bins_per_da = BINS_PER_WIDTH / max(tolerance.da + tolerance.ppm * 250e-6, FINEST_WIDTH)
    heaviest = ions.mass.max(initial=0) * (1 + tolerance.ppm * 1e-6) + tolerance.da + 1
    return IonTable(
        np.zeros(np.diff(ions.offsets).max(initial=0) + 1, ION),
        np.zeros(int(heaviest * bins_per_da) + 2, np.uint16),
        bins_per_da,
    )


@device
def ion_at(table: IonTable, mass: float) -> np.uint16:
    # A negative bin wraps round to a huge one, and so reads the empty last bin too.
    place = np.uint64(np.int64(mass * table.bins_per_da + 0.5))
    return table.at_bin[min(place, np.uint64(len(table.at_bin) - 1))]


@device
def _bins_of(table: IonTable, number: int) -> tuple[int, int]:
    ion = table.ion[number]
    low = math.ceil((ion.mass - 1.0 / ion.sharpness) * table.bins_per_da)
    high = int((ion.mass + 1.0 / ion.sharpness) * table.bins_per_da)
    return max(low, 0), min(high + 1, len(table.at_bin) - 1)


@device
def fill_table(table: IonTable, ions: Ions, spectrum: int, tolerance: Tolerance) -> int:
    """Enter a spectrum into an empty table, and return how many ions it has."""
    start = ions.offsets[spectrum]
    count = min(ions.offsets[spectrum + 1] - start, MAX_IONS)
    tallest = 1e-30
    for source in range(start, start + count):
        tallest = max(tallest, ions.intensity[source])
    for number in range(1, count + 1):
        ion, source = table.ion[number], start + number - 1
        ion.mass = ions.mass[source]
        ion.weight = ions.weight[source]
        ion.height = math.sqrt(ions.intensity[source] / tallest)
        ion.sharpness = 1.0 / max(width_at(tolerance, ion.mass), FINEST_WIDTH)
        ion.multiply_charged = ions.charge[source] > 1
        ion.ladder_up = ion.ladder_down = 0.0
        low, high = _bins_of(table, number)
        for place in range(low, high):
            if table.ion[table.at_bin[place]].weight < ion.weight:
                table.at_bin[place] = number
    return count


@device
def clear_table(table: IonTable, count: int) -> None:
    for number in range(1, count + 1):
        low, high = _bins_of(table, number)
        for place in range(low, high):
            table.at_bin[place] = 0


@device
def link_ladders(table: IonTable, count: int, letter_masses: Doubles) -> None:
    fading = np.float32(LADDER_FADING)
    for step in range(count):
        light, heavy = table.ion[step + 1], table.ion[count - step]
        down = up = np.float32(0)
        for letter in range(len(letter_masses)):
            below = table.ion[ion_at(table, light.mass - letter_masses[letter])]
            above = table.ion[ion_at(table, heavy.mass + letter_masses[letter])]
            down = max(down, below.weight * below.height + fading * below.ladder_down)
            up = max(up, above.weight * above.height + fading * above.ladder_up)
        light.ladder_down, heavy.ladder_up = down, up


@device
def find_pairing(table: IonTable, count: int, precursor_mass: float) -> Pairing:
    """Pairs of ions show which isotope was taken for the precursor."""
    best = second = (-np.inf, 0.0)
    for place in range(len(ISOTOPE_ERRORS)):
        mass = precursor_mass + 2 * PROTON - ISOTOPE_ERRORS[place] * ISOTOPE_STEP
        support = -ISOTOPE_COST * place
        for number in range(1, count + 1):
            ion = table.ion[number]
            if ion.mass > mass / 2 - 1:  # each pair once, and no ion with itself
                break
            support += min(ion.weight, table.ion[ion_at(table, mass - ion.mass)].weight)
        if support > best[0]:
            best, second = (support, mass), best
        elif support > second[0]:
            second = (support, mass)
    return Pairing(best[1], best[0], second[1])


@device
def is_seen(table: IonTable, mass: float, pairing: Pairing, satellite_loss: float) -> bool:
    """Whether `cleavage_at` would find any ion; for most masses it would not."""
    own = ion_at(table, mass) | ion_at(table, mass - satellite_loss)
    return bool(own | ion_at(table, pairing.mass - mass) | ion_at(table, pairing.other_mass - mass))


@device
def cleavage_at(
    table: IonTable, mass: float, pairing: Pairing, satellite_loss: float, beyond: np.float32
) -> Cleavage:
    own = table.ion[ion_at(table, mass)]
    mate = table.ion[ion_at(table, pairing.mass - mass)]
    satellite = table.ion[ion_at(table, mass - satellite_loss)].weight
    return Cleavage(
        own.weight,
        np.float32(own.weight > 0),
        own.height,
        np.float32(abs(own.mass - mass)) * own.sharpness,
        own.multiply_charged,
        own.ladder_up,
        own.ladder_down,
        satellite,
        min(own.weight, satellite),
        mate.weight,
        mate.height,
        np.float32(abs(mate.mass + mass - pairing.mass)) * mate.sharpness,
        mate.multiply_charged,
        mate.ladder_down,
        table.ion[ion_at(table, pairing.other_mass - mass)].weight,
        min(own.weight, mate.weight),
        beyond,
        beyond * np.float32(own.weight + mate.weight == 0),
    )
