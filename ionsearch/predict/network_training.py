"""Fit a network by Adam, with decoupled weight decay."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Floats, Int64s
from ionsearch.core.kernels import kernel
from ionsearch.predict.network import ALWAYS, HIDDEN, WIDTH, Network, Rows, embed, shapes

Progress = Callable[[int], None]
# For a batch of examples: its rows, and the slope of its mean loss as a function of the outputs.
Teacher = Callable[[Int64s], tuple[Rows, Callable[[Floats], Floats]]]

PROGRESS_STEPS = 100  # what one fit reports in all
# The warm-up, Adam's two memories and the starting weights are guesses.
_WARM_UP = 0.05
_SLOPE_MEMORY, _SQUARE_MEMORY = 0.9, 0.995


class Schedule(NamedTuple):
    rate: float  # at its peak, from which it falls evenly to zero
    decay: float  # of the weights, towards zero


def new_network(features: int, outputs: int, random: np.random.Generator) -> Network:
    network = Network(*(np.zeros(shape, np.float32) for shape in shapes(features, outputs)))
    network.embedding[ALWAYS] = random.uniform(0, 0.05, WIDTH)
    network.hidden[:] = random.normal(0, WIDTH**-0.5, network.hidden.shape)
    network.output[:] = random.normal(0, 0.3 * HIDDEN**-0.5, network.output.shape)
    network.output_bias[:] = 0.1
    return network


def with_features(network: Network, count: int) -> Network:
    """Cut to `count` features, or padded with some that have no effect yet."""
    missing = max(0, count - len(network.embedding))
    return network._replace(embedding=np.pad(network.embedding[:count], ((0, missing), (0, 0))))


def batches_of(examples: Int64s, size: int, steps: int, random: np.random.Generator) -> list[Int64s]:
    """`steps` batches, from as many shuffles of the examples as that takes."""
    size = min(size, len(examples))
    shuffles = [random.permutation(examples) for _ in range(-(-size * steps // len(examples)))]
    return list(np.concatenate(shuffles)[: size * steps].reshape(steps, size))


def fit(
    start: Network,
    teacher: Teacher,
    batches: Sequence[Int64s],
    schedule: Schedule,
    progress: Progress | None = None,
) -> Network:
    from threadpoolctl import threadpool_limits

    weights = np.concatenate([array.ravel() for array in start])
    slope, mean, square = (np.zeros_like(weights) for _ in range(3))
    network, slopes, steps = _laid_over(weights, start), _laid_over(slope, start), len(batches)
    # The matrices are too small to gain from threads, and the result should not depend on their number.
    with threadpool_limits(1, "blas"):
        for step, batch in enumerate(batches):
            backpropagate(network, *teacher(batch), slopes)
            rate = schedule.rate * min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
            unbiased = (1 - _SQUARE_MEMORY ** (step + 1)) ** 0.5 / (1 - _SLOPE_MEMORY ** (step + 1))
            _step(weights, slope, mean, square, rate * unbiased, 1 - rate * schedule.decay)
            if progress and (done := PROGRESS_STEPS * (step + 1) // steps - PROGRESS_STEPS * step // steps):
                progress(done)
    return network


def backpropagate(
    network: Network, rows: Rows, loss_slope: Callable[[Floats], Floats], slopes: Network
) -> None:
    """Write the slope of the loss for each weight into `slopes`, which comes as zeros."""
    first = embed(network.embedding, rows)
    second = np.maximum(first @ network.hidden + network.hidden_bias, 0)
    at_output = loss_slope(second @ network.output.T + network.output_bias).astype(np.float32)
    at_second = np.dot(at_output, network.output) * (second > 0)
    slopes.output[:], slopes.output_bias[:] = at_output.T @ second, at_output.sum(axis=0)
    slopes.hidden[:], slopes.hidden_bias[:] = first.T @ at_second, at_second.sum(axis=0)
    _spread(rows, first, at_second @ network.hidden.T, slopes.embedding)


def _laid_over(flat: Floats, like: Network) -> Network:
    parts = np.split(flat, np.cumsum([array.size for array in like])[:-1])
    return Network(*(part.reshape(array.shape) for part, array in zip(parts, like, strict=True)))


@kernel
def _spread(rows: Rows, first: Floats, at_first: Floats, at_embedding: Floats) -> None:
    slope = np.empty(WIDTH, np.float32)
    for row in range(len(first)):
        for unit in range(WIDTH):
            slope[unit] = at_first[row, unit] * np.float32(first[row, unit] > 0)
        for at in range(rows.offsets[row], rows.offsets[row + 1]):
            feature, value = np.uint32(rows.feature[at]), rows.value[at]
            for unit in range(WIDTH):
                at_embedding[feature, unit] += value * slope[unit]


@kernel
def _step(weights: Floats, slope: Floats, mean: Floats, square: Floats, rate: float, kept: float) -> None:
    """Move the weights, and clear the slope."""
    for at in range(len(weights)):
        # The tiny terms keep idle weights clear of subnormal numbers, which are very slow.
        mean[at] += np.float32(1 - _SLOPE_MEMORY) * (slope[at] + np.float32(1e-20) - mean[at])
        square[at] += np.float32(1 - _SQUARE_MEMORY) * (
            slope[at] * slope[at] + np.float32(1e-14) - square[at]
        )
        weights[at] = np.float32(kept) * weights[at] - np.float32(rate) * mean[at] / np.sqrt(square[at])
        slope[at] = 0
