"""The search, from files to tables."""

from collections.abc import Iterator
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import meanwhile
from ionsearch.database.known_forms import known_forms
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Proteome
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.runs import Run, find_runs
from ionsearch.formats.store.models import read_models
from ionsearch.formats.store.work import (
    CANDIDATES,
    PEAKS,
    file_digest,
    fingerprint,
    unpacked_peaks,
    work_folder,
)
from ionsearch.formats.unimod import unimod_of
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.matching.peptides.shifts.naming import name_matches
from ionsearch.matching.peptides.space import Chemistry, chemistry_of
from ionsearch.predict.models import Models
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.spectra.batch import PeakLists
from ionsearch.tables.diagnosis import diagnose
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import (
    Assessment,
    Searched,
    SearchResult,
    Source,
    Spilled,
    assess,
    check_settings,
)
from ionsearch.workflows.results.deliver import deliver
from ionsearch.workflows.search.cluster import connected, search_on_cluster
from ionsearch.workflows.search.indexing import build_space
from ionsearch.workflows.search.pilot import learn_from_sample, sample_study
from ionsearch.workflows.search.runs import Outcome, Study, search_runs
from ionsearch.workflows.search.sampling import SampledRun


def search(
    spectra: FilePaths,
    fasta: FilePaths,
    settings: SearchSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
    classifier: Any = None,
) -> SearchResult:
    """Identify the spectra of runs or folders. With `out`, also write the result to that folder.

    A scikit-learn `classifier` takes the place of `settings.model`.
    """
    settings, journal = settings or SearchSettings(), journal or Journal()
    check_settings(settings, FEATURE_NAMES)
    files, databases = find_runs(as_paths(spectra)), as_paths(fasta)

    def work(folder: Path) -> Assessment:
        proteins = read_proteins(databases, journal, settings.decoy_prefix)
        assessment = search_proteins(files, proteins, settings, folder, journal, classifier)
        return assessment.noting(fasta=[str(path.absolute()) for path in databases])

    with work_folder(None if out is None else Path(out)) as folder:
        return deliver(lambda: work(folder), settings, out, journal, [file.name for file in files])


def search_proteins(
    files: list[Run],
    proteins: Proteins,
    settings: SearchSettings,
    work: Path,
    journal: Journal,
    classifier: Any = None,
) -> Assessment:
    source, facts = _find_candidates(files, proteins, settings, work, journal)
    assessment = assess(source, settings, journal, classifier)
    spectra = {name: run.spectra for name, run in source.runs.items()}
    for notice in diagnose(assessment.exportable.matches, spectra, settings):
        journal.notice(notice)
    return assessment.noting(**facts, **journal.summary())


def _find_candidates(
    files: list[Run], proteins: Proteins, settings: SearchSettings, work: Path, journal: Journal
) -> tuple[Source, dict[str, Any]]:
    """The index lives only as long as this call, which leaves its memory to the statistics."""
    models, unimod = read_models(settings.models, journal), unimod_of(settings)
    known = known_forms(proteins, unimod, settings, journal)
    chemistry = chemistry_of(unimod, settings, known.rules)
    with connected(settings) as cluster:
        with journal.stage("Indexing and reading"), meanwhile(settings.threads) as start:
            indexing = start(build_space, proteins, known, chemistry, settings, work, journal)
            sampled = sample_study(files)
            key = _fingerprint(proteins, unimod, models, settings, [run.file for run in sampled])
            import_module("sklearn.svm")  # takes a second, which is free while the index is built
            space, proteome, index_folder = indexing.result()
        with journal.stage("Learning from a sample"):
            matcher, adaptation, prepared = learn_from_sample(sampled, space, models, settings)
        study = Study(matcher, settings, work, key)
        with journal.stage("Searching spectra", total=_expected_spectra(files, sampled)):
            if cluster and index_folder:
                outcomes = search_on_cluster(cluster, study, index_folder, files, journal)
            else:
                outcomes = search_runs(study, files, prepared, settings.threads, journal)
    source = _as_source({file: outcomes[file] for file in files}, matcher.space.chemistry, proteome, journal)
    return source._replace(known=known), {"intensity_adaptation": adaptation and adaptation._asdict()}


def _fingerprint(
    proteins: Proteins, unimod: Unimod, models: Models, settings: SearchSettings, pilot: list[Run]
) -> str:
    """Of all that decides a run's candidates, but for the run itself."""
    idle = {field.name for field in fields(ConfidenceSettings)} | {"max_memory", "index_folder", "scheduler"}
    chosen = [
        (field.name, getattr(settings, field.name)) for field in fields(settings) if field.name not in idle
    ]
    pilot_files = [file_digest(file.path) for file in pilot]
    return fingerprint(
        proteins.sequences, repr(proteins.features), repr(unimod.modifications), models, chosen, pilot_files
    )


def _expected_spectra(files: list[Run], sampled: list[SampledRun]) -> int:
    """Exact if the pilot read every run, and otherwise judged by the sizes of the files."""
    everything, read = (
        sum(file.path.stat().st_size for file in some) for some in (files, [run.file for run in sampled])
    )
    return round(sum(run.size for run in sampled) * everything / read)


def _as_source(
    outcomes: dict[Run, Outcome], chemistry: Chemistry, proteome: Proteome, journal: Journal
) -> Source:
    for outcome in outcomes.values():
        journal.absorb(outcome.run.notices, outcome.run.skipped)
    if resumed := sum(outcome.is_resumed for outcome in outcomes.values()):
        journal.notice(f"Resumed: {resumed} of {len(outcomes)} runs were already searched with these inputs.")
    searched = {
        file.name: Searched(file.path, run.spectra, {"format": file.format, **run.facts})
        for file, (_, run, _) in outcomes.items()
        if run.spectra
    }
    if not searched:
        skipped = "".join(
            f"; skipped {count:,} {reason}" for _, reason, count in next(iter(outcomes.values())).run.skipped
        )
        raise InputError(f"holds no MS2 spectrum that can be searched{skipped}", next(iter(outcomes)).path)

    def parts() -> Iterator[pl.DataFrame]:
        earlier_spectra = 0
        for file, (folder, run, _) in outcomes.items():
            for part in folder.read_parts(CANDIDATES, run):
                yield part.with_columns(pl.col("spectrum") + earlier_spectra, run=pl.lit(file.name))
            earlier_spectra += run.spectra

    def describe(rows: pl.DataFrame) -> pl.DataFrame:
        named = name_matches(rows, chemistry.alphabet, chemistry.shifts)
        return named.with_columns(mass_shift=pl.col("observed_mass") - pl.col("expected_mass"))

    def peaks(rows: pl.DataFrame) -> PeakLists:
        keys = ["run", "spectrum_id"]
        wanted = rows.select(keys)
        found = pl.concat(
            part.with_columns(run=pl.lit(file.name)).join(wanted, on=keys, how="semi")
            for file, (folder, run, _) in outcomes.items()
            if file.name in wanted["run"]
            for part in folder.read_parts(PEAKS, run)
        )
        return unpacked_peaks(wanted.join(found, on=keys, maintain_order="left"))

    candidates = Spilled(parts, sum(outcome.run.candidates for outcome in outcomes.values()))
    return Source(
        candidates, FEATURE_NAMES, searched, "fixed_score", proteome, describe=describe, peaks=peaks
    )
