"""Read each peak as the residues of a fragment of either end, and weigh how unlikely a chance match is."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, PROTON, RESIDUES, WATER
from ionsearch.core.arrays import Bytes, Doubles, Int64s, Record, Records, offsets_of
from ionsearch.core.kernels import device
from ionsearch.spectra.batch import MAX_MZ, Activation, PeakLists
from ionsearch.spectra.deconvoluted import AVERAGE_STEP, DeconvolutedSpectra
from ionsearch.spectra.ions import Z_AS_Y

N_SIDE, C_SIDE = 0, 1
AVERAGE_RESIDUE = 111.0
# The rest are guesses, from what is generally known of top-down spectra.
MOST_PEAKS = 400
REACH = 3.5  # spreads, within which a fragment matches
LIGHTEST_MEASURED = 1000.0  # lighter fragments are measured no better than one of this mass
PRECURSOR_LOSSES = 56.0, 150.0  # daltons, up to which collisions and electrons take groups off a precursor
STEPS, LEAST_FREQUENCY = range(-2, 4), 0.04  # the errors in daltons that are tried, where they are so common
Z_PLUS_H = 0.4  # of z ions take a hydrogen from their c ion
TALL_SHARE, FAINT_SHARE = 0.4, 0.12  # of the tallest and the faintest peaks are main fragments

# Its side, what it holds beside its residues, and how common it is beside a main ion.
_BY_COLLISIONS = [
    *((side, own, 1.0) for side, own in ((N_SIDE, 0.0), (C_SIDE, WATER))),
    *((side, own - WATER, 0.2) for side, own in ((N_SIDE, 0.0), (C_SIDE, WATER))),
    *((side, own - AMMONIA, 0.1) for side, own in ((N_SIDE, 0.0), (C_SIDE, WATER))),
]
_BY_ELECTRONS = [(N_SIDE, AMMONIA, 1.0), (C_SIDE, WATER - Z_AS_Y, 1.0)]
SERIES = {
    Activation.COLLISIONAL: _BY_COLLISIONS,
    Activation.ETD: [*_BY_ELECTRONS, (C_SIDE, WATER, 0.1)],
    Activation.ETHCD: [*_BY_COLLISIONS[:2], *_BY_ELECTRONS],
}

READING = np.dtype(
    [
        ("mass", np.float64),  # of the residues, with their modifications
        ("spread", np.float64),  # of its error, in daltons
        ("odds", np.float64),  # that an exact match is no accident
        ("peak", np.int32),
        ("is_main", np.bool_),  # a b, y, c or z ion, with no loss and no isotope error
    ],
    align=True,
)


def _cleavage_odds() -> Doubles:
    """[activation, residue before, residue after]. Collisions favour D|X and X|P; electrons miss X|P."""
    before = {"D": 3.0, "E": 1.5, "V": 1.4, "I": 1.3, "L": 1.2, "K": 0.5, "R": 0.35, "G": 0.4, "P": 0.5}
    after = {"P": 3.0, "K": 0.6, "R": 0.5}
    odds = np.ones((len(Activation), 256, 256))
    for code, residue in enumerate(RESIDUES):
        odds[Activation.COLLISIONAL, code] *= before.get(residue, 1.0)
        odds[Activation.COLLISIONAL, :, code] *= after.get(residue, 1.0)
    odds[Activation.ETD, :, RESIDUES.index("P")] = 0.05
    return odds


CLEAVAGE_ODDS = _cleavage_odds()


class Readings(NamedTuple):
    """Side d of spectrum i owns records[offsets[2 * i + d]:offsets[2 * i + d + 1]], sorted by mass."""

    records: Records
    offsets: Int64s
    activation: Bytes
    chance: Doubles  # for each spectrum, the evidence that a wrong sequence gets on average
    cleavage_odds: Doubles


@device
def readings_of(readings: Readings, spectrum: int, side: int) -> tuple[int, int]:
    return readings.offsets[2 * spectrum + side], readings.offsets[2 * spectrum + side + 1]


@device
def match_evidence(reading: Record, error: float, cleavage_odds: float) -> float:
    if abs(error) > REACH * reading.spread:
        return 0.0
    return math.log1p(reading.odds * cleavage_odds * math.exp(-0.5 * (error / reading.spread) ** 2))


def distinct_peaks(peaks: PeakLists, spread_ppm: float) -> PeakLists:
    """A mass that was seen at several charges is one peak. Only the tallest are kept."""
    spectrum = np.repeat(np.arange(len(peaks.offsets) - 1), np.diff(peaks.offsets))
    is_apart = np.diff(spectrum * MAX_MZ + peaks.mz, prepend=-np.inf) > REACH * spread_of(
        peaks.mz, spread_ppm
    )
    peak = np.cumsum(is_apart) - 1
    height = np.bincount(peak, peaks.intensity)
    mz = np.bincount(peak, peaks.mz * peaks.intensity) / height
    merged = PeakLists(mz, height.astype(np.float32), offsets_of(is_apart)[peaks.offsets])
    return merged.filter(merged.tallest(MOST_PEAKS))


def without_precursors(peaks: PeakLists, spectra: DeconvolutedSpectra) -> PeakLists:
    """The precursor and its losses say nothing of the sequence, but fit the last cleavages of any."""
    owners, first = np.unique(spectra.precursors.spectrum, return_index=True)
    mass = np.full(spectra.size, np.nan)
    mass[owners] = spectra.precursors.mass[first]
    reach = np.where(spectra.activation == Activation.COLLISIONAL, *PRECURSOR_LOSSES)
    sizes = np.diff(peaks.offsets)
    lost = np.repeat(mass, sizes) + PROTON - peaks.mz
    return peaks.filter(~((lost > -5) & (lost < np.repeat(reach, sizes))))


def spread_of(mass: Doubles, ppm: float) -> Doubles:
    return 1e-6 * ppm * np.maximum(mass, LIGHTEST_MEASURED)


def read_peaks(peaks: PeakLists, activation: Bytes, spread_ppm: float) -> Readings:
    sizes = np.diff(peaks.offsets)
    spectrum, mass = np.repeat(np.arange(len(sizes)), sizes), peaks.mz - PROTON
    rank = np.empty(len(mass))
    rank[np.lexsort((-peaks.intensity, spectrum))] = np.arange(len(mass)) - peaks.offsets[spectrum]
    share = TALL_SHARE + (FAINT_SHARE - TALL_SHARE) * rank / sizes[spectrum]
    # A true peak is one of two ladders' fragments. A false one has a protein's mass defect, like them.
    spread, crowding = spread_of(mass, spread_ppm), np.clip(180 / np.sqrt(mass.clip(1)), 1, 6)
    odds = share * AVERAGE_RESIDUE / 2 / (crowding * spread * math.sqrt(2 * math.pi))
    off_by_one = np.minimum(0.03 + mass / 60_000, 0.4)

    parts, owners = [], []
    for kind, series in SERIES.items():
        for side, held, frequency in series:
            for step in STEPS if frequency == 1 else (0,):
                # Electrons also lower a fragment's charge, which leaves it a hydrogen heavier each time.
                has_gained = step > 0 and kind != Activation.COLLISIONAL
                likelihood = frequency * (
                    np.clip(3 * off_by_one, Z_PLUS_H * (side == C_SIDE), 0.9) if has_gained else off_by_one
                ) ** abs(step)
                own = np.flatnonzero((activation[spectrum] == kind) & (likelihood >= LEAST_FREQUENCY))
                part = np.zeros(len(own), READING)
                part["mass"], part["spread"] = mass[own] - held - step * AVERAGE_STEP, spread[own]
                part["odds"] = odds[own] * likelihood[own]
                part["peak"], part["is_main"] = own, frequency == 1 and not step
                parts.append(part)
                owners.append(2 * spectrum[own] + side)
    records, owner = np.concatenate(parts, dtype=READING), np.concatenate(owners)
    offsets = offsets_of(np.bincount(owner, minlength=2 * len(sizes)))
    # A wrong ladder has a rung for each residue, which hits a reading within about 2.5 spreads.
    hits = 5 * (crowding * spread)[records["peak"]] / AVERAGE_RESIDUE
    chance = np.bincount(owner // 2, hits * np.log1p(records["odds"] / 2), len(sizes)).astype(float)
    return Readings(records[np.lexsort((records["mass"], owner))], offsets, activation, chance, CLEAVAGE_ODDS)
