"""Put glycopeptides beside the other candidates of a search, and give their glycans an error rate."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from ionsearch.confidence.names import DOUBT_COLUMNS, with_claim_pep
from ionsearch.matching.glycans.features import GLYCAN_MEANINGS
from ionsearch.matching.glycans.naming import GLYCOFORM, GLYCOFORM_TYPE
from ionsearch.matching.schema import Details, Source
from ionsearch.matching.scoring.features import against_rival

# Three plantings (scripts/glycan_benchmark.py, seed 100) gave 24 winning decoys to 159 wrong compositions.
DECOYS_PER_ERROR = 0.15
# A plain peptide leaves a ladder of Y ions unexplained, and pays for what is beyond chance. Both are guesses.
CHANCE_LADDER, MOST_LADDER_COST = 10.0, 12.0
_IS_GLYCAN = pl.col("is_glycan") > 0
_ROW = "place among the rows"


def pooled(
    others: pl.DataFrame, glycopeptides: Sequence[pl.DataFrame], features: Sequence[str]
) -> pl.DataFrame:
    """The candidates of one batch. A peptide that both searches found keeps its likelier explanation."""
    others = others.with_columns(
        pl.lit(None, GLYCOFORM_TYPE).alias(GLYCOFORM),
        *(pl.lit(0, pl.Float32).alias(name) for name in GLYCAN_MEANINGS),
    )
    if not glycopeptides:
        return others
    rows = pl.concat([others, *glycopeptides], how="diagonal_relaxed").cast(others.schema)  # type: ignore[arg-type]
    is_first, likelihood = pl.col("search_pass") == 0, pl.col("likelihood")
    ladder = pl.col("y_ladder").max().over("spectrum") ** 2
    cost = (ladder - CHANCE_LADDER).clip(0, MOST_LADDER_COST) * (is_first & ~_IS_GLYCAN)
    rows = rows.with_columns(pl.col("likelihood", "fixed_score") - cost)
    is_best = likelihood == likelihood.filter(is_first).max().over("spectrum", "peptide_hash")
    is_contested = _IS_GLYCAN.any().over("spectrum", "peptide_hash") & is_first
    rows = rows.filter(is_best | ~is_contested).with_columns(
        pl.col(features).fill_null(0),
        pl.col("is_subtracted").fill_null(False),
        pl.col("predicted_rt").fill_null(np.nan),
    )
    best = [likelihood.filter(is_first & kind).max().over("spectrum") for kind in (~_IS_GLYCAN, _IS_GLYCAN)]
    rival = pl.when(is_first).then(pl.when(_IS_GLYCAN).then(best[0]).otherwise(best[1]))
    return against_rival(rows, rival).sort("search_pass", "spectrum", maintain_order=True)


def with_glycopeptides(source: Source) -> Source:
    """For a source whose candidates were `pooled`."""

    def describe(rows: pl.DataFrame) -> pl.DataFrame:
        others, own = _parted(rows)
        return _rejoined(source.describe(others), _described(own, source).drop(DOUBT_COLUMNS))

    def settle(psms: pl.DataFrame, details: Details) -> pl.DataFrame:
        def other_details() -> Iterator[pl.DataFrame]:
            return (batch.filter(pl.col(GLYCOFORM).is_null()) for batch in details())

        others, own = _parted(psms)
        own = own.with_columns(pl.concat(batch[GLYCOFORM].drop_nulls() for batch in details()))
        settled = source.settle(others, other_details) if source.settle else others
        own = with_claim_pep(_described(own, source), "glycan", DECOYS_PER_ERROR)
        return _rejoined(settled, own.drop(set(others.columns) - set(settled.columns)))

    return source._replace(
        features=[*source.features, *GLYCAN_MEANINGS],
        describe=describe,
        settle=settle,
        detail_columns=[*source.detail_columns, GLYCOFORM],
        kept_features=[*source.kept_features, "is_glycan"],
    )


def _parted(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    rows = rows.with_row_index(_ROW)
    return rows.filter(~_IS_GLYCAN).drop(GLYCOFORM, strict=False), rows.filter(_IS_GLYCAN)


def _rejoined(others: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([others, own], how="diagonal_relaxed").sort(_ROW).drop(_ROW)


def _described(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    named = rows[GLYCOFORM].struct.unnest()
    return rows.drop(GLYCOFORM, *source.detail_columns, strict=False).with_columns(
        *named, match_type=pl.lit("glycan")
    )
