"""The search, from files to tables."""

from dataclasses import fields
from importlib import import_module
from pathlib import Path
from typing import Any

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import meanwhile
from ionsearch.database.known_forms import known_forms
from ionsearch.database.proteins import Proteins
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.runs import Run, find_runs
from ionsearch.formats.store.models import read_models
from ionsearch.formats.store.work import (
    file_digest,
    fingerprint,
    work_folder,
)
from ionsearch.formats.unimod import declared_of, unimod_of
from ionsearch.matching.peptides.calibrate import GivenTolerances
from ionsearch.matching.peptides.describe import Predictors
from ionsearch.matching.peptides.features import FEATURE_NAMES
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.space import chemistry_of, limits_of
from ionsearch.matching.schema import Source
from ionsearch.predict.intensity.adaptation import FoldedIntensity
from ionsearch.predict.models import Models
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.tables.diagnosis import Assumed, diagnose
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import Assessment, SearchResult, assess, check_settings
from ionsearch.workflows.results.deliver import deliver
from ionsearch.workflows.search.cluster import connected, search_on_cluster
from ionsearch.workflows.search.indexing import IndexOptions, build_space
from ionsearch.workflows.search.pilot import learn_from_sample, sample_study
from ionsearch.workflows.search.runs import Study, search_runs
from ionsearch.workflows.search.sampling import SampledRun
from ionsearch.workflows.search.source import as_source


def search(
    spectra: FilePaths,
    fasta: FilePaths,
    settings: SearchSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
    classifier: Any = None,
) -> SearchResult:
    """Say which peptide each spectrum is, and which unexpected modification it carries.

    Parameters
    ----------
    spectra : path or paths
        Runs, or folders of runs.
    fasta : path or paths
        Protein databases, without decoys or with them.
    settings : SearchSettings, optional
        The defaults suit a tryptic digest with alkylated cysteines.
    out : path, optional
        A folder to write the tables and the report to. Without it, nothing is written.
    journal : Journal, optional
        Receives notices and progress.
    classifier : scikit-learn classifier, optional
        Takes the place of `settings.model`.

    Returns
    -------
    SearchResult
        The tables, as polars data frames, and the summary.

    Examples
    --------
    >>> result = ionsearch.search("runs", "human.fasta", ionsearch.SearchSettings(fdr=0.01), out="results")
    >>> result.modifications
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
    unimod: Unimod | None = None,
) -> Assessment:
    """`unimod` takes the place of the table that the settings give."""
    source, facts = _find_candidates(files, proteins, unimod or unimod_of(settings), settings, work, journal)
    assessment = assess(source, settings, journal, classifier)
    spectra = {name: run.spectra for name, run in source.runs.items()}
    assumed = Assumed(
        declared_of(settings).fixed, settings.enzyme, settings.semi_specific, bool(settings.label)
    )
    for notice in diagnose(assessment.exportable.psms, spectra, assumed):
        journal.notice(notice)
    return assessment.noting(**facts, **journal.summary())


def _find_candidates(
    files: list[Run],
    proteins: Proteins,
    unimod: Unimod,
    settings: SearchSettings,
    work: Path,
    journal: Journal,
) -> tuple[Source, dict[str, Any]]:
    """The index lives only as long as this call, which leaves its memory to the statistics."""
    models = read_models(settings.models, journal)
    declared = unimod.rules([*settings.all_fixed_mods, *settings.variable_mods])
    known = known_forms(proteins, unimod, declared, settings.max_length, journal)
    chemistry = chemistry_of(unimod, settings, known.rules)
    given = GivenTolerances.parse(settings.precursor_tol, settings.fragment_tol)
    shared_folder = settings.index_folder or (work if settings.scheduler else None)
    options = IndexOptions(settings.closed, settings.max_memory, settings.threads, shared_folder)
    predictors = Predictors(
        intensity=FoldedIntensity((models.intensity,)) if settings.predict_intensity else None,
        retention=models.retention if settings.predict_retention else None,
    )
    with connected(settings.scheduler, settings.threads) as cluster:
        with journal.stage("Indexing and reading"), meanwhile(settings.threads) as start:
            indexing = start(build_space, proteins, known, chemistry, options, work, journal)
            sampled = sample_study(files)
            key = _fingerprint(proteins, unimod, models, settings, [run.file for run in sampled])
            import_module("sklearn.svm")  # takes a second, which is free while the index is built
            space, proteome, index_folders = indexing.result()
        with journal.stage("Learning from a sample"):
            matcher = Matcher(space, limits_of(settings), models.tags, predictors, passes=settings.max_rank)
            matcher, adaptation, prepared = learn_from_sample(
                sampled, matcher, given, settings.adapt, settings.threads
            )
        study = Study(matcher, given, settings.adapt, work, key)
        with journal.stage("Searching spectra", total=_expected_spectra(files, sampled)):
            if cluster and index_folders:
                outcomes = search_on_cluster(cluster, study, index_folders, files, journal)
            else:
                outcomes = search_runs(study, files, prepared, settings.threads, journal)
    source = as_source({file: outcomes[file] for file in files}, matcher.space.chemistry, proteome, journal)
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
