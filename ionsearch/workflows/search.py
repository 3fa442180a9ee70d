"""The search, from files to tables."""

from importlib import import_module
from typing import Any

import polars as pl

from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.proteins import Proteins
from ionsearch.formats.fasta import read_proteins
from ionsearch.formats.models import read_models
from ionsearch.formats.runs import Run, find_runs
from ionsearch.formats.unimod import read_unimod
from ionsearch.journal import Journal
from ionsearch.kernels import map_in_threads, meanwhile
from ionsearch.matching.features import FEATURE_NAMES
from ionsearch.matching.matcher import Matcher
from ionsearch.matching.naming import name_matches
from ionsearch.matching.space import SearchSpace, alphabet_of, build_space
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.pilot import plan_search
from ionsearch.workflows.retention import with_retention
from ionsearch.workflows.sampling import SampledRun, sample_runs
from ionsearch.workflows.statistics import (
    Assessment,
    Searched,
    SearchResult,
    Source,
    assess,
    check_settings,
    deliver,
)


def search(
    spectra: FilePaths,
    fasta: FilePaths,
    settings: SearchSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
    classifier: Any = None,
) -> SearchResult:
    """Identify the spectra of mzML or MGF files. With `out`, also write the result to that folder.

    A scikit-learn `classifier` takes the place of `settings.model`.
    """
    settings, journal = settings or SearchSettings(), journal or Journal()
    check_settings(settings, FEATURE_NAMES)

    def work() -> Assessment:
        files = find_runs(as_paths(spectra))
        proteins = read_proteins(as_paths(fasta), journal, settings.decoy_prefix)
        return search_proteins(files, proteins, settings, journal, classifier)

    return deliver(work, settings, out)


def search_proteins(
    files: list[Run], proteins: Proteins, settings: SearchSettings, journal: Journal, classifier: Any = None
) -> Assessment:
    models, unimod = read_models(settings.models, journal), read_unimod(settings.unimod)
    (
        alphabet_of(unimod, settings),
        find_enzyme(settings.enzyme),
    )  # a wrong name is refused before any run is read
    with journal.stage("Indexing and reading"), meanwhile(settings.threads) as start:
        indexing = start(build_space, proteins, unimod, settings)
        runs = sample_runs(files, journal)
        import_module("sklearn.svm")  # takes a second, which is free while the index is built
        space = indexing.result()
    with journal.stage("Learning from a sample"):
        plan = plan_search(runs, space, models, settings, journal)
    with journal.stage("Searching spectra", total=sum(run.size for run in runs)):
        candidates = _match_runs(runs, plan.matchers, settings.threads, journal)
    with journal.stage("Learning the score"):
        candidates = with_retention(candidates, settings.adapt, journal)
    assessment = assess(_as_source(candidates, runs, plan.matchers[0].space), settings, journal, classifier)
    for number, run in enumerate(assessment.result.summary["runs"]):
        run.update(plan.summary(number))
    return assessment.noting(intensity_adaptation=plan.adaptation and plan.adaptation._asdict())


def _match_runs(
    runs: list[SampledRun], matchers: list[Matcher], threads: int, journal: Journal
) -> pl.DataFrame:
    """All candidates, with spectra numbered across the runs."""

    def match(task: tuple[Run, Matcher, SpectrumBatch]) -> tuple[int, pl.DataFrame]:
        file, matcher, batch = task
        return batch.size, matcher.match(batch).with_columns(run=pl.lit(file.name))

    found, searched = [], 0
    tasks = (
        (run.file, matcher, batch)
        for run, matcher in zip(runs, matchers, strict=True)
        for batch in run.batches()
    )
    for size, candidates in map_in_threads(match, tasks, threads):
        found.append(candidates.with_columns(pl.col("spectrum") + searched))
        searched += size
        journal.advance(size)
    return pl.concat(found)


def _as_source(candidates: pl.DataFrame, runs: list[SampledRun], space: SearchSpace) -> Source:
    def describe(rows: pl.DataFrame) -> pl.DataFrame:
        named = name_matches(rows, space.alphabet, space.shifts)
        return named.with_columns(mass_shift=pl.col("observed_mass") - pl.col("expected_mass"))

    searched = {run.file.name: Searched(run.file.path, run.size) for run in runs}
    return Source(candidates, FEATURE_NAMES, searched, "fixed_score", space.proteome, describe=describe)
