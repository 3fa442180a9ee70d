"""Train the retention model on tables that each have their own time scale."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Doubles, Floats, Int64s, offsets_of
from ionsearch.core.kernels import map_in_threads
from ionsearch.predict.network import ALWAYS, Rows
from ionsearch.predict.network_training import (
    Progress,
    Schedule,
    batches_of,
    fit,
    new_network,
    with_features,
)
from ionsearch.predict.retention.model import FEATURES, RetentionModel, describe, predict_retention

# These values are guesses.
BATCH = 256
EPOCHS, FEWEST_STEPS, MOST_STEPS = 15, 300, 10_000
TUNING_EPOCHS = 10
FROM_SCRATCH, TUNING = Schedule(3e-3, 0.1), Schedule(5e-4, 0.0)
_OUTLIER = 0.1  # in standard deviations of time; a larger error pulls no harder


class RetentionTable(NamedTuple):
    peptides: list[str]  # without their modifications
    forms: Peptidoforms
    time: Doubles


def train_retention(
    tables: Sequence[RetentionTable],
    *,
    start: RetentionModel | None = None,
    seed: int = 0,
    threads: int = 0,
    progress: Progress | None = None,
) -> RetentionModel:
    """A new model, or `start` fine-tuned. Reports PROGRESS_STEPS in all.

    Each table is a feature in training, which takes up the shape of its gradient and its column's ways.
    """
    random, sizes = np.random.default_rng(seed), np.array([len(table.time) for table in tables])
    forms = _joined([table.forms for table in tables])
    time = np.concatenate(list(map_in_threads(lambda table: _rescaled(table, start), tables, threads)))
    source = FEATURES + np.repeat(np.arange(len(tables), dtype=np.int64), sizes)

    def teach(batch: Int64s) -> tuple[Rows, Callable[[Floats], Floats]]:
        rows = describe(forms.take(batch), source[batch])
        return rows, lambda output: np.clip((output - time[batch, None]) / _OUTLIER, -1, 1) / len(batch)

    epochs, schedule = (TUNING_EPOCHS, TUNING) if start else (EPOCHS, FROM_SCRATCH)
    steps = min(max(epochs * len(time) // BATCH, 20 if start else FEWEST_STEPS), MOST_STEPS)
    network = with_features(start or new_network(FEATURES, 1, random), FEATURES + len(tables))
    network = fit(network, teach, batches_of(np.arange(len(time)), BATCH, steps, random), schedule, progress)
    return _for_typical_table(network, sizes)


def _for_typical_table(network: RetentionModel, sizes: Int64s) -> RetentionModel:
    network.embedding[ALWAYS] += np.average(network.embedding[FEATURES:], axis=0, weights=np.sqrt(sizes))
    return with_features(network, FEATURES)


def _rescaled(table: RetentionTable, start: RetentionModel | None) -> Doubles:
    """To the mean and spread that `start` predicts, or to 0 and 1."""
    standard = (table.time - table.time.mean()) / (table.time.std() or 1.0)
    if start is None:
        return standard
    predicted = predict_retention(table.forms, start)
    return predicted.mean() + predicted.std() * standard


def _joined(parts: Sequence[Peptidoforms]) -> Peptidoforms:
    return Peptidoforms(
        np.concatenate([part.residue for part in parts]),
        np.concatenate([part.shift for part in parts]),
        np.concatenate([part.atoms for part in parts]),
        offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
    )
