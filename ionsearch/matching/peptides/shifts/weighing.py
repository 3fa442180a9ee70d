"""Score each explanation by its best placement."""

import numpy as np

from ionsearch.core.arrays import Records
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.peptides.shifts.ladder import Ladder, new_ladder
from ionsearch.matching.peptides.shifts.lattice import Lattice, best_path, lay_out, new_lattice
from ionsearch.matching.peptides.shifts.records import Context
from ionsearch.matching.scoring.evidence import Finder, cleavage_evidence


def weighed(explanations: Records, finder: Finder, context: Context) -> Records:
    """The same array, with `score` and `shift_prior` filled in. What cannot be placed scores -inf."""
    _weigh(explanations, new_lattice(), new_ladder(), finder, context)
    return explanations


@kernel
def _weigh(explanations: Records, lattice: Lattice, ladder: Ladder, finder: Finder, context: Context) -> None:
    for one in explanations:
        one.score = -np.inf
        if lay_out(lattice, ladder, finder, one, context):
            _fill_evidence(lattice, ladder)
            one.score, one.shift_prior = best_path(lattice) + one.prior, lattice.shape[0].best_prior


@device
def _fill_evidence(lattice: Lattice, ladder: Ladder) -> None:
    states, steps = lattice.shape[0].states, lattice.shape[0].steps
    for state in range(states):
        b, y = ladder.b_weight[lattice.rung[state]], ladder.y_weight[lattice.rung[states - 1 - state]]
        share = 1 - lattice.is_in_ring[state]
        lattice.evidence[0, state] = lattice.evidence[steps - 2, state] = lattice.evidence[
            steps - 1, state
        ] = 0
        for cut in range(steps - 3):
            lattice.evidence[cut + 1, state] = share * cleavage_evidence(b[cut], y[cut], cut == 0)
