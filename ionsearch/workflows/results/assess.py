"""From candidates to result tables: the one core of `search`, `rescore` and `combine`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch import __version__
from ionsearch.confidence.learner import SAMPLE_ROWS, Examples, Scorer, draw_spectra, learn_score
from ionsearch.confidence.levels import (
    best_rows,
    ranked_winners,
    with_confidence,
    with_known_confidence,
    with_run_confidence,
)
from ionsearch.confidence.models import as_classifier
from ionsearch.confidence.ties import tied_rivals, with_ties
from ionsearch.confidence.trees import TREES
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.core.kernels import available_cores
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.proteome import Proteome
from ionsearch.formats.exports import Exportable, chosen_exports
from ionsearch.formats.store.score_model import FILE_NAME, read_scorer
from ionsearch.settings import ConfidenceSettings
from ionsearch.spectra.batch import PeakLists
from ionsearch.tables.proteins import protein_tables
from ionsearch.tables.psms import (
    PSM_COLUMNS,
    completed,
    modification_table,
    peptide_table,
    psm_table,
    with_proteins,
    with_variants,
)

SUMMARY_VERSION = 1
MOST_PASSES = 128
KEPT_FEATURES = ("fixed_score", "intensity_correlation", "retention_error", "fragment_error")
GROUPINGS = ("match_type", "modification", "length")
# No feature may have one of these names.
WORKING_COLUMNS = (*PSM_COLUMNS, "peptide_hash", "search_pass", "competition", "group", "accepted", "psms")

PeaksOf = Callable[[pl.DataFrame], PeakLists]  # for rows with `run` and `spectrum_id`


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
    facts: Mapping[str, Any] = {}


class Spilled(NamedTuple):
    """Candidates that lie on disk, in parts that each hold whole spectra."""

    parts: Callable[[], Iterator[pl.DataFrame]]
    height: int


class Source(NamedTuple):
    """What an engine found.

    `candidates` has `run`, `spectrum` (a number, unique across runs), `spectrum_id`, `peptide`,
    `peptide_hash` (of the bare sequence), `is_decoy`, `peptidoform`, `proteins`, the features, and any other
    column of psms.tsv. An integer `search_pass` above 0 marks a search of the peaks that earlier ones left over.
    """

    candidates: pl.DataFrame | Spilled
    features: Sequence[str]
    runs: Mapping[str, Searched]
    start: str | None = None  # the feature to improve on, higher being better; else the best one serves
    proteome: Proteome | None = None  # gives `proteins` where the candidates lack them
    peptide_level: str = "peptide_hash"  # the column whose values are counted as peptides
    # Adds the columns that are too costly for all rows.
    describe: Callable[[pl.DataFrame], pl.DataFrame] = pl.DataFrame.clone
    peaks: PeaksOf | None = None
    known: KnownForms = KnownForms()  # their windows are the last entries of the proteome

    def parts(self) -> Iterator[pl.DataFrame]:
        """Candidates compete if they share a `competition`."""
        for part in self.candidates.parts() if isinstance(self.candidates, Spilled) else [self.candidates]:
            search_pass = pl.col("search_pass") if "search_pass" in part.columns else pl.lit(0, pl.Int8)
            yield part.with_columns(
                search_pass=search_pass, competition=pl.col("spectrum") * MOST_PASSES + search_pass
            )

    def with_proteins(self, rows: pl.DataFrame) -> pl.DataFrame:
        return (
            with_proteins(rows, self.proteome) if self.proteome and "proteins" not in rows.columns else rows
        )


class Assessment(NamedTuple):
    result: SearchResult
    exportable: Exportable  # with the winners in full: decoys, the rejected and every column
    peaks: PeaksOf | None

    def noting(self, **facts: Any) -> "Assessment":
        """With more entries in the summary."""
        self.result.summary.update(facts)
        return self


def assess(
    source: Source, settings: ConfidenceSettings, journal: Journal, classifier: Any = None
) -> Assessment:
    """Learn a score, hold the competitions and make the tables. `classifier` is one of scikit-learn's."""
    if classifier is not None and any(
        FILE_NAME in export.files for export in chosen_exports(settings.export)
    ):
        raise InputError("a scikit-learn classifier cannot be saved without pickle; use a built-in model")
    with journal.stage("Learning the score"):
        scorer = _learn(source, settings, journal, classifier)
    with journal.stage("Making tables"):
        winners, rivals = _hold_competitions(source, scorer, settings)
        winners = winners.with_columns(group=_group(settings.group_by, winners))
        matches = with_run_confidence(
            with_confidence(winners, "matches", settings.fdr, journal), settings.fdr
        )
        matches, ties = with_ties(with_known_confidence(matches), rivals)
        matches = with_variants(matches, source.proteome, source.known)
        peptides = best_rows(matches, source.peptide_level)
        peptides = with_known_confidence(
            with_confidence(peptides, "peptides", settings.fdr, journal, by_rank=False)
        )
        proteins, sites, matches = protein_tables(
            matches, peptides, source.proteome, source.known, settings, journal
        )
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

    def candidates() -> pl.DataFrame:
        return source.with_proteins(
            pl.concat(source.describe(_scored(part, scorer)) for part in source.parts())
        )

    exportable = Exportable(candidates, source.features, matches, peptides, scorer, settings, tables, summary)
    return Assessment(SearchResult(**tables, summary=summary), exportable, source.peaks)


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


