"""From candidates to result tables: the one core of `search`, `rescore` and `combine`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch import __version__
from ionsearch.confidence.learner import Examples, LearnedScore, Scorer, learn_score
from ionsearch.confidence.levels import best_rows, ranked_winners, with_confidence, with_run_confidence
from ionsearch.confidence.models import as_classifier
from ionsearch.confidence.ties import tied_rivals, with_ties
from ionsearch.confidence.trees import TREES
from ionsearch.database.proteome import Proteome
from ionsearch.errors import InputError
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.results import SEARCH_FILES, OutputFolder
from ionsearch.formats.score_model import FILE_NAME, read_scorer
from ionsearch.formats.settings import settings_text
from ionsearch.journal import Journal
from ionsearch.kernels import available_cores
from ionsearch.settings import ConfidenceSettings
from ionsearch.workflows.protein_tables import protein_tables
from ionsearch.workflows.tables import (
    PSM_COLUMNS,
    completed,
    modification_table,
    peptide_table,
    psm_table,
    with_proteins,
)

SUMMARY_VERSION = 1
GROUPINGS = ("match_type", "modification", "length")
# No feature may have one of these names.
WORKING_COLUMNS = (*PSM_COLUMNS, "peptide_hash", "contest", "competition", "group", "accepted", "psms")


@dataclass(frozen=True)
class SearchResult:
    """The contents of summary.json, and of the table that each other field is named for."""

    psms: pl.DataFrame
    peptides: pl.DataFrame
    proteins: pl.DataFrame
    modifications: pl.DataFrame
    sites: pl.DataFrame
    summary: dict[str, Any]


class Searched(NamedTuple):
    """One run, as the summary lists it."""

    path: Path
    spectra: int


class Source(NamedTuple):
    """What an engine found.

    `candidates` has `run`, `spectrum` (a number, unique across runs), `spectrum_id`, `peptide`,
    `peptide_hash` (of the bare sequence), `is_decoy`, `peptidoform`, `proteins`, the features, and any other
    column of psms.tsv. An integer `contest` above 0 marks a search of the peaks that earlier ones left over.
    """

    candidates: pl.DataFrame
    features: Sequence[str]
    runs: Mapping[str, Searched]
    start: str | None = None  # the feature to improve on, higher being better; else the best one serves
    proteome: Proteome | None = None  # gives `proteins` where the candidates lack them
    peptide_level: str = "peptide_hash"  # the column whose values are counted as peptides
    describe: Callable[[pl.DataFrame], pl.DataFrame] = (
        pl.DataFrame.clone
    )  # adds columns too costly for all rows

    def described(self, rows: pl.DataFrame) -> pl.DataFrame:
        rows = self.describe(rows)
        if self.proteome and "proteins" not in rows.columns:
            rows = with_proteins(rows, self.proteome)
        return rows


class Assessment(NamedTuple):
    result: SearchResult
    exportable: Exportable  # with the winners in full: decoys, the rejected and every column

    def noting(self, **facts: Any) -> "Assessment":
        """With more entries in the summary."""
        self.result.summary.update(facts)
        return self


def assess(
    source: Source, settings: ConfidenceSettings, journal: Journal, classifier: Any = None
) -> Assessment:
    """Learn a score, hold the competitions and make the tables. `classifier` is one of scikit-learn's."""
    check_settings(settings, source.features, source.candidates.columns)
    if classifier is not None and any(
        FILE_NAME in export.files for export in chosen_exports(settings.export)
    ):
        raise InputError("a scikit-learn classifier cannot be saved without pickle; use a built-in model")
    candidates = _with_contests(source.candidates)
    with journal.stage("Learning the score"):
        score, scorer = _learn(candidates, source, settings, journal, classifier)
        candidates = candidates.with_columns(score=score)
    with journal.stage("Making tables"):
        winners = completed(source.described(ranked_winners(candidates)))
        winners = winners.with_columns(group=_group(settings.group_by, winners))
        matches = with_run_confidence(
            with_confidence(winners, "matches", settings.fdr, journal), settings.fdr
        )
        rivals = tied_rivals(candidates, matches, scorer.start.feature)
        matches, ties = with_ties(matches, source.describe(rivals))
        peptides = best_rows(matches, source.peptide_level)
        peptides = with_confidence(peptides, "peptides", settings.fdr, journal, by_rank=False)
        proteins, sites, matches = protein_tables(matches, peptides, source.proteome, settings, journal)
        tables = {
            "psms": psm_table(matches, settings),
            "peptides": peptide_table(peptides, matches, source.peptide_level, settings.keep_all),
            "proteins": proteins.drop("accepted"),
            "modifications": modification_table(matches),
            "sites": sites,
        }
    summary = (
        _summarise(source, matches, peptides, proteins, scorer, settings) | {"ties": ties} | journal.summary()
    )
    exportable = Exportable(
        lambda: source.described(candidates), source.features, matches, peptides, scorer, settings
    )
    return Assessment(SearchResult(**tables, summary=summary), exportable)


