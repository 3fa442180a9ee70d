"""What the scans of one precursor say for a glycopeptide's peptide: by its Y ions, and by its cleavages."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import Glycan, Linkage
from ionsearch.chemistry.masses import AMMONIA, ELEMENTS, PROTON, Tolerance, formula_mass
from ionsearch.core.arrays import Doubles, Int64s
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.glycans.events import NO_SCAN, Events
from ionsearch.matching.scoring.evidence import (
    Finder,
    cleavage_evidence,
    find_ion,
    new_finder,
    own_ions,
    turn_to,
)
from ionsearch.spectra.ions import C_AS_B, Z_AS_Y, Ions

HEXNAC, HYDROGEN = Glycan(hexnac=1).mass, ELEMENTS["H"]
# The costs are guesses, in log odds.
STUB_COST = 0.7  # for the second chance of a b or y ion, with one HexNAc left on it
RADICAL_COST = 1.2  # for a c ion that has given a hydrogen to its z ion

# The core's Y ions, by Linkage: what each holds beside the peptide, and what it costs to miss it.
_N_RUNGS = {
    0.0: 0.7, -AMMONIA: 0.1, formula_mass("C4H5NO"): 0.3, HEXNAC: 3.0, Glycan(2).mass: 0.8,
    Glycan(2, 1).mass: 0.5, Glycan(2, 2).mass: 0.4, Glycan(2, 3).mass: 0.4,
    Glycan(1, 0, 1).mass: 0.0, Glycan(2, 0, 1).mass: 0.0,
}  # fmt: skip
_O_RUNGS = {0.0: 1.5, HEXNAC: 0.5, Glycan(1, 1).mass: 0.2, Glycan(2).mass: 0.0, Glycan(1, 1, 0, 1).mass: 0.0}
RUNG = np.dtype([("mass", np.float64), ("missed_cost", np.float64), ("linkage", np.int64)])
RUNGS = np.array(
    [(*rung, linkage) for linkage, rungs in enumerate([_N_RUNGS, _O_RUNGS]) for rung in rungs.items()], RUNG
)
RUNG_MASSES, RUNG_COSTS, RUNG_LINKAGES = (RUNGS[name].copy() for name in RUNG.names or ())
RUNG_COST = 1.0  # of a rung that is seen: every tall peak is tried as each of them


class Scans(NamedTuple):
    """Looks up the ions of one event at a time. An event that lacks a kind of scan has an empty one."""

    collisional: Finder
    electron: Finder
    events: Events

    @classmethod
    def of(cls, ions: Ions, tolerance: Tolerance, events: Events) -> "Scans":
        empty = len(ions.offsets) - 1
        ions = ions._replace(offsets=np.r_[ions.offsets, ions.offsets[-1]])
        filled = Events(*(np.where(scans == NO_SCAN, empty, scans) for scans in events))
        return cls(new_finder(ions, tolerance), new_finder(ions, tolerance), filled)


@device
def turn_to_event(scans: Scans, event: int) -> None:
    turn_to(scans.collisional, scans.events.collisional[event])
    turn_to(scans.electron, scans.events.electron[event])


@device
def has_ions(finder: Finder) -> bool:
    first, end = own_ions(finder)
    return first < end


@device
def ladder_evidence(scans: Scans, peptide_mass: float, glycan_mass: float, linkage: int) -> float:
    """For the peptide's mass. Any peptide of that mass gets the same, a decoy too."""
    total = 0.0
    for rung in range(len(RUNG_MASSES) * has_ions(scans.collisional)):
        if RUNG_LINKAGES[rung] == linkage and RUNG_MASSES[rung] < glycan_mass - 1:
            weight = find_ion(scans.collisional, peptide_mass + RUNG_MASSES[rung] + PROTON)[1]
            total += max(weight - RUNG_COST, -RUNG_COSTS[rung]) if weight else -RUNG_COSTS[rung]
    return total


@device
def _after_collisions(finder: Finder, mass: float, may_keep_stub: bool) -> float:
    weight = find_ion(finder, mass)[1]
    return max(weight, find_ion(finder, mass + HEXNAC)[1] - STUB_COST) if may_keep_stub else weight


@device
def _after_electrons(finder: Finder, mass: float, hydrogen: float) -> float:
    return max(find_ion(finder, mass)[1], find_ion(finder, mass + hydrogen)[1] - RADICAL_COST)


@device
def cleavage_between(
    scans: Scans, b_mass: float, y_mass: float, on_b: float, on_y: float, linkage: int, is_first: bool
) -> float:
    """The masses are those of the bare ions, and of the glycans on each side.

    Collisions strip a glycan, but for the first HexNAc of an N-glycan. Electrons leave it whole.
    """
    is_n = linkage == Linkage.N
    b = _after_collisions(scans.collisional, b_mass, is_n and on_b > 0)
    y = _after_collisions(scans.collisional, y_mass, is_n and on_y > 0)
    collisional = cleavage_evidence(b, y, is_first)
    if not has_ions(scans.electron):
        return collisional
    c = _after_electrons(scans.electron, b_mass - C_AS_B + on_b, -HYDROGEN)
    z = _after_electrons(scans.electron, y_mass - Z_AS_Y + on_y, HYDROGEN)
    electron = cleavage_evidence(c, z, is_first)
    return collisional + electron if min(collisional, electron) > 0 else max(collisional, electron)


@kernel
def cleavage_table(
    scans: Scans, event: int, b_masses: Doubles, peptide_mass: float, on_b: Doubles, linkage: int
) -> Doubles:
    """[cleavage, each mass that its N-terminal side may carry]. The last of those is all the glycans."""
    turn_to_event(scans, event)
    table = np.empty((len(b_masses), len(on_b)))
    for cut, b_mass in enumerate(b_masses):
        y_mass = peptide_mass + 2 * PROTON - b_mass
        for state, carried in enumerate(on_b):
            table[cut, state] = cleavage_between(
                scans, b_mass, y_mass, carried, on_b[-1] - carried, linkage, cut == 0
            )
    return table


@kernel
def y_ion_weights(scans: Scans, events: Int64s, peptide_masses: Doubles, stems: Doubles) -> Doubles:
    """[peptide, each mass of sugars that may be left on it]."""
    weights = np.empty((len(events), len(stems)))
    for row, event in enumerate(events):
        if row == 0 or event != events[row - 1]:
            turn_to_event(scans, event)
        for column, stem in enumerate(stems):
            weights[row, column] = find_ion(scans.collisional, peptide_masses[row] + stem + PROTON)[1]
    return weights