def _learn(source: Source, settings: ConfidenceSettings, journal: Journal, classifier: Any) -> Scorer:
    """From all candidates, or from those of a sample of the spectra if they lie on disk."""
    share = SAMPLE_ROWS / max(source.candidates.height, 1) if isinstance(source.candidates, Spilled) else 1
    sample = pl.concat(
        part.filter(draw_spectra(part["spectrum"].to_numpy(), settings.seed) <= share)
        for part in source.parts()
    )
    check_settings(settings, source.features, sample.columns)
    if settings.saved_model:
        return read_scorer(settings.saved_model, source.features)
    return learn_score(
        _examples(sample, list(source.features)),
        journal,
        start=source.start,
        seed=settings.seed,
        threads=settings.threads or available_cores(),
        classifier=None if classifier is None else as_classifier(classifier, settings.seed),
        trees=TREES.get(settings.model) if classifier is None else None,
    )


def _examples(candidates: pl.DataFrame, features: list[str]) -> Examples:
    return Examples(
        features=candidates.select(pl.col(features).cast(pl.Float32)).to_numpy(order="c"),
        names=features,
        is_decoy=candidates["is_decoy"].to_numpy(),
        spectrum=candidates["competition"].to_numpy(),
        peptide=candidates["peptide_hash"].to_numpy().view(np.uint64),
    )


def _scored(candidates: pl.DataFrame, scorer: Scorer) -> pl.DataFrame:
    return candidates.with_columns(score=scorer.score(_examples(candidates, scorer.names)))


def _hold_competitions(
    source: Source, scorer: Scorer, settings: ConfidenceSettings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The winners, and the rivals that tie with them. Winners leave their features behind, to save memory."""
    spent = set(source.features) - {settings.group_by, *PSM_COLUMNS, *KEPT_FEATURES}
    winners, rivals = [], []
    for part in source.parts():
        candidates = _scored(part, scorer)
        best = ranked_winners(candidates)
        winners.append(source.describe(best).drop(spent))
        rivals.append(source.describe(tied_rivals(candidates, best, scorer.start.feature)).drop(spent))
    return completed(source.with_proteins(pl.concat(winners))), pl.concat(rivals)


def _group(grouping: str, winners: pl.DataFrame) -> pl.Expr:
    if grouping == "length":
        return pl.col("peptide").str.len_chars()
    if grouping == "modification" and winners["match_type"].is_null().all():
        # Other engines do not say which modification was unexpected, so all of them count.
        return pl.col("peptidoform").str.extract_all(r"\[[^\]]*\]").list.unique().list.sort().list.join("")
    if grouping == "modification":
        return pl.coalesce("modification", "match_type")
    return (
        pl.coalesce(pl.format("known {}", "known_form"), grouping)
        if grouping == "match_type"
        else pl.col(grouping)
    )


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
        "known_forms": dict(
            accepted["known_form"].drop_nulls().value_counts().sort("known_form").iter_rows()
        ),
        "runs": [
            {
                "run": name,
                "path": str(run.path.absolute()),
                "spectra": run.spectra,
                "psms": by_run.get(name, 0),
                "psms_at_run_fdr": within_run.get(name, 0),
                **run.facts,
            }
            for name, run in source.runs.items()
        ],
        "score": {"method": scorer.method, "start": scorer.start.feature, "weights": scorer.weights},
    }
