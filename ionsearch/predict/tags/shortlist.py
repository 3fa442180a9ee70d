"""The best tags of one end by a linear score, which is a sum over cleavages and letters."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import CARBON_MONOXIDE, PROTON
from ionsearch.core.arrays import Doubles, Floats, Int32s
from ionsearch.core.kernels import device
from ionsearch.predict.tags.evidence import (
    BEYOND,
    BEYOND_GAP,
    CLUES,
    LADDER_FADING,
    IonTable,
    Pairing,
    cleavage_at,
    ion_at,
    is_seen,
)
from ionsearch.predict.tags.space import LETTERS, SLOTS_PER_DA, TagEnd

# The steps and the faintest ladder are guesses.
SCORE_STEPS = 512  # scores are told apart this finely when the best are picked
FAINTEST_LADDER = 2.0  # fainter ones are not followed back to a tag
LOWEST = np.float32(-1e30)


class Prefilter(NamedTuple):
    """The weights of the linear score."""

    cleavage: Floats  # [depth, field of Cleavage]
    letter: Floats  # [depth, letter]
    immonium: Floats  # [letter]


class Shortlist(NamedTuple):
    """The chosen tags, in no order, and the room in which they are found."""

    size: int  # rows beyond this are scored too, for paths that the caller puts there
    path: Int32s
    score: Floats
    immonium: Floats  # [letter]
    letter_score: Floats  # [depth, letter]
    beyond: Floats  # [node], at the last depth only
    node_score: Floats
    path_score: Floats  # [depth, path], short of the last depth
    best_ending: Floats  # [node]
    stem_bound: Floats
    grown_path: Int32s
    grown_score: Floats
    chosen: Int32s
    histogram: Int32s


def empty_shortlist(end: TagEnd, size: int, extra: int) -> Shortlist:
    size, stems = min(size, end.node.shape[1]), end.node.shape[1] // LETTERS
    return Shortlist(
        size=size,
        path=np.zeros(size + extra, np.int32),
        score=np.empty(size + extra, np.float32),
        immonium=np.empty(LETTERS, np.float32),
        letter_score=np.empty((end.length, LETTERS), np.float32),
        beyond=np.zeros(len(end.node_mass), np.float32),
        node_score=np.empty(len(end.node_mass), np.float32),
        path_score=np.empty((end.length - 1, stems), np.float32),
        best_ending=np.empty(end.node_offsets[end.length - 1], np.float32),
        stem_bound=np.empty(stems, np.float32),
        grown_path=np.empty(size * LETTERS, np.int32),
        grown_score=np.empty(size * LETTERS, np.float32),
        chosen=np.empty(size + 1, np.int32),
        histogram=np.empty(SCORE_STEPS, np.int32),
    )


@device
def fill_shortlist(
    short: Shortlist,
    table: IonTable,
    ion_count: int,
    pairing: Pairing,
    letter_masses: Doubles,
    end: TagEnd,
    prefilter: Prefilter,
) -> None:
    """A stem is a tag less its last letter. The best tags all grow from the stems with the best endings."""
    _score_letters(short, table, letter_masses, prefilter)
    _look_beyond(short.beyond, table, ion_count, pairing, letter_masses, end)
    _score_nodes(short, table, pairing, end, prefilter)
    _score_stems(short, end)
    size, last = short.size, end.length - 1
    stems = _choose_best(short, short.stem_bound, len(short.stem_bound))
    floor = -LOWEST if stems == size else LOWEST
    for place in range(stems):
        floor = min(floor, short.stem_bound[short.chosen[place]])
    grown = 0
    for place in range(stems):
        stem = short.chosen[place]
        stem_score = short.path_score[last - 1, stem]
        for letter in range(LETTERS):
            score = stem_score + _step_score(short, end, last, stem, letter)
            short.grown_path[np.uint32(grown)] = stem * LETTERS + letter
            short.grown_score[np.uint32(grown)] = score
            grown += score >= floor
    for row in range(_choose_best(short, short.grown_score, grown)):
        short.path[row] = short.grown_path[short.chosen[row]]
        short.score[row] = short.grown_score[short.chosen[row]]
    for row in range(size, len(short.path)):
        stem, letter = divmod(short.path[row], LETTERS)
        short.score[row] = short.path_score[last - 1, stem] + _step_score(short, end, last, stem, letter)


@device
def _score_letters(short: Shortlist, table: IonTable, letter_masses: Doubles, prefilter: Prefilter) -> None:
    for letter in range(LETTERS):
        weight = table.ion[ion_at(table, letter_masses[letter] + PROTON - CARBON_MONOXIDE)].weight
        short.immonium[letter] = weight
        for depth in range(len(prefilter.letter)):
            short.letter_score[depth, letter] = (
                prefilter.letter[depth, letter] + prefilter.immonium[letter] * weight
            )


@device
def _look_beyond(
    beyond: Floats, table: IonTable, ion_count: int, pairing: Pairing, letter_masses: Doubles, end: TagEnd
) -> None:
    """Follow each ladder back by one residue, read as this end's own ions and as their mates."""
    for node in range(len(beyond)):
        beyond[node] = 0
    for number in range(1, ion_count + 1):
        ion = table.ion[number]
        readings = (ion.mass, ion.ladder_up), (pairing.mass - ion.mass, ion.ladder_down)
        for mass, ladder in readings:
            strength = ion.weight * ion.height + LADDER_FADING * ladder
            if strength >= FAINTEST_LADDER:
                width = 1.0 / ion.sharpness
                for letter in range(LETTERS):
                    _raise_last_nodes(beyond, end, mass - letter_masses[letter], width, math.sqrt(strength))


