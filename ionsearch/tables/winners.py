"""From the candidates of any kind of search to one row a PSM."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.confidence.learner import Examples, Scorer
from ionsearch.confidence.levels import ranked_winners
from ionsearch.confidence.ties import tied_rivals
from ionsearch.core.frames import stacked
from ionsearch.matching.schema import Details, Source
from ionsearch.tables.psms import PSM_COLUMNS, completed, with_proteins

REPORTED_FEATURES = ("fixed_score", "intensity_correlation", "retention_error", "fragment_error", "is_wide")
BATCH_PSMS = 50_000  # whose details are in memory at once; a guess
_PLACE = "place among the candidates"  # no feature has such a name


class Winners(NamedTuple):
    psms: pl.DataFrame
    tied: pl.DataFrame  # the candidates that tie with them
    details: Details


def examples_of(candidates: pl.DataFrame, features: list[str]) -> Examples:
    return Examples(
        features=candidates.select(pl.col(features).cast(pl.Float32)).to_numpy(order="c"),
        names=features,
        is_decoy=candidates["is_decoy"].to_numpy(),
        spectrum=candidates["competition"].to_numpy(),
        peptide=candidates["peptide_hash"].to_numpy().view(np.uint64),
    )


def hold_competitions(source: Source, scorer: Scorer, group_by: str) -> Winners:
    """Winners leave their features and their details behind, to save memory."""
    spent = set(source.features) - {group_by, *PSM_COLUMNS, *REPORTED_FEATURES, *source.kept_features}
    parts, tied, places, details, count = [], [], [], [], 0
    for part in source.parts():
        candidates = _scored(part, scorer)
        best = ranked_winners(candidates.with_row_index(_PLACE))
        places.append(best.drop_in_place(_PLACE))
        rivals = tied_rivals(candidates, best, scorer.start.feature)
        tied.append(source.describe(rivals).select("competition", "score", "is_decoy", "peptidoform"))
        if (count := count + best.height) <= BATCH_PSMS:
            details.append(best.select(source.detail_columns))
        parts.append((best if source.settle else source.describe(best)).drop(*spent, *source.detail_columns))
    read = (
        partial(iter, [pl.concat(details)]) if count <= BATCH_PSMS else partial(_read_again, source, places)
    )
    return Winners(_with_proteins(stacked(parts), source), pl.concat(tied), read)


def _read_again(source: Source, places: Sequence[pl.Series]) -> Iterator[pl.DataFrame]:
    """The details of the winners, which have these `places` in each part of the candidates."""
    batch: list[pl.DataFrame] = []
    for part, rows in zip(source.parts(), places, strict=True):
        if sum(map(len, batch)) >= BATCH_PSMS:
            yield pl.concat(batch)
            batch = []
        batch.append(part.select(source.detail_columns)[rows])
    yield pl.concat(batch)


def settled(psms: pl.DataFrame, source: Source, details: Details) -> pl.DataFrame:
    """With every column that describes a PSM."""
    return completed(source.settle(psms, details) if source.settle else psms)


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
