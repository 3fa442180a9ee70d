"""The search, from files to tables."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ionsearch import __version__
from ionsearch.confidence.learner import Examples, LearnedScore, learn_score
from ionsearch.confidence.levels import best_rows, with_confidence
from ionsearch.formats.fasta import read_proteins
from ionsearch.formats.models import read_models
from ionsearch.formats.results import OutputFolder
from ionsearch.formats.runs import Run, find_runs
from ionsearch.formats.settings import settings_text
from ionsearch.formats.unimod import read_unimod
from ionsearch.journal import Journal
from ionsearch.kernels import available_cores, map_in_threads
from ionsearch.matching.features import FEATURE_NAMES
from ionsearch.matching.matcher import Matcher
from ionsearch.matching.naming import name_matches
from ionsearch.matching.space import build_space
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.workflows.pilot import prepare_matcher
from ionsearch.workflows.retention import with_retention
from ionsearch.workflows.sampling import SampledRun, sample_runs
from ionsearch.workflows.tables import modification_table, peptide_table, psm_table, with_proteins

SUMMARY_VERSION = 1

FilePath = str | os.PathLike[str]
FilePaths = FilePath | Iterable[FilePath]


@dataclass(frozen=True)
class SearchResult:
    """The contents of psms.tsv, peptides.tsv, modifications.tsv and summary.json."""

    psms: pl.DataFrame
    peptides: pl.DataFrame
    modifications: pl.DataFrame
    summary: dict[str, Any]


def search(
    spectra: FilePaths,
    fasta: FilePaths,
    settings: SearchSettings | None = None,
    *,
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> SearchResult:
    """Identify the spectra of mzML or MGF files. With `out`, also write the result to that folder."""
    settings, journal = settings or SearchSettings(), journal or Journal()
    if out is None:
        return _search(as_paths(spectra), as_paths(fasta), settings, journal)
    with OutputFolder(out) as folder:
        result = _search(as_paths(spectra), as_paths(fasta), settings, journal)
        folder.table("psms.tsv", result.psms)
        folder.table("peptides.tsv", result.peptides)
        folder.table("modifications.tsv", result.modifications)
        folder.json("summary.json", result.summary)
        folder.text("settings.toml", settings_text(settings))
    return result


def as_paths(paths: FilePaths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def _search(
    spectra: list[Path], fasta: list[Path], settings: SearchSettings, journal: Journal
) -> SearchResult:
    files, models, unimod = (
        find_runs(spectra),
        read_models(settings.models, journal),
        read_unimod(settings.unimod),
    )
    with journal.stage("Indexing peptides"):
        space = build_space(read_proteins(fasta, journal, settings.decoy_prefix), unimod, settings)
    with journal.stage("Reading spectra"):
        runs = sample_runs(files, journal)
    with journal.stage("Learning from a sample"):
        matcher, adaptation = prepare_matcher(runs, space, models, settings, journal)
    with journal.stage("Searching spectra", total=sum(run.size for run in runs)):
        candidates = _match_runs(runs, matcher, settings.threads, journal)
    with journal.stage("Learning the score"):
        candidates = with_retention(candidates, settings.adapt, journal)
        learned = _learn(candidates, settings, journal)
        winners = best_rows(candidates.with_columns(score=learned.score, rank=1), "spectrum")
    with journal.stage("Making tables"):
        winners = with_proteins(name_matches(winners, space.alphabet, space.shifts), space.proteome)
        matches = with_confidence(winners, "matches", settings.fdr, journal)
        peptides = with_confidence(best_rows(winners, "peptide_hash"), "peptides", settings.fdr, journal)
        tables = (
            psm_table(matches, settings.keep_all),
            peptide_table(peptides, matches, settings.keep_all),
            modification_table(matches),
        )
    summary = _summarise({run.file: run.size for run in runs}, matches, peptides, learned, settings, journal)
    return SearchResult(*tables, summary | {"intensity_adaptation": adaptation and adaptation._asdict()})


def _match_runs(runs: list[SampledRun], matcher: Matcher, threads: int, journal: Journal) -> pl.DataFrame:
    """All candidates, with spectra numbered across the runs."""

    def match(task: tuple[Run, SpectrumBatch]) -> tuple[int, pl.DataFrame]:
        file, batch = task
        return batch.size, matcher.match(batch).with_columns(run=pl.lit(file.name))

    found, searched = [], 0
    tasks = ((run.file, batch) for run in runs for batch in run.batches())
    for size, candidates in map_in_threads(match, tasks, threads):
        found.append(candidates.with_columns(pl.col("spectrum") + searched))
        searched += size
        journal.advance(size)
    return pl.concat(found)


def _learn(candidates: pl.DataFrame, settings: SearchSettings, journal: Journal) -> LearnedScore:
    examples = Examples(
        features=candidates.select(FEATURE_NAMES).to_numpy(order="c"),
        names=FEATURE_NAMES,
        is_decoy=candidates["is_decoy"].to_numpy(),
        spectrum=candidates["spectrum"].to_numpy().astype(np.int64),
        peptide=candidates["peptide_hash"].to_numpy().view(np.uint64),
    )
    start = candidates["fixed_score"].to_numpy().astype(float)
    threads = settings.threads or available_cores()
    return learn_score(examples, journal, start=start, seed=settings.seed, threads=threads)


def _summarise(
    spectra_by_run: dict[Run, int],
    matches: pl.DataFrame,
    peptides: pl.DataFrame,
    learned: LearnedScore,
    settings: SearchSettings,
    journal: Journal,
) -> dict[str, Any]:
    accepted = matches.filter("accepted")
    by_run = dict(accepted["run"].value_counts().iter_rows())
    by_type = accepted["match_type"].value_counts().sort("count", "match_type", descending=[True, False])
    return {
        "format_version": SUMMARY_VERSION,
        "ionsearch_version": __version__,
        "fdr": settings.fdr,
        "spectra": sum(spectra_by_run.values()),
        "psms": accepted.height,
        "peptides": int(peptides["accepted"].sum()),
        "match_types": dict(by_type.iter_rows()),
        "runs": [
            {
                "run": run.name,
                "path": str(run.path.absolute()),
                "spectra": count,
                "psms": by_run.get(run.name, 0),
            }
            for run, count in spectra_by_run.items()
        ],
        "score": {"method": learned.method, "weights": learned.weights},
        **journal.summary(),
    }
