"""A small neural network on sparse features: a sum of embeddings, a hidden layer and a linear output."""

from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Floats, Int32s, Int64s
from ionsearch.core.kernels import device, kernel

# Constants, so that the loops over them are unrolled. The sizes are guesses.
WIDTH = 128
HIDDEN = 64
_LANES = 8  # partial sums, which a processor adds side by side
_CACHE_LINE = 64  # bytes
ALWAYS = 0  # the feature that every row has, which makes its embedding the first layer's bias


class Network(NamedTuple):
    """Embeddings start at zero, so a feature that training never met has no effect."""

    embedding: Floats  # [feature, WIDTH]
    hidden: Floats  # [WIDTH, HIDDEN]
    hidden_bias: Floats
    output: Floats  # [output, HIDDEN]
    output_bias: Floats


class Rows(NamedTuple):
    """Row i has the features offsets[i]:offsets[i + 1]; all others are zero."""

    feature: Int32s
    value: Floats
    offsets: Int64s


def shapes(features: int, outputs: int) -> list[tuple[int, ...]]:
    """Of the fields of a Network."""
    return [(features, WIDTH), (WIDTH, HIDDEN), (HIDDEN,), (outputs, HIDDEN), (outputs,)]


def empty_rows(count: int, room: int) -> Rows:
    return Rows(np.empty(room, np.int32), np.empty(room, np.float32), np.zeros(count + 1, np.int64))


@device
def start_row(rows: Rows, row: int) -> None:
    """Rows are written in order."""
    rows.offsets[row + 1] = rows.offsets[row]


@device
def put(rows: Rows, row: int, feature: int, value: float) -> None:
    if value != 0:
        at = rows.offsets[row + 1]
        rows.feature[at] = feature
        rows.value[at] = value
        rows.offsets[row + 1] = at + 1


@device
def put_between(rows: Rows, row: int, first: int, knots: int, place: float) -> None:
    """Share a number between the two nearest of `knots` features. Nothing is extrapolated."""
    place = min(max(place, 0.0), knots - 1.0)
    below = int(place)
    put(rows, row, first + below, below + 1 - place)
    put(rows, row, first + below + 1, place - below)


def evaluate(network: Network, rows: Rows) -> Floats:
    """[row, output]. Unlike a matrix product, it rounds a row the same way in any batch."""
    network = Network(*map(_aligned, network))
    return _finish(network, embed(network.embedding, rows))


def _aligned(weights: Floats) -> Floats:
    """At the start of a cache line: vectors that straddle two are read at half the speed."""
    room = np.empty(weights.nbytes + _CACHE_LINE, np.uint8)
    copy = room[-room.ctypes.data % _CACHE_LINE :][: weights.nbytes].view(np.float32).reshape(weights.shape)
    copy[...] = weights
    return copy


@kernel
def embed(embedding: Floats, rows: Rows) -> Floats:
    """The first layer, [row, WIDTH]."""
    first = np.empty((len(rows.offsets) - 1, WIDTH), np.float32)
    total = np.empty(WIDTH, np.float32)
    for row in range(len(first)):
        for unit in range(WIDTH):
            total[unit] = 0
        start, end = rows.offsets[row], rows.offsets[row + 1]
        _add_rows(total, embedding, rows.feature[start:end], rows.value[start:end])
        for unit in range(WIDTH):
            first[row, unit] = max(total[unit], np.float32(0))
    return first


@kernel
def _finish(network: Network, first: Floats) -> Floats:
    result = np.empty((len(first), len(network.output)), np.float32)
    second, lanes = np.empty(HIDDEN, np.float32), np.empty(_LANES, np.float32)
    active, values = np.empty(WIDTH, np.int32), np.empty(WIDTH, np.float32)
    for row in range(len(first)):
        # Most units are off. Listing the others first spares a branch that cannot be predicted.
        count = np.uint64(0)
        for unit in range(WIDTH):
            active[count], values[count] = unit, first[row, unit]
            count += np.uint64(first[row, unit] > 0)
        for unit in range(HIDDEN):
            second[unit] = network.hidden_bias[unit]
        _add_rows(second, network.hidden, active[:count], values[:count])
        for output in range(len(network.output)):
            for lane in range(_LANES):
                lanes[lane] = 0
                for unit in range(lane, HIDDEN, _LANES):
                    lanes[lane] += max(second[unit], np.float32(0)) * network.output[output, unit]
            total = network.output_bias[output]
            for lane in range(_LANES):
                total += lanes[lane]
            result[row, output] = total
    return result


@device
def _add_rows(total: Floats, matrix: Floats, chosen: Int32s, weights: Floats) -> None:
    """Four rows at a time, so that the total is read and written less often."""
    in_fours = len(chosen) & ~3
    for at in range(0, in_fours, 4):
        a, b, c, d = (
            matrix[chosen[at]],
            matrix[chosen[at + 1]],
            matrix[chosen[at + 2]],
            matrix[chosen[at + 3]],
        )
        p, q, r, s = weights[at], weights[at + 1], weights[at + 2], weights[at + 3]
        for unit in range(len(total)):
            total[unit] = total[unit] + p * a[unit] + q * b[unit] + r * c[unit] + s * d[unit]
    for at in range(in_fours, len(chosen)):
        row, weight = matrix[chosen[at]], weights[at]
        for unit in range(len(total)):
            total[unit] += weight * row[unit]
