"""Share a peptide's glycans out among its sites, by summing over all isomers on a lattice.

A state is what the residues so far carry. Each site may add one glycan, and the last state has them all.
"""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import Glycan, Linkage
from ionsearch.core.arrays import Bools, Doubles
from ionsearch.matching.glycans.table import FURTHER_SITE_PRIOR, GlycanTable, Total

TRUST = 0.8  # in the evidence of ions, as for other modifications
LEAST_PROBABILITY = 0.05  # of a site that is listed


class Lattice(NamedTuple):
    masses: Doubles  # of each state
    glycans: list[Glycan]
    steps: Doubles  # [glycan, state before, state after]: its prior, where it leads from one to the other


class Placement(NamedTuple):
    evidence: float  # of the best isomer
    glycans: dict[int, Glycan]  # of that isomer, by residue from 0
    probabilities: dict[tuple[int, Glycan], float]


class Lattices:
    def __init__(self, table: GlycanTable) -> None:
        self.table = table
        self._o_sums = {Glycan(), *(total.glycan for total in table.totals if total.linkage == Linkage.O)}
        self._built: dict[Total, Lattice] = {}

    def of(self, total: Total) -> Lattice:
        if total not in self._built:
            self._built[total] = self._build(total)
        return self._built[total]

    def _build(self, total: Total) -> Lattice:
        if total.linkage == Linkage.N:
            states, priors = [Glycan(), total.glycan], {total.glycan: 0.0}
        else:
            sums = (one for one in self._o_sums if Glycan(*np.subtract(total.glycan, one)) in self._o_sums)
            states = sorted(sums, key=lambda one: (one.mass, one))
            priors = {one: prior for one, prior in self.table.o_priors.items() if one in states}
        place, steps = (
            {one: at for at, one in enumerate(states)},
            np.zeros((len(priors), len(states), len(states))),
        )
        for number, (glycan, prior) in enumerate(priors.items()):
            for before in states:
                if (after := place.get(before.plus(glycan))) is not None:
                    steps[number, place[before], after] = np.exp(prior + FURTHER_SITE_PRIOR)
        return Lattice(np.array([one.mass for one in states]), list(priors), steps)


def place_glycans(lattice: Lattice, is_site: Bools, cleavages: Doubles) -> Placement:
    """`cleavages` has the evidence of each cleavage in each state."""
    sites, stay = np.flatnonzero(is_site), np.eye(len(lattice.masses))
    # The evidence before the first site, between each two, and after the last.
    running = np.vstack([np.zeros(len(stay)), np.cumsum(cleavages, axis=0)])
    stretches = np.diff(running[np.r_[0, sites, len(cleavages)]], axis=0)
    odds = np.exp(TRUST * (stretches - stretches.max(axis=1, keepdims=True)).clip(-60))
    step = stay + lattice.steps.sum(axis=0)

    forward, backward, best, came_from = [stay[0] * odds[0]], [stay[-1] * odds[-1]], stay[0], []
    for number in range(1, len(odds)):
        forward.append(forward[-1] @ step * odds[number])
        backward.append(step @ backward[-1] * odds[-1 - number])
        paths = best[:, None] * step
        came_from.append(paths.argmax(axis=0))
        best = paths.max(axis=0) * odds[number]
    chances = np.einsum("sa,gab,sb->sg", forward[:-1], lattice.steps, backward[-2::-1]) / forward[-1][-1]

    state, glycans, evidence = len(stay) - 1, {}, stretches[0, 0]
    for number in reversed(range(len(sites))):
        before, evidence = came_from[number][state], evidence + stretches[number + 1, state]
        if before != state:
            glycans[int(sites[number])] = lattice.glycans[lattice.steps[:, before, state].argmax()]
        state = before
    probabilities = {
        (int(sites[site]), lattice.glycans[glycan]): min(float(chance), 1.0)
        for (site, glycan), chance in np.ndenumerate(chances)
        if chance >= LEAST_PROBABILITY or glycans.get(int(sites[site])) == lattice.glycans[glycan]
    }
    return Placement(float(evidence), glycans, probabilities)
