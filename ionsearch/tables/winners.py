"""From the candidates of any kind of search to one row a PSM."""

import numpy as np
import polars as pl

from ionsearch.confidence.learner import Examples, Scorer
from ionsearch.confidence.levels import ranked_winners
from ionsearch.confidence.ties import tied_rivals
from ionsearch.matching.schema import Source
from ionsearch.tables.psms import PSM_COLUMNS, completed, with_proteins

REPORTED_FEATURES = ("fixed_score", "intensity_correlation", "retention_error", "fragment_error")


def examples_of(candidates: pl.DataFrame, features: list[str]) -> Examples:
    return Examples(
        features=candidates.select(pl.col(features).cast(pl.Float32)).to_numpy(order="c"),
        names=features,
        is_decoy=candidates["is_decoy"].to_numpy(),
        spectrum=candidates["competition"].to_numpy(),
        peptide=candidates["peptide_hash"].to_numpy().view(np.uint64),
    )


def hold_competitions(source: Source, scorer: Scorer, group_by: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The winners, and the rivals that tie with them. Winners leave their features behind, to save memory."""
    spent = set(source.features) - {group_by, *PSM_COLUMNS, *REPORTED_FEATURES, *source.kept_features}
    parts, rivals = [], []
    for part in source.parts():
        candidates = _scored(part, scorer)
        best = ranked_winners(candidates)
        parts.append(source.describe(best).drop(spent))
        rivals.append(source.describe(tied_rivals(candidates, best, scorer.start.feature)).drop(spent))
    return completed(_with_proteins(pl.concat(parts), source)), pl.concat(rivals)


def named_candidates(source: Source, scorer: Scorer) -> pl.DataFrame:
    """All of them, losers too, with their scores, peptidoforms and proteins."""
    named = pl.concat(source.describe(_scored(part, scorer)) for part in source.parts())
    return _with_proteins(named, source)


def _scored(candidates: pl.DataFrame, scorer: Scorer) -> pl.DataFrame:
    return candidates.with_columns(score=scorer.score(examples_of(candidates, scorer.names)))


def _with_proteins(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    return with_proteins(rows, source.proteome) if source.proteome and "proteins" not in rows else rows


def with_groups(psms: pl.DataFrame, group_by: str) -> pl.DataFrame:
    return psms.with_columns(group=_group(group_by, psms))


def _group(grouping: str, winners: pl.DataFrame) -> pl.Expr:
    if grouping == "length":
        return pl.col("peptide").str.len_chars()
    if grouping == "modification" and winners["match_type"].is_null().all():
        # Other engines do not say which modification was unexpected, so all of them count.
        return pl.col("peptidoform").str.extract_all(r"\[[^\]]*\]").list.unique().list.sort().list.join("")
    if grouping == "modification":
        return pl.coalesce("modification", "match_type")
    if grouping == "match_type":
        return pl.coalesce(pl.format("known {}", "known_form"), grouping)
    return pl.col(grouping)
