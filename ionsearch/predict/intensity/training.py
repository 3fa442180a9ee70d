"""Train the intensity model on a library, or correct it on a search's own PSMs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.peptidoforms import ATOMS, Peptidoforms
from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s, offsets_of, take_ranges
from ionsearch.core.kernels import map_in_threads
from ionsearch.predict.intensity.model import (
    FEATURES,
    KINDS,
    IntensityModel,
    describe,
    observed_intensity,
    pearson,
    possible_ions,
    predict_intensity,
)
from ionsearch.predict.library import Annotated, ions_of
from ionsearch.predict.library_traits import fragment_tolerance, has_only_matched_ions
from ionsearch.predict.network import Rows
from ionsearch.predict.network_training import (
    Progress,
    Schedule,
    batches_of,
    fit,
    new_network,
    with_features,
)

# But for EPOCHS, these values are guesses.
BATCH = 32
EPOCHS = 4  # more only fit the training peptides better
FEWEST_STEPS, MOST_STEPS = 1500, 24_000
FROM_SCRATCH, TUNING, ADAPTING = Schedule(4e-3, 0.1), Schedule(1e-3, 0.0), Schedule(1.5e-3, 0.0)
ADAPTING_STEPS = 40
_STRIPPED = FEATURES  # the feature of spectra that were reduced to their matched ions
_WHOLE_SHARE = 0.25  # the least part of the training that whole spectra get
_FEWEST_WHOLE = 1000
_CHUNK = 1024  # spectra that are taken to share a resolution and an origin


class Examples(NamedTuple):
    forms: Peptidoforms
    charge: Int64s
    observed: Floats
    source: Int64s

    def teach(self, batch: Int64s) -> tuple[Rows, Callable[[Floats], Floats]]:
        forms, charge = self.forms.take(batch), self.charge[batch]
        observed = self.observed[take_ranges(self.forms.offsets, batch)[0]]
        possible = possible_ions(forms.offsets, charge)
        rows = describe(forms, charge, self.source[batch])
        return rows, lambda output: _angle_slope(output, observed, possible, forms.offsets)


def train_intensity(
    library: Sequence[Annotated],
    *,
    start: IntensityModel | None = None,
    seed: int = 0,
    threads: int = 0,
    progress: Progress | None = None,
) -> IntensityModel:
    """A new model, or `start` fine-tuned. Reports PROGRESS_STEPS in all."""
    random, examples = np.random.default_rng(seed), examples_of(library, threads)
    chosen = np.arange(len(library))
    whole = chosen[examples.source != _STRIPPED]
    if len(whole) < min(_FEWEST_WHOLE, len(library) / 2):
        examples.source[:] = 0
    else:
        # Searches meet whole spectra, so the others only help to learn what the two kinds share.
        repeats = _WHOLE_SHARE / (1 - _WHOLE_SHARE) * (len(library) - len(whole)) / len(whole)
        chosen = np.concatenate([chosen, np.tile(whole, max(0, round(repeats) - 1))])
    fewest, schedule = (1, TUNING) if start else (FEWEST_STEPS, FROM_SCRATCH)
    steps = min(max(1 + EPOCHS * len(chosen) // BATCH, fewest), MOST_STEPS)
    batches = batches_of(chosen, BATCH, steps, random)
    network = with_features(start or new_network(FEATURES, KINDS, random), FEATURES + 1)
    return with_features(fit(network, examples.teach, batches, schedule, progress), FEATURES)


def adapt_intensity(
    model: IntensityModel, forms: Peptidoforms, charge: Int64s, observed: Floats
) -> IntensityModel:
    """A few steps of training, which take the same short time for any number of PSMs."""
    if not len(charge):
        return model
    examples = Examples(forms, charge, observed, np.zeros(len(charge), np.int64))
    steps = min(ADAPTING_STEPS, 5 + len(charge) // 8)
    batches = batches_of(np.arange(len(charge)), 2 * BATCH, steps, np.random.default_rng(0))
    return fit(model, examples.teach, batches, ADAPTING)


def intensity_pearson(library: Sequence[Annotated], model: IntensityModel) -> Doubles:
    """For each spectrum, between predicted and observed square-root intensities."""
    if not library:
        return np.zeros(0)
    forms, charge, observed, _ = examples_of(library)
    return pearson(predict_intensity(forms, charge, model), observed, forms.offsets)


def examples_of(library: Sequence[Annotated], threads: int = 1) -> Examples:
    chunks = (library[start : start + _CHUNK] for start in range(0, len(library), _CHUNK))
    observed, source = map(np.concatenate, zip(*map_in_threads(_observe, chunks, threads), strict=True))
    return Examples(_forms_of(library), np.array([one.charge for one in library], np.int64), observed, source)


def _observe(spectra: Sequence[Annotated]) -> tuple[Floats, Int64s]:
    forms, tolerance = _forms_of(spectra), fragment_tolerance(spectra)
    ions, precursors = ions_of(spectra, tolerance)
    observed = observed_intensity(forms, precursors.spectrum, ions, tolerance)
    is_stripped = has_only_matched_ions(spectra, tolerance)
    return observed, np.full(len(spectra), _STRIPPED * is_stripped, np.int64)


def _forms_of(spectra: Sequence[Annotated]) -> Peptidoforms:
    """Without their composition, which this model does not read."""
    residue = np.array([RESIDUES.index(letter) for one in spectra for letter in one.peptide], np.uint8)
    return Peptidoforms(
        residue,
        np.concatenate([one.shifts for one in spectra], dtype=np.float64),
        np.zeros((len(residue), len(ATOMS)), np.float32),
        offsets_of([len(one.peptide) for one in spectra]),
    )


def _angle_slope(output: Floats, observed: Floats, possible: Bools, offsets: Int64s) -> Floats:
    """The loss is about the angle between the two spectra, on which a poor spectrum cannot pull hard."""

    def for_each_residue(values: Floats) -> Floats:
        return np.repeat(_sums(values, offsets), np.diff(offsets))[:, None]

    predicted, observed = np.maximum(output, 0) * possible, observed * possible
    size = np.sqrt(for_each_residue(predicted**2) + 1e-3)
    predicted, observed = predicted / size, observed / np.sqrt(for_each_residue(observed**2) + 1e-12)
    cosine = for_each_residue(predicted * observed)
    # An ion that was seen pulls its output up even from below zero, so none is lost for good.
    return (cosine * predicted - observed) / (size * np.sqrt(1.02 - cosine) * (len(offsets) - 1))


def _sums(values: Floats, offsets: Int64s) -> Floats:
    return np.add.reduceat(values.ravel(), KINDS * offsets[:-1])
