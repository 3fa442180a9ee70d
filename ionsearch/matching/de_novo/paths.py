"""Find the best sequences through a spectrum's nodes, from the C-terminus on.

A first pass over a grid of masses tells the best that can still follow each mass. With that bound, a beam of
sequences with exact masses goes straight to the best whole ones.
"""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Bytes, Doubles, Floats, Int32s, Int64s, Record, Records, take_ranges
from ionsearch.core.kernels import device, kernel
from ionsearch.matching.de_novo.nodes import LIGHTEST_RESIDUE, NO_ION, Nodes, Queries
from ionsearch.spectra.ions import width_at

MOST_RESIDUES, HEAVIEST = 50, 6000.0
BINS_PER_DALTON = 49.975  # with the mass defect of peptides, so that most residues are near a whole number
NO_NODE, IMPOSSIBLE = -1, -1e6
# Guesses. On held-out training spectra, values well to either side keep the true sequence about as often.
NODE_WEIGHT, NODE_BONUS, MISSED_COST, ERROR_COST = 0.8, 5.0, 1.5, 2.0
BEAM, KEPT, KEPT_GAP = 96, 32, 12.0

PATH = np.dtype(
    [
        ("score", np.float64),
        ("bound", np.float64),  # with the best that can follow
        ("mass", np.float64),
        ("parent", np.int32),  # in the beam of the step before
        ("node", np.int32),
        ("letter", np.int16),
        ("length", np.int16),
        ("variable_mods", np.int16),
    ],
    align=True,
)


class Rules(NamedTuple):
    letters: Records
    precursor: Tolerance
    max_variable_mods: int


class Sequences(NamedTuple):
    """Sequence i owns residues offsets[i]:offsets[i + 1], from its N-terminus. They are in order of query."""

    query: Int64s
    score: Doubles
    letters: Bytes
    node: Int32s  # of the cleavage after each residue
    offsets: Int64s

    def take(self, chosen: Int64s) -> "Sequences":
        places, offsets = take_ranges(self.offsets, chosen)
        return Sequences(
            self.query[chosen], self.score[chosen], self.letters[places], self.node[places], offsets
        )


class _Grid(NamedTuple):
    onward: Floats  # the best score of the residues that are still to come, with the cleavage at this mass
    node: Int32s


def best_sequences(nodes: Nodes, queries: Queries, rules: Rules) -> Sequences:
    most, bins = (
        KEPT * len(queries.precursors.mass),
        int((HEAVIEST + rules.letters["mass"].max() + LIGHTEST_RESIDUE) * BINS_PER_DALTON),
    )
    room = most * MOST_RESIDUES
    found = Sequences(
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(room, np.uint8),
        np.empty(room, np.int32),
        np.zeros(most + 1, np.int64),
    )
    grid = _Grid(np.empty(bins, np.float32), np.empty(bins, np.int32))
    count = _search(
        found, grid, np.zeros((MOST_RESIDUES + 1, BEAM), PATH), np.zeros(KEPT, PATH), nodes, queries, rules
    )
    end = found.offsets[count]
    return Sequences(
        found.query[:count],
        found.score[:count],
        found.letters[:end],
        found.node[:end],
        found.offsets[: count + 1],
    )


@kernel
def _search(
    found: Sequences,
    grid: _Grid,
    beams: Records,
    whole: Records,
    nodes: Nodes,
    queries: Queries,
    rules: Rules,
) -> int:
    count, draft = 0, np.zeros(1, PATH)[0]
    for query, mass in enumerate(queries.precursors.mass):
        total = mass - queries.y_offset - queries.n_term
        if not 2 * LIGHTEST_RESIDUE < total < HEAVIEST:
            continue
        width = min(width_at(rules.precursor, mass), LIGHTEST_RESIDUE / 2)
        _look_ahead(grid, nodes, query, total, width, rules)
        kept = _walk(beams, whole, draft, grid, nodes.records, total, width, rules)
        best = IMPOSSIBLE
        for path in whole[:kept]:
            best = max(best, path.score)
        for path in whole[:kept]:
            if path.score > best - KEPT_GAP:
                _spell(found, count, path, beams)
                found.query[count], found.score[count] = query, path.score
                count += 1
    return count


@device
def _bin_of(mass: float) -> int:
    return int(mass * BINS_PER_DALTON + 0.5)


@device
def node_score(node: Record) -> float:
    return max(NODE_WEIGHT * node.log_odds + NODE_BONUS, -MISSED_COST)


