"""A first search of a sample of the study, from which the real search learns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.confidence.levels import is_confident
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.spectra.runs import Run
from ionsearch.matching.peptides.describe import Predictors
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.shifts.priors import learn_end_priors, learn_priors
from ionsearch.matching.peptides.space import SearchSpace, limits_of
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity.adaptation import Adaptation, FoldedIntensity, Labelled, adapt
from ionsearch.predict.intensity.model import observed_intensity
from ionsearch.predict.models import Models
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.workflows.search.runs import Prepared, prepare
from ionsearch.workflows.search.sampling import KEPT_PEAKS, SampledRun, sample_run

PILOT_RUNS = 8
PILOT_SIZE = 1600
PILOT_BATCH = 200


class Lessons(NamedTuple):
    matcher: Matcher
    adaptation: Adaptation | None
    prepared: dict[Run, Prepared]  # the pilot's own runs, which need not be read and calibrated again


def sample_study(files: list[Run]) -> list[SampledRun]:
    """A few runs, spread over the study."""
    places = np.linspace(0, len(files) - 1, min(len(files), PILOT_RUNS)).round().astype(int)
    return [sample_run(files[place], KEPT_PEAKS // len(places)) for place in places]


def learn_from_sample(
    runs: list[SampledRun], space: SearchSpace, models: Models, settings: SearchSettings
) -> Lessons:
    predictors = Predictors(
        intensity=FoldedIntensity((models.intensity,)) if settings.predict_intensity else None,
        retention=models.retention if settings.predict_retention else None,
    )
    matcher = Matcher(space, limits_of(settings), models.tags, predictors)
    prepared = list(map_in_threads(lambda run: prepare(run, matcher, settings), runs, settings.threads))
    tasks = [
        (replace(matcher, **setup._asdict()), batch)
        for run, setup in prepared
        if setup and run.sample
        for batch in run.sample.thinned(-(-PILOT_SIZE // len(runs))).split(PILOT_BATCH)
    ]
    adaptation = None
    if settings.adapt and tasks:
        confident, decoys = _search_sample(tasks, settings.threads)
        chemistry = space.chemistry._replace(shifts=learn_priors(space.chemistry.shifts, confident))
        if not chemistry.enzyme.cuts:
            chemistry = chemistry._replace(end_priors=learn_end_priors(confident, decoys))
        space = space._replace(chemistry=chemistry)
        if settings.predict_intensity:
            examples = _labelled(confident.filter(pl.col("is_electron") == 0), tasks)
            intensity, adaptation = adapt(models.intensity, examples)
            predictors = predictors._replace(intensity=intensity)
    learned = replace(matcher, space=space, predictors=predictors, passes=settings.max_rank)
    return Lessons(learned, adaptation, {one.run.file: one for one in prepared})


def _search_sample(
    tasks: list[tuple[Matcher, SpectrumBatch]], threads: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The best confident match of each peptidoform and charge, and all decoy candidates."""
    found = map_in_threads(lambda task: task[0].match(task[1]), tasks, threads)
    candidates = pl.concat(
        part.with_columns(pl.col("spectrum") + task * PILOT_BATCH) for task, part in enumerate(found)
    )
    confident = candidates.filter(is_confident(candidates))
    best_first = confident.sort("fixed_score", descending=True, maintain_order=True)
    return best_first.unique(["letters", "entry", "site", "charge"], keep="first").sort(
        "spectrum"
    ), candidates.filter("is_decoy")


def _labelled(confident: pl.DataFrame, tasks: list[tuple[Matcher, SpectrumBatch]]) -> Labelled:
    task, spectrum = np.divmod(confident["spectrum"].to_numpy().astype(np.int64), PILOT_BATCH)
    forms = tasks[0][0].speller.respell(confident)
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
    return Labelled(forms, charge, np.concatenate(observed), fold)
