"""Correct the intensity model on a search's own confident PSMs."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Floats, Int64s, take_ranges
from ionsearch.predict.folds import FOLDS
from ionsearch.predict.intensity.model import IntensityModel, pearson, predict_intensity
from ionsearch.predict.intensity.training import adapt_intensity

# Both limits are guesses.
FEWEST_PSMS = 60
LEAST_GAIN = 0.005  # in mean correlation; it must also be three times its standard error


class Labelled(NamedTuple):
    """Confident PSMs, one for each peptidoform and charge."""

    forms: Peptidoforms
    charge: Int64s
    observed: Floats
    fold: Int64s

    def take(self, chosen: Int64s) -> "Labelled":
        places, _ = take_ranges(self.forms.offsets, chosen)
        return Labelled(
            self.forms.take(chosen), self.charge[chosen], self.observed[places], self.fold[chosen]
        )


class FoldedIntensity(NamedTuple):
    """One model for all peptides, or one for each fold that never saw that fold."""

    models: tuple[IntensityModel, ...]

    def predict(self, forms: Peptidoforms, charge: Int64s, fold: Int64s) -> Floats:
        parts = [np.flatnonzero(fold % len(self.models) == number) for number in range(len(self.models))]
        predicted = [
            predict_intensity(forms.take(part), charge[part], model)
            for part, model in zip(parts, self.models, strict=True)
        ]
        places, _ = take_ranges(forms.offsets, np.concatenate(parts))
        in_order = np.empty_like(stacked := np.concatenate(predicted))
        in_order[places] = stacked
        return in_order


class Adaptation(NamedTuple):
    """The mean correlation of held-out PSMs with their predictions, before and after."""

    matches: int
    before: float | None = None
    after: float | None = None
    is_kept: bool = False


def adapt(model: IntensityModel, labelled: Labelled) -> tuple[FoldedIntensity, Adaptation]:
    unchanged, count = FoldedIntensity((model,)), len(labelled.fold)
    if count < FEWEST_PSMS:
        return unchanged, Adaptation(count)
    others = (labelled.take(np.flatnonzero(labelled.fold != fold)) for fold in range(FOLDS))
    adapted = FoldedIntensity(
        tuple(adapt_intensity(model, seen.forms, seen.charge, seen.observed) for seen in others)
    )

    forms, charge, observed, fold = labelled
    before, after = (
        pearson(models.predict(forms, charge, fold), observed, forms.offsets)
        for models in (unchanged, adapted)
    )
    gain = after - before
    is_kept = bool(gain.mean() > max(LEAST_GAIN, 3 * gain.std() / count**0.5))
    return adapted if is_kept else unchanged, Adaptation(
        count, float(before.mean()), float(after.mean()), is_kept
    )
