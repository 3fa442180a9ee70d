"""The search, from files to tables."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import meanwhile
from ionsearch.database.enzymes import find_enzyme, tell_other_meanings, tell_uncut
from ionsearch.database.proteins import Proteins
from ionsearch.formats.glycans import read_glycans
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.spectra.runs import Run, find_runs, run_files
from ionsearch.formats.store.models import read_de_novo, read_models
from ionsearch.formats.store.work import (
    file_digest,
    fingerprint,
    work_folder,
)
from ionsearch.formats.unimod import declared_of, unimod_of
from ionsearch.matching.de_novo.handover import with_readings
from ionsearch.matching.de_novo.sequencer import Sequencer
from ionsearch.matching.glycans.handover import with_glycopeptides
from ionsearch.matching.peptides.calibrate import GivenTolerances
from ionsearch.matching.peptides.learning import adapted
from ionsearch.matching.schema import Source
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.tables.de_novo import database_counts, with_nearest_proteins, wrong_species
from ionsearch.tables.diagnosis import Assumed, diagnose, unsought_glycans
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.assess import Assessment, SearchResult, assess, check_learner
from ionsearch.workflows.results.deliver import deliver
from ionsearch.workflows.search.cluster import connected, search_on_cluster
from ionsearch.workflows.search.detecting import SUBJECTS, compare_runs, left_open
from ionsearch.workflows.search.glycans import GlycanSearch
from ionsearch.workflows.search.kinds import AnySearch, checked_for
from ionsearch.workflows.search.pilot import Materials, run_pilot, samples_of
from ionsearch.workflows.search.runs import Study, search_runs
from ionsearch.workflows.search.sampling import SampledRun
from ionsearch.workflows.search.source import as_source, readings_of
from ionsearch.workflows.search.top_down import find_proteoforms
from ionsearch.workflows.search.warm_up import compiling_ahead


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
        The label, the alkylation and the enzyme are detected unless they are set.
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
    check_learner(settings)
    files, databases = find_runs(as_paths(spectra), journal), as_paths(fasta)
    settings = checked_for(settings, files)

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
    if settings.top_down:
        source, settings, facts = find_proteoforms(
            files, proteins, unimod or unimod_of(settings, journal), settings, journal
        )
        return assess(source, settings, journal, classifier, unimod).noting(**facts, **journal.summary())
    tell_other_meanings(settings.enzyme, journal)
    lengths = settings.min_length, settings.max_length
    tell_uncut(find_enzyme(settings.enzyme), proteins.sequences, *lengths, journal)
    materials = Materials(
        proteins,
        unimod or unimod_of(settings, journal),
        read_models(settings.models, journal),
        work,
        read_glycans(settings.glycans, journal),
    )
    with compiling_ahead(settings, journal):
        source, readings, settings, facts = _find_candidates(files, materials, settings, journal)
    assessment = assess(source, settings, journal, classifier)
    if readings is not None:
        assessment = _with_de_novo(assessment, readings, journal)
    psms, spectra = assessment.exportable.psms, {name: run.spectra for name, run in source.runs.items()}
    reporters = {name: run.facts["reporter_ions"] for name, run in source.runs.items()}
    assumed = Assumed(
        declared_of(settings).fixed,
        settings.enzyme,
        settings.semi_specific,
        bool(settings.label),
        facts["detected"].get("enrichment", {}).get("value", ""),
    )
    for notice in (
        *compare_runs(psms, reporters, settings, materials.unimod),
        *diagnose(psms, spectra, assumed),
        *(() if settings.glycans else unsought_glycans(source.runs)),
    ):
        journal.notice(notice)
    return assessment.noting(**facts, **journal.summary())


def _with_de_novo(assessment: Assessment, readings: pl.DataFrame, journal: Journal) -> Assessment:
    result, found, peaks = assessment
    assert found.proteome
    with journal.stage("Finding the nearest proteins"):
        table = with_nearest_proteins(readings, found.proteome)
    counts = database_counts(table, found.psms)
    for notice in wrong_species(counts):
        journal.notice(notice)
    found = found._replace(tables={**found.tables, "denovo": table})
    return Assessment(replace(result, denovo=table), found, peaks).noting(de_novo=counts)


def detect_settings(
    files: list[Run], proteins: Proteins, settings: AnySearch, journal: Journal
) -> tuple[AnySearch, dict[str, Any]]:
    """The settings that a search would use, with nothing left to detect, and what it would detect."""
    unimod, detected = unimod_of(settings), {}
    if left_open(settings, unimod):
        with work_folder(None) as work:
            materials = Materials(proteins, unimod, read_models(settings.models, journal), work)
            pilot = run_pilot(files, materials, replace(settings, index_folder=None, scheduler=""), journal)
        chosen = {key: getattr(pilot.settings, key) for key, _ in SUBJECTS.values()}
        settings, detected = replace(settings, **chosen), pilot.detected
    return settings.all_set(), detected


def _find_candidates(
    files: list[Run], materials: Materials, settings: SearchSettings, journal: Journal
) -> tuple[Source, pl.DataFrame | None, SearchSettings, dict[str, Any]]:
    """With any de novo readings. The index lives only as long as this call, to leave the statistics room."""
    de_novo = read_de_novo(settings.models, journal) if settings.de_novo else None
    with connected(settings.scheduler, settings.threads) as cluster:
        settings, detected, indexed, prepared, searched = run_pilot(files, materials, settings, journal)
        (matcher, proteome, known, index_folders), adaptation = indexed, None
        sampled = [one.run for one in prepared]
        with journal.stage("Learning from a sample"), meanwhile(settings.threads) as start:
            keys = start(_fingerprint, materials, de_novo, settings, [run.file for run in sampled])
            if searched and settings.adapt:
                matcher, adaptation = adapted(matcher, searched)
            glycans = GlycanSearch.of(materials.glycans) if settings.glycans else None
            if glycans and searched and settings.adapt:
                glycans = glycans.adapted(samples_of(prepared, matcher).values(), settings.threads)
        given = GivenTolerances.parse(settings.precursor_tol, settings.fragment_tol)
        sequencer = de_novo and Sequencer.of(settings, materials.unimod, de_novo, materials.models.intensity)
        key, digests = keys.result()
        study = Study(matcher, given, glycans, settings.adapt, materials.work, key, digests, sequencer)
        with journal.stage("Searching spectra", total=_expected_spectra(files, sampled)):
            if cluster and index_folders:
                outcomes = search_on_cluster(cluster, study, index_folders, files, journal)
            else:
                ready = {one.run.file: one for one in prepared}
                outcomes = search_runs(study, files, ready, settings.threads, journal)
    outcomes = {file: outcomes[file] for file in files}
    source = as_source(outcomes, matcher.space.chemistry, proteome, journal)
    source = with_glycopeptides(source) if glycans else source
    readings = readings_of(outcomes) if de_novo else None
    source = source if readings is None else with_readings(source, readings, materials.unimod)
    facts = {"detected": detected, "intensity_adaptation": adaptation and adaptation._asdict()}
    return source._replace(known=known), readings, settings, facts


def _fingerprint(
    materials: Materials, de_novo: DeNovoModel | None, settings: SearchSettings, pilot: list[Run]
) -> tuple[str, dict[Run, str]]:
    """Of all that decides a run's candidates, but for the run itself; and the digests of the pilot's runs.

    `settings` are those in force.
    """
    proteins, unimod, models, _, glycans = materials
    idle = {field.name for field in fields(ConfidenceSettings)}
    idle |= {"detect", "max_memory", "index_folder", "scheduler"}
    chosen = [
        (field.name, getattr(settings, field.name)) for field in fields(settings) if field.name not in idle
    ]
    digests = {file: file_digest(file.path) for file in pilot}
    database = proteins.sequences, repr(proteins.features), repr(unimod.modifications), repr(glycans)
    return fingerprint(*database, models, de_novo, chosen, list(digests.values())), digests


def _expected_spectra(files: list[Run], sampled: list[SampledRun]) -> int:
    """Exact if the pilot read every run, and otherwise judged by the sizes of the files."""
    everything, read = (
        sum(part.stat().st_size for file in some for part in run_files(file.path))
        for some in (files, [run.file for run in sampled])
    )
    return round(sum(run.size for run in sampled) * everything / read)