@device
def _raise_last_nodes(values: Floats, end: TagEnd, mass: float, width: float, value: float) -> None:
    slot = int((mass - width) * SLOTS_PER_DA)
    if 0 <= slot < len(end.last_node_from):
        for node in range(end.last_node_from[slot], len(end.node_mass)):
            if end.node_mass[node] > mass + width:
                break
            if end.node_mass[node] >= mass - width:
                values[node] = max(values[node], value)


@device
def _score_nodes(
    short: Shortlist, table: IonTable, pairing: Pairing, end: TagEnd, prefilter: Prefilter
) -> None:
    for depth in range(end.length):
        weights = prefilter.cleavage[depth]
        for node in range(np.uint32(end.node_offsets[depth]), np.uint32(end.node_offsets[depth + 1])):
            mass, beyond = end.node_mass[node], short.beyond[node]
            if is_seen(table, mass, pairing, end.satellite_loss):
                clues, score = cleavage_at(table, mass, pairing, end.satellite_loss, beyond), np.float32(0)
                for clue in range(CLUES):
                    score += weights[clue] * clues[clue]
                short.node_score[node] = score
            else:
                short.node_score[node] = beyond * (weights[BEYOND] + weights[BEYOND_GAP])


@device
def _step_score(short: Shortlist, end: TagEnd, depth: int, parent: int, letter: int) -> np.float32:
    # Unsigned places spare the test for a negative index.
    node = np.uint32(end.node[np.uint32(depth), np.uint32(parent * LETTERS + letter)])
    return short.node_score[node] + short.letter_score[np.uint32(depth), letter]


@device
def _score_stems(short: Shortlist, end: TagEnd) -> None:
    paths, last = len(end.first_letters), end.length - 1
    for path in range(paths):
        letter = end.first_letters[path]
        short.path_score[0, path] = short.node_score[end.node[0, path]] + short.letter_score[0, letter]
    for depth in range(1, last):
        for parent in range(paths):
            before = short.path_score[depth - 1, parent]
            for letter in range(LETTERS):
                step = _step_score(short, end, depth, parent, letter)
                short.path_score[depth, parent * LETTERS + letter] = before + step
        paths *= LETTERS
    for node in range(len(short.best_ending)):
        short.best_ending[node] = LOWEST
    for stem in range(paths):
        node = end.node[last - 1, stem]
        if short.best_ending[node] == LOWEST:
            best = LOWEST
            for letter in range(LETTERS):
                best = max(best, _step_score(short, end, last, stem, letter))
            short.best_ending[node] = best
        short.stem_bound[stem] = short.path_score[last - 1, stem] + short.best_ending[node]


@device
def _choose_best(short: Shortlist, scores: Floats, count: int) -> int:
    """Put the places of the best of the first `count` scores in `chosen`, and return how many there are."""
    histogram, chosen, size = short.histogram, short.chosen, min(short.size, count)
    low, high = -LOWEST, LOWEST
    for place in range(count):
        low, high = min(low, scores[place]), max(high, scores[place])
    scale = np.float32((SCORE_STEPS - 1) / (high - low + 1e-3))
    for step in range(SCORE_STEPS):
        histogram[step] = 0
    for place in range(count):
        histogram[np.uint32((scores[place] - low) * scale)] += 1
    cut, ties_wanted = SCORE_STEPS - 1, size
    while histogram[cut] < ties_wanted:
        ties_wanted -= histogram[cut]
        cut -= 1
    found = 0
    for place in range(count):
        step = int((scores[place] - low) * scale)
        tie = (step == cut) & (ties_wanted > 0)
        chosen[np.uint32(found)] = place
        found += (step > cut) | tie
        ties_wanted -= tie
    return size