@device
def _look_ahead(grid: _Grid, nodes: Nodes, query: int, total: float, width: float, rules: Rules) -> None:
    """Rounding moves a ladder by a bin here and there, so each node and the end are a bin wider each way."""
    onward = grid.onward
    goal, last = _bin_of(total - width) - 1, _bin_of(total + width) + 1
    lightest, heaviest = len(onward), 0
    for letter in rules.letters:
        lightest, heaviest = min(lightest, _bin_of(letter.mass)), max(heaviest, _bin_of(letter.mass))
    for place in range(last + heaviest + 1):
        onward[place], grid.node[place] = IMPOSSIBLE, NO_NODE
    for number in range(nodes.offsets[query], nodes.offsets[query + 1]):
        node = nodes.records[number]
        first, end = _bin_of(node.mass - node.width) - 1, _bin_of(node.mass + node.width) + 2
        for place in range(max(first, 0), min(end, last + 1)):
            if grid.node[place] == NO_NODE or nodes.records[grid.node[place]].log_odds < node.log_odds:
                grid.node[place] = number
    for letter in rules.letters:
        for place in range(max(goal - _bin_of(letter.mass), 0), last - _bin_of(letter.mass) + 1):
            onward[place] = max(onward[place], letter.first_prior)
    # No residue is lighter than a block, so all of a block follows from the blocks after it.
    block = max(lightest - 1, 1)
    for end in range(goal, 0, -block):
        own = onward[max(end - block, 0) : end]
        for letter in rules.letters:
            if letter.inner_prior > -np.inf:
                later, prior = onward[end - len(own) + _bin_of(letter.mass) :], np.float32(letter.inner_prior)
                for place in range(len(own)):
                    value = later[place] + prior
                    own[place] = value if value > own[place] else own[place]
        for place in range(len(own)):
            number = grid.node[end - len(own) + place]
            own[place] += -MISSED_COST if number == NO_NODE else node_score(nodes.records[number])


@device
def _walk(
    beams: Records,
    whole: Records,
    draft: Record,
    grid: _Grid,
    nodes: Records,
    total: float,
    width: float,
    rules: Rules,
) -> int:
    """Fill `whole` with the best sequences, and count them."""
    size, kept = 1, 0
    for length in range(MOST_RESIDUES):
        following, count = beams[length + 1], 0
        for parent in range(size):
            path = beams[length, parent]
            for code, letter in enumerate(rules.letters):
                draft.mass, draft.variable_mods = (
                    path.mass + letter.mass,
                    path.variable_mods + letter.is_variable,
                )
                if draft.variable_mods > rules.max_variable_mods or draft.mass > total + width:
                    continue
                draft.parent, draft.letter, draft.length, draft.node = parent, code, length + 1, NO_NODE
                if draft.mass >= total - width:
                    draft.score = (
                        path.score + letter.first_prior - ERROR_COST * ((draft.mass - total) / width) ** 2
                    )
                    draft.bound = draft.score
                    if length and draft.score > -np.inf:
                        kept = _push(whole, kept, draft)
                    continue
                place = _bin_of(draft.mass)
                draft.score = path.score + (letter.inner_prior if length else letter.last_prior)
                draft.bound = draft.score + grid.onward[place]
                bar = max(
                    following[0].bound if count == BEAM else IMPOSSIBLE / 2,
                    whole[0].bound if kept == KEPT else IMPOSSIBLE,
                )
                if draft.bound <= bar:
                    continue
                own, hoped = -MISSED_COST, -MISSED_COST
                number = grid.node[place]
                if number != NO_NODE:
                    hoped, error = (
                        node_score(nodes[number]),
                        (draft.mass - nodes[number].mass) / nodes[number].width,
                    )
                    if abs(error) <= 1 and not _is_used(nodes, number, beams, length, parent):
                        own, draft.node = max(hoped - ERROR_COST * error**2, own), number
                draft.score += own
                draft.bound += own - hoped
                count = _push(following, count, draft)
        size = count
    return kept


@device
def _is_used(nodes: Records, number: int, beams: Records, length: int, place: int) -> bool:
    """Whether the path has read one of the node's ions already, as the other kind."""
    node = nodes[number]
    for step in range(length, 0, -1):
        path = beams[step, place]
        if path.node != NO_NODE:
            earlier = nodes[path.node]
            if earlier.y_ion == node.b_ion != NO_ION or earlier.b_ion == node.y_ion != NO_ION:
                return True
        place = path.parent
    return False


@device
def _push(heap: Records, size: int, draft: Record) -> int:
    """Into a heap with the lowest bound on top, which it replaces once the heap is full."""
    if size < len(heap):
        place = size
        while place and heap[(place - 1) >> 1].bound > draft.bound:
            heap[place], place = heap[(place - 1) >> 1], (place - 1) >> 1
        heap[place] = draft
        return size + 1
    place = 0
    if draft.bound > heap[0].bound:
        while 2 * place + 1 < size:
            child = 2 * place + 1
            child += child + 1 < size and heap[child + 1].bound < heap[child].bound
            if heap[child].bound >= draft.bound:
                break
            heap[place], place = heap[child], child
        heap[place] = draft
    return size


@device
def _spell(found: Sequences, number: int, whole: Record, beams: Records) -> None:
    start, parent = found.offsets[number], whole.parent
    found.letters[start], found.offsets[number + 1] = whole.letter, start + whole.length
    for place in range(1, whole.length):
        path = beams[whole.length - place, parent]
        found.node[start + place - 1], found.letters[start + place], parent = (
            path.node,
            path.letter,
            path.parent,
        )
    found.node[start + whole.length - 1] = NO_NODE
