"""Fit the priors and the intensity model to a study, by searching a sample of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.confidence.levels import is_confident
from ionsearch.core.kernels import map_in_threads
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.shifts.channels import as_if_in
from ionsearch.matching.peptides.shifts.priors import learn_end_priors, learn_priors
from ionsearch.matching.peptides.shifts.records import unpacked
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity.adaptation import Adaptation, Labelled, adapt
from ionsearch.predict.intensity.model import observed_intensity
from ionsearch.spectra.batch import SpectrumBatch

PILOT_BATCH = 200  # spectra; a guess, small enough to keep every thread busy


class SearchedSample(NamedTuple):
    tasks: list[tuple[Matcher, SpectrumBatch]]
    candidates: pl.DataFrame  # with `run`; the spectra of task i count from i * PILOT_BATCH


def search_sample(samples: dict[str, tuple[Matcher, SpectrumBatch]], threads: int) -> SearchedSample:
    """Each run's sample comes with the matcher as it is set up for that run."""
    batches = [(run, batch) for run, (_, sample) in samples.items() for batch in sample.split(PILOT_BATCH)]
    tasks = [(replace(samples[run][0], passes=1), batch) for run, batch in batches]
    found = map_in_threads(lambda task: task[0].match(task[1]), tasks, threads)
    candidates = pl.concat(
        part.with_columns(pl.col("spectrum") + task * PILOT_BATCH, run=pl.lit(batches[task][0]))
        for task, part in enumerate(found)
    )
    return SearchedSample(tasks, candidates)


def adapted(matcher: Matcher, searched: SearchedSample) -> tuple[Matcher, Adaptation | None]:
    tasks, candidates = searched
    confident, decoys = _confident(candidates), candidates.filter("is_decoy")
    before, predictors, adaptation = matcher.space.chemistry, matcher.predictors, None
    end_priors = before.end_priors if before.enzyme.cuts else learn_end_priors(confident, decoys)
    channels, span = [], matcher.limits.max_shift - matcher.limits.min_shift
    for one in before.channels:
        seen = as_if_in(one.shifts, confident, matcher.shifts) if before.heavier else confident
        channels.append(one._replace(shifts=learn_priors(one.shifts, seen, span), end_priors=end_priors))
    chemistry = channels[0]._replace(heavier=tuple(channels[1:]))
    if predictors.intensity:
        examples = _labelled(confident.filter(pl.col("is_electron") == 0), tasks)
        intensity, adaptation = adapt(predictors.intensity.models[0], examples)
        predictors = predictors._replace(intensity=intensity)
    return replace(
        matcher, space=matcher.space._replace(chemistry=chemistry), predictors=predictors
    ), adaptation


def _confident(candidates: pl.DataFrame) -> pl.DataFrame:
    """The best confident PSM of each peptidoform and charge."""
    confident = candidates.filter(is_confident(candidates))
    best_first = confident.sort("fixed_score", descending=True, maintain_order=True)
    return best_first.unique(["form_hash", "charge"], keep="first").sort("spectrum")


def _labelled(confident: pl.DataFrame, tasks: list[tuple[Matcher, SpectrumBatch]]) -> Labelled:
    task, spectrum = np.divmod(confident["spectrum"].to_numpy().astype(np.int64), PILOT_BATCH)
    speller, matches = tasks[0][0].speller, unpacked(confident["form"])
    forms = speller.spell(matches).forms
    observed = [
        observed_intensity(
            forms.take(np.flatnonzero(task == number)),
            spectrum[task == number],
            matcher.ions(batch),
            matcher.limits.fragment,
        )
        for number, (matcher, batch) in enumerate(tasks)
    ]
    charge, fold = (
        confident["charge"].to_numpy().astype(np.int64),
        fold_of(confident["peptide_hash"].to_numpy()),
    )
    return Labelled(speller.unlabelled(matches, forms), charge, np.concatenate(observed), fold)
