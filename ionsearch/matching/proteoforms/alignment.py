"""Align a spectrum with a stretch and its shifts, on a lattice.

A state says how many shifts of each slot the residues so far carry, as the digits of a number. A fragment of
the N-terminus carries the state's mass, and its complement the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Doubles, Int64s, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import BREAK
from ionsearch.database.whole_proteins import ProteinIndex
from ionsearch.matching.proteoforms.readings import (
    C_SIDE,
    N_SIDE,
    REACH,
    Readings,
    match_evidence,
    readings_of,
)
from ionsearch.matching.proteoforms.stretches import MOST_RESIDUES, is_protein_start
from ionsearch.matching.proteoforms.table import SLOTS, Groups
from ionsearch.matching.scoring.known_shifts import Role

MOST_STATES = 96
SATELLITE_SHARE = 0.5  # a mass that matches by chance brings its losses and isotope errors too; a guess

EXPLANATION = np.dtype(
    [
        ("score", np.float64),  # the log odds of the fragments and the sites, plus the prior
        ("prior", np.float64),  # of the stretch and the precursor's fit
        ("total_mass", np.float64),
        ("mass", np.float64, SLOTS),  # of one shift of each slot: the unexpected ones, then the declared
        ("group", np.int32, SLOTS),
        ("count", np.int8, SLOTS),
        ("is_wide", np.bool_),
        *((name, np.int64) for name in ("spectrum", "target", "protein", "start", "end")),
    ],
    align=True,
)


class Context(NamedTuple):
    readings: Readings
    database: ProteinIndex
    groups: Groups
    annotations: np.ndarray  # for each place of the text, a bit for each kind; empty if there are none


class Lattice(NamedTuple):
    sums: Doubles  # of the residues before each place
    strides: Int64s  # of each slot's digit; the last is the number of states
    masses: Doubles  # of each state
    held: Int64s  # for each state, a bit for each slot of which it has a shift
    site_prior: Doubles  # [slot, residue]
    evidence: Doubles  # [state, residue], of the cleavage after it
    forward: Doubles  # [place, state]
    backward: Doubles


def new_lattice() -> Lattice:
    return Lattice(
        np.zeros(MOST_RESIDUES + 1),
        np.ones(SLOTS + 1, np.int64),
        np.zeros(MOST_STATES),
        np.zeros(MOST_STATES, np.int64),
        np.zeros((SLOTS, MOST_RESIDUES)),
        np.zeros((MOST_STATES, MOST_RESIDUES)),
        *np.zeros((2, MOST_RESIDUES + 1, MOST_STATES)),
    )


@kernel
def align(explanations: Records, lattice: Lattice, context: Context, is_summed: bool) -> None:
    """Fill in the scores: of the best isomer, or of all together."""
    for one in explanations:
        one.score = -np.inf
        if _lay_out(lattice, one, context):
            one.score = one.prior + _go_forward(lattice, one.end - one.start, is_summed)


@device
def _lay_out(lattice: Lattice, one: Record, context: Context) -> bool:
    """False if the stretch has too few sites."""
    length, index = one.end - one.start, context.database
    for slot in range(SLOTS):
        lattice.strides[slot + 1] = lattice.strides[slot] * (one["count"][slot] + 1)
        if (
            one["count"][slot]
            and _find_sites(lattice.site_prior[slot], one, slot, context) < one["count"][slot]
        ):
            return False
    if lattice.strides[SLOTS] > MOST_STATES:
        return False
    for place in range(length):
        lattice.sums[place + 1] = lattice.sums[place] + index.masses[index.text[one.start + place]]
    for state in range(lattice.strides[SLOTS]):
        lattice.masses[state], lattice.held[state] = 0.0, 0
        for slot in range(SLOTS):
            count = state // lattice.strides[slot] % (one["count"][slot] + 1)
            lattice.masses[state] += count * one.mass[slot]
            lattice.held[state] |= (count > 0) << slot
    for state in range(lattice.strides[SLOTS]):
        row = lattice.evidence[state]
        # A ring gets what chance would give, or no disulfide could win in a crowded spectrum.
        is_in_ring = _is_in_ring(lattice, one, state, context.groups)
        for place in range(length):
            row[place] = is_in_ring * context.readings.chance[one.spectrum] / length
        if not is_in_ring:
            _match_side(row, lattice, one, N_SIDE, lattice.masses[state], context)
            _match_side(
                row, lattice, one, C_SIDE, lattice.masses[lattice.strides[SLOTS] - 1 - state], context
            )
    return True


@device
def _is_in_ring(lattice: Lattice, one: Record, state: int, groups: Groups) -> bool:
    """Between the two halves of a disulfide, a cleavage gives no fragments."""
    for slot in range(SLOTS):
        if one["count"][slot] and groups.records[one.group[slot]].role == Role.DISULFIDE:
            return state // lattice.strides[slot] % (one["count"][slot] + 1) % 2 == 1
    return False


@device
def _find_sites(priors: Doubles, one: Record, slot: int, context: Context) -> int:
    text, length, sites = context.database.text, one.end - one.start, 0
    by_position, needed = (
        context.groups.site_prior[one.group[slot]],
        context.groups.records[one.group[slot]].annotation,
    )
    for place in range(length):
        residue = text[one.start + place]
        prior = by_position[Position.ANYWHERE.value, residue]
        if place == 0:
            prior = max(prior, by_position[Position.N_TERM.value, residue])
            if is_protein_start(text, one.start):
                prior = max(prior, by_position[Position.PROTEIN_N_TERM.value, residue])
        if place == length - 1:
            prior = max(prior, by_position[Position.C_TERM.value, residue])
            if text[one.end] == BREAK:
                prior = max(prior, by_position[Position.PROTEIN_C_TERM.value, residue])
        priors[place] = -np.inf if needed and not context.annotations[one.start + place] & needed else prior
        sites += priors[place] > -np.inf
    return sites


@device
def _fragment_mass(sums: Doubles, length: int, side: int, residues: int) -> float:
    return sums[residues] if side == N_SIDE else sums[length] - sums[length - residues]


@device
def _match_side(
    row: Doubles, lattice: Lattice, one: Record, side: int, shift: float, context: Context
) -> None:
    """Add the evidence of one end's fragments, if they carry that shift, to each cleavage."""
    readings, text, length, residues = context.readings, context.database.text, one.end - one.start, 1
    odds, (first, end) = (
        readings.cleavage_odds[readings.activation[one.spectrum]],
        readings_of(readings, one.spectrum, side),
    )
    mass = _fragment_mass(lattice.sums, length, side, residues) + shift
    best = 0.0  # of the readings of this fragment
    for reading in readings.records[first:end]:
        while mass < reading.mass - REACH * reading.spread:
            residues, best = residues + 1, 0.0
            if residues >= length:
                return
            mass = _fragment_mass(lattice.sums, length, side, residues) + shift
        if mass <= reading.mass + REACH * reading.spread:
            cut = residues if side == N_SIDE else length - residues
            own = odds[text[one.start + cut - 1], text[one.start + cut]]
            evidence = match_evidence(reading, reading.mass - mass, own)
            row[cut - 1] += max(evidence - best, 0.0) + SATELLITE_SHARE * min(evidence, best)
            best = max(best, evidence)


