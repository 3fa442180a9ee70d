"""One peptide against one spectrum: the weights of its b and y ions, plain and shifted."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, PROTON, RESIDUES, WATER
from ionsearch.core.arrays import Doubles, Floats, Int32s, Int64s, Record, Records
from ionsearch.core.kernels import device
from ionsearch.database.rows import MAX_LENGTH
from ionsearch.matching.peptides.shifts.records import Context
from ionsearch.matching.scoring.evidence import Finder, exact_weight, find_with_loss, turn_to
from ionsearch.matching.scoring.shift_masses import SAME_FORMULA

RUNGS = 600  # more than the states of any lattice
SLOTS, SLOTS_PER_DALTON = 2048, 7.3  # a power of two, and any number that spreads whole daltons
PLAIN_LETTERS = len(RESIDUES)
_STATE = np.dtype([(name, np.int64) for name in ("spectrum", "start", "length", "rungs")])


class Ladder(NamedTuple):
    """Cleavage i follows residue i. Explanations of one peptide share many shifts, so each rung is kept."""

    b_mass: Doubles
    y_mass: Doubles
    places: Int64s  # for each residue, a bit for each place where it stands unmodified
    shift: Doubles  # of each rung
    loss: Doubles
    last_rung: Int32s  # for each slot, the rung whose shift and loss last fell in it
    b_weight: Floats  # [rung, cleavage]
    y_weight: Floats
    state: Records  # one record: what it is set to
    is_exact: bool  # weigh each ion with `exact_weight`, which is slower


def new_ladder(is_exact: bool = False) -> Ladder:
    return Ladder(
        b_mass=np.empty(MAX_LENGTH),
        y_mass=np.empty(MAX_LENGTH),
        places=np.empty(PLAIN_LETTERS, np.int64),
        shift=np.empty(RUNGS),
        loss=np.empty(RUNGS),
        last_rung=np.zeros(SLOTS, np.int32),
        b_weight=np.empty((RUNGS, MAX_LENGTH), np.float32),
        y_weight=np.empty((RUNGS, MAX_LENGTH), np.float32),
        state=np.array([(-1, -1, -1, 0)], _STATE),
        is_exact=is_exact,
    )


@device
def lean_on(ladder: Ladder, finder: Finder, one: Record, context: Context) -> None:
    """Turn the ladder, and the finder, to the peptide and spectrum of an explanation."""
    state, letters = ladder.state[0], context.letters
    if state.spectrum == one.spectrum and state.start == one.start and state.length == one.length:
        return
    if state.spectrum != one.spectrum:
        turn_to(finder, one.spectrum)
    state.spectrum, state.start, state.length, state.rungs = one.spectrum, one.start, one.length, 0
    for residue in range(PLAIN_LETTERS):
        ladder.places[residue] = 0
    prefix = letters.n_term
    for place in range(one.length):
        letter = context.text[one.start + place]
        prefix += letters.mass[letter]
        ladder.b_mass[place] = prefix + PROTON
        if letter < PLAIN_LETTERS:
            ladder.places[letter] |= 1 << place
    for cut in range(one.length - 1):
        ladder.y_mass[cut] = prefix + letters.c_term + WATER + 2 * PROTON - ladder.b_mass[cut]


@device
def make_room(ladder: Ladder, rungs: int) -> None:
    if ladder.state[0].rungs + rungs > RUNGS:
        ladder.state[0].rungs = 0


@device
def rung_of(ladder: Ladder, finder: Finder, shift: float, loss: float) -> int:
    """The rung for fragments that carry this shift, which is looked up if it is new."""
    state, slot = ladder.state[0], np.uint64(int((shift + loss) * SLOTS_PER_DALTON) & SLOTS - 1)
    rung = int(ladder.last_rung[slot])
    if rung < state.rungs and abs(ladder.shift[rung] - shift) < SAME_FORMULA and ladder.loss[rung] == loss:
        return rung
    rung = ladder.last_rung[slot] = state.rungs
    ladder.shift[rung], ladder.loss[rung], state.rungs = shift, loss, rung + 1
    for cut in range(state.length - 1):
        b_mass, y_mass = ladder.b_mass[cut] + shift, ladder.y_mass[cut] + shift
        if ladder.is_exact:
            ladder.b_weight[rung, cut] = exact_weight(finder, b_mass, loss, CARBON_MONOXIDE)
            ladder.y_weight[rung, cut] = exact_weight(finder, y_mass, loss, AMMONIA)
        else:
            ladder.b_weight[rung, cut] = find_with_loss(finder, b_mass, loss)[1]
            ladder.y_weight[rung, cut] = find_with_loss(finder, y_mass, loss)[1]
    return rung
