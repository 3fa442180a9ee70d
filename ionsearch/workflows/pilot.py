"""A first search of a sample of the study, from which the real search learns."""

from dataclasses import replace

import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.confidence.levels import is_confident
from ionsearch.journal import Journal
from ionsearch.kernels import map_in_threads
from ionsearch.matching.describe import Predictors
from ionsearch.matching.matcher import Matcher
from ionsearch.matching.space import SearchSpace, limits_of
from ionsearch.predict.adaptation import Adaptation, FoldedIntensity, adapt
from ionsearch.predict.models import Models
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.reporters import shown_label
from ionsearch.workflows.sampling import SampledRun

PILOT_SIZE = 1600
PILOT_BATCH = 200


def prepare_matcher(
    runs: list[SampledRun], space: SearchSpace, models: Models, settings: SearchSettings, journal: Journal
) -> tuple[Matcher, Adaptation | None]:
    sample = SpectrumBatch.join([run.sample.thinned(-(-PILOT_SIZE // len(runs))) for run in runs])
    shown = shown_label(sample.peaks)
    if shown and LABELS[shown].modification not in {fixed.name for fixed in space.alphabet.fixed.values()}:
        journal.notice(f"The spectra show the reporter ions of {shown}; if so, search with --label {shown}.")

    predictors = Predictors(
        intensity=FoldedIntensity((models.intensity,)) if settings.predict_intensity else None,
        retention=models.retention if settings.predict_retention else None,
    )
    matcher = Matcher(space, limits_of(settings), models.tags, predictors)
    if not (settings.adapt and settings.predict_intensity):
        return matcher, None
    confident = _confident_matches(sample, matcher, settings.threads)
    intensity, adaptation = adapt(models.intensity, matcher.labelled(sample, confident))
    return replace(matcher, predictors=predictors._replace(intensity=intensity)), adaptation


def _confident_matches(sample: SpectrumBatch, matcher: Matcher, threads: int) -> pl.DataFrame:
    """The best match of each peptidoform and charge."""
    found = map_in_threads(matcher.match, sample.split(PILOT_BATCH), threads)
    candidates = pl.concat(
        part.with_columns(pl.col("spectrum") + number * PILOT_BATCH) for number, part in enumerate(found)
    )
    confident = candidates.filter(is_confident(candidates))
    best_first = confident.sort("fixed_score", descending=True, maintain_order=True)
    return best_first.unique(["letters", "site", "charge"], keep="first").sort("spectrum")