@device
def _either(one: float, other: float, is_summed: bool) -> float:
    high, low = max(one, other), min(one, other)
    return high + math.log1p(math.exp(low - high)) if is_summed and low > high - 20 else high


@device
def _go_forward(lattice: Lattice, length: int, is_summed: bool) -> float:
    states, forward = lattice.strides[SLOTS], lattice.forward
    for state in range(states):
        forward[0, state] = -np.inf if state else 0.0
    for place in range(length):
        for state in range(states):
            score, slot = forward[place, state], 0
            while lattice.held[state] >> slot:
                if lattice.held[state] >> slot & 1:
                    placing = forward[place, state - lattice.strides[slot]] + lattice.site_prior[slot, place]
                    score = _either(score, placing, is_summed)
                slot += 1
            forward[place + 1, state] = score + lattice.evidence[state, place]
    return forward[length, states - 1]


@kernel
def place_shifts(explanations: Records, lattice: Lattice, context: Context) -> tuple[Int64s, Doubles]:
    """Of the first explanation: each residue's slot in the best isomer or -1, and [slot, residue] chances."""
    one = explanations[0]
    length = one.end - one.start
    slot_of, probability = np.full(length, -1), np.zeros((SLOTS, length))
    _lay_out(lattice, one, context)
    _sum_over_isomers(probability, lattice, length)
    _go_forward(lattice, length, False)
    state = lattice.strides[SLOTS] - 1
    for place in range(length - 1, -1, -1):
        best = lattice.forward[place, state]
        for slot in range(SLOTS):
            if lattice.held[state] >> slot & 1:
                placing = (
                    lattice.forward[place, state - lattice.strides[slot]] + lattice.site_prior[slot, place]
                )
                if placing > best:
                    best, slot_of[place] = placing, slot
        if slot_of[place] >= 0:
            state -= lattice.strides[slot_of[place]]
    return slot_of, probability


@device
def _sum_over_isomers(probability: Doubles, lattice: Lattice, length: int) -> None:
    total, states, backward = _go_forward(lattice, length, True), lattice.strides[SLOTS], lattice.backward
    for state in range(states):
        backward[length, state] = 0.0 if state == states - 1 else -np.inf
    for place in range(length - 1, -1, -1):
        for state in range(states):
            backward[place, state] = backward[place + 1, state] + lattice.evidence[state, place]
        for state in range(states):
            onward = backward[place + 1, state] + lattice.evidence[state, place]
            for slot in range(SLOTS):
                if lattice.held[state] >> slot & 1:
                    before, placing = state - lattice.strides[slot], lattice.site_prior[slot, place] + onward
                    probability[slot, place] += math.exp(lattice.forward[place, before] + placing - total)
                    backward[place, before] = _either(backward[place, before], placing, True)
