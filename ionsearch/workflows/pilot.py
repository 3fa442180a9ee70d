"""A first search of a sample of the study, from which the real search learns."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.confidence.levels import is_confident
from ionsearch.journal import Journal
from ionsearch.kernels import map_in_threads
from ionsearch.matching.describe import Predictors
from ionsearch.matching.matcher import Matcher
from ionsearch.matching.priors import learn_priors
from ionsearch.matching.space import SearchSpace, limits_of
from ionsearch.predict.adaptation import Adaptation, FoldedIntensity, Labelled, adapt
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity import observed_intensity
from ionsearch.predict.models import Models
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.reporters import shown_label
from ionsearch.workflows.calibrate import calibrate
from ionsearch.workflows.sampling import SampledRun

PILOT_SIZE = 1600
PILOT_BATCH = 200


class Plan(NamedTuple):
    """How each run is to be searched."""

    matchers: list[Matcher]
    adaptation: Adaptation | None

    def summary(self, run: int) -> dict[str, Any]:
        matcher = self.matchers[run]
        return {
            "precursor_tol": str(matcher.limits.precursor),
            "fragment_tol": str(matcher.limits.fragment),
            "calibration": {
                kind: {term: curve._asdict() for term, curve in drift._asdict().items()}
                for kind, drift in matcher.calibration._asdict().items()
            },
        }


def plan_search(
    runs: list[SampledRun], space: SearchSpace, models: Models, settings: SearchSettings, journal: Journal
) -> Plan:
    predictors = Predictors(
        intensity=FoldedIntensity((models.intensity,)) if settings.predict_intensity else None,
        retention=models.retention if settings.predict_retention else None,
    )
    start = Matcher(space, limits_of(settings), models.tags, predictors)
    matchers = list(
        map_in_threads(lambda run: calibrate(start, run.sample, settings), runs, settings.threads)
    )
    for run, matcher in zip(runs, matchers, strict=True):
        _give_notices(run, matcher, settings, journal)

    adaptation = None
    if settings.adapt:
        share = -(-PILOT_SIZE // len(runs))
        tasks = [
            (matcher, batch)
            for run, matcher in zip(runs, matchers, strict=True)
            for batch in run.sample.thinned(share).split(PILOT_BATCH)
        ]
        confident = _confident_matches(tasks, settings.threads)
        space = space._replace(shifts=learn_priors(space.shifts, confident))
        if settings.predict_intensity:
            intensity, adaptation = adapt(models.intensity, _labelled(confident, tasks))
            predictors = predictors._replace(intensity=intensity)
    learned = {"space": space, "predictors": predictors, "contests": settings.max_rank}
    return Plan([replace(matcher, **learned) for matcher in matchers], adaptation)  # type: ignore[arg-type]


def _give_notices(run: SampledRun, matcher: Matcher, settings: SearchSettings, journal: Journal) -> None:
    shown = shown_label(run.sample.peaks)
    if shown and LABELS[shown].modification not in {
        fixed.name for fixed in matcher.space.alphabet.fixed.values()
    }:
        journal.notice(f"The spectra show the reporter ions of {shown}; if so, search with --label {shown}.")
    if matcher.limits.fragment.da and not settings.fragment_tol:
        journal.notice(
            "Some spectra are of low resolution, as from an ion trap; their fragment tolerance is chosen in "
            "daltons, and summary.json gives it. Open search finds less in them."
        )


def _confident_matches(tasks: list[tuple[Matcher, SpectrumBatch]], threads: int) -> pl.DataFrame:
    """The best match of each peptidoform and charge."""
    found = map_in_threads(lambda task: task[0].match(task[1]), tasks, threads)
    candidates = pl.concat(
        part.with_columns(pl.col("spectrum") + task * PILOT_BATCH) for task, part in enumerate(found)
    )
    confident = candidates.filter(is_confident(candidates))
    best_first = confident.sort("fixed_score", descending=True, maintain_order=True)
    return best_first.unique(["letters", "entry", "site", "charge"], keep="first").sort("spectrum")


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