def deliver(
    work: Callable[[], Assessment], settings: ConfidenceSettings, out: str | os.PathLike[str] | None
) -> SearchResult:
    """Do the work and, with `out`, write its result. A folder that cannot take it is refused first."""
    exports = chosen_exports(settings.export)
    if out is None:
        return work().result
    with OutputFolder(out, [*SEARCH_FILES, *(name for export in exports for name in export.files)]) as folder:
        result, exportable = work()
        for name, table in vars(result).items():
            if isinstance(table, pl.DataFrame):
                folder.table(f"{name}.tsv", table)
        for export in exports:
            export.write(exportable, folder)
        folder.json("summary.json", result.summary)
        folder.text("settings.toml", settings_text(settings))
    return result


def check_settings(
    settings: ConfidenceSettings, features: Sequence[str], columns: Sequence[str] = ("run", "charge")
) -> None:
    """Refuse what does not fit the candidates. A long search asks before it has any."""
    if settings.group_by not in (*GROUPINGS, *features, *columns):
        raise InputError(
            f'group_by (--group-by): there is no column "{settings.group_by}"; '
            f"choose {', '.join(GROUPINGS)} or a feature, such as {features[-1]}"
        )
    if settings.saved_model:
        read_scorer(settings.saved_model, features)


def _with_contests(candidates: pl.DataFrame) -> pl.DataFrame:
    """Candidates compete if they share a `competition`."""
    if "contest" not in candidates.columns:
        candidates = candidates.with_columns(contest=pl.lit(0, pl.Int8))
    contest = pl.col("contest").cast(pl.Int64)
    return candidates.with_columns(competition=pl.col("spectrum") * (contest.max() + 1) + contest)


def _learn(
    candidates: pl.DataFrame, source: Source, settings: ConfidenceSettings, journal: Journal, classifier: Any
) -> LearnedScore:
    saved = read_scorer(settings.saved_model, source.features) if settings.saved_model else None
    names = saved.names if saved else list(source.features)
    examples = Examples(
        features=candidates.select(pl.col(names).cast(pl.Float32)).to_numpy(order="c"),
        names=names,
        is_decoy=candidates["is_decoy"].to_numpy(),
        spectrum=candidates["competition"].to_numpy(),
        peptide=candidates["peptide_hash"].to_numpy().view(np.uint64),
    )
    if saved:
        return LearnedScore(saved.score(examples), saved)
    return learn_score(
        examples,
        journal,
        start=source.start,
        seed=settings.seed,
        threads=settings.threads or available_cores(),
        classifier=None if classifier is None else as_classifier(classifier, settings.seed),
        trees=TREES.get(settings.model) if classifier is None else None,
    )


def _group(grouping: str, winners: pl.DataFrame) -> pl.Expr:
    if grouping == "length":
        return pl.col("peptide").str.len_chars()
    if grouping == "modification" and winners["match_type"].is_null().all():
        # Other engines do not say which modification was unexpected, so all of them count.
        return pl.col("peptidoform").str.extract_all(r"\[[^\]]*\]").list.unique().list.sort().list.join("")
    if grouping == "modification":
        return pl.coalesce("modification", "match_type")
    return pl.col(grouping)


def _summarise(
    source: Source,
    matches: pl.DataFrame,
    peptides: pl.DataFrame,
    proteins: pl.DataFrame,
    scorer: Scorer,
    settings: ConfidenceSettings,
) -> dict[str, Any]:
    accepted = matches.filter("accepted")
    by_run = dict(accepted["run"].value_counts().iter_rows())
    by_type = accepted["match_type"].drop_nulls().value_counts()
    passing = ~pl.col("is_decoy") & (pl.col("run_q_value") <= settings.fdr)
    within_run = dict(matches.filter(passing)["run"].value_counts().iter_rows())
    return {
        "format_version": SUMMARY_VERSION,
        "ionsearch_version": __version__,
        "fdr": settings.fdr,
        "spectra": sum(run.spectra for run in source.runs.values()),
        "psms": accepted.height,
        "lower_rank_psms": accepted.filter(pl.col("rank") > 1).height,
        "peptides": int(peptides["accepted"].sum()),
        "proteins": int(proteins["accepted"].sum()),
        "match_types": dict(by_type.sort("count", "match_type", descending=[True, False]).iter_rows()),
        "runs": [
            {
                "run": name,
                "path": str(run.path.absolute()),
                "spectra": run.spectra,
                "psms": by_run.get(name, 0),
                "psms_at_run_fdr": within_run.get(name, 0),
            }
            for name, run in source.runs.items()
        ],
        "score": {"method": scorer.method, "start": scorer.start.feature, "weights": scorer.weights},
    }
