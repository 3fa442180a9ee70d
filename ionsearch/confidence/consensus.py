"""Several engines' PSMs as one set of candidates, after PeptideForest (Ranff et al.).

A candidate is a peptide for a spectrum, and its features are what each engine made of it. An engine
that did not name it is taken to have found it no better than a decoy.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.confidence.levels import best_rows
from ionsearch.confidence.shared_decoys import MISSED_CLEAVAGE, decoy_families
from ionsearch.core.frames import SEQUENCE

INITIAL_SCORE = "consensus"

# Engines see the same peaks, so each one after the best adds little that is new.
# It is the better of two values that were tried on the two samples in docs/combining.md.
SUPPORT = 0.15

# These two are guesses.
SURE = 1.5  # an initial score of about three times the standing that one winning decoy in ten reaches
SHARED_STRETCH = 3  # residues; peptides that share such a stretch may be explaining the same peaks

_PSM = ["spectrum", "peptide_hash"]
_CANDIDATE = [*_PSM, "family"]


class Opinion(NamedTuple):
    """What one engine found. `psms` has `spectrum` and `peptide_hash`, numbers that all engines share."""

    psms: pl.DataFrame
    features: Sequence[str]
    is_ours: bool = False  # then lower ranks are co-eluting peptides, not runners-up, and shifts have names


class Consensus(NamedTuple):
    candidates: pl.DataFrame
    features: list[str]
    families: pl.DataFrame  # see decoy_families


def build_consensus(opinions: Mapping[str, Opinion], details: Sequence[str]) -> Consensus:
    """A candidate takes the columns `details` from our search, or else from the engine surest of it."""
    hits = pl.concat((_hits(*named, details) for named in opinions.items()), how="diagonal_relaxed")
    # A decoy that spells another engine's target is no wrong example.
    hits = hits.filter(~pl.col("is_decoy") | pl.col("is_decoy").all().over("peptide_hash"))
    families = decoy_families(hits)
    hits = _in_passes(hits.join(families, on=["engine", "missed_cut"], maintain_order="left"))

    evidence = pl.col("evidence")
    candidates = (
        hits.sort("is_ours", "standing", descending=True, maintain_order=True)
        .group_by(_CANDIDATE, maintain_order=True)
        .agg(
            pl.col(
                "search_pass", "is_decoy", "missed_cut", *(name for name in details if name in hits)
            ).first(),
            (evidence.max() + SUPPORT * (evidence.sum() - evidence.max())).log1p().alias(INITIAL_SCORE),
            agreeing=pl.len(),
            is_first=pl.col("first").any(),
        )
        .pipe(_with_second_peptides)
        .with_columns(length=pl.col("peptide").str.len_chars(), co_eluting=pl.col("search_pass") > 0)
    )
    features = [INITIAL_SCORE, "agreeing", "length", "missed_cut", "co_eluting"]
    for engine in opinions:
        own = hits.filter(engine=engine)
        names = [name for name in own.columns if name.startswith(f"{engine}:")]
        as_decoy = own.filter("is_decoy").select(pl.col(names).median()).row(0, named=True)
        as_decoy |= {f"{engine}:evidence": 0, f"{engine}:first": 0}
        candidates = candidates.join(own.select(*_CANDIDATE, *names), on=_CANDIDATE, how="left")
        candidates = candidates.with_columns(pl.col(name).fill_null(as_decoy[name] or 0) for name in names)
        features += names
    named_by = hits.group_by(_PSM).agg(engines=pl.col("engine").filter("first").sort().str.join(";"))
    candidates = candidates.join(named_by, on=_PSM).sort(_CANDIDATE)
    return Consensus(candidates, features, families)


def _hits(engine: str, opinion: Opinion, details: Sequence[str]) -> pl.DataFrame:
    """The engine's best row for each spectrum and peptide, with its features as "engine:name"."""
    hits = (
        opinion.psms.with_columns(search_pass=pl.col("rank") - 1 if opinion.is_ours else pl.lit(0, pl.Int64))
        .sort("search_pass", "score", "rank", descending=[False, True, False], maintain_order=True)
        .unique(_PSM, keep="first", maintain_order=True)
    )
    standing, search_pass = pl.col("standing"), ["spectrum", "search_pass"]
    hits = hits.with_columns(standing=_standing(hits)).with_columns(
        MISSED_CLEAVAGE,
        evidence=standing.clip(0) + (-standing.abs()).exp().log1p(),  # bends smoothly to 0
        first=standing == standing.max().over(search_pass),
        # Rows are in order of score, so the best rival is the first row or, for that row, the second.
        delta_score=standing - pl.coalesce(_best_rival(standing).over(search_pass), standing),
    )
    features = {"evidence": pl.col("evidence").log1p(), "first": pl.col("first")}
    features |= {"lead": pl.col("delta_score").arcsinh()} | {name: pl.col(name) for name in opinion.features}
    if not opinion.is_ours:
        isotope = pl.col("mass_shift").round().clip(-1, 3)
        features["mass_error"] = ((pl.col("mass_shift") - isotope * ISOTOPE_STEP).abs() + 0.001).log10()
        features["isotope"] = isotope != 0
    named = {f"{engine}:{name}": value.cast(pl.Float64).fill_nan(None) for name, value in features.items()}
    return hits.select(
        *(*_PSM, "search_pass", "is_decoy", "missed_cut", "standing", "evidence", "first"),
        *(name for name in details if name in hits),
        engine=pl.lit(engine),
        is_ours=opinion.is_ours,
        **named,
    )


def _best_rival(standing: pl.Expr) -> pl.Expr:
    return pl.when(pl.int_range(pl.len()) == 0).then(standing.shift(-1)).otherwise(standing.first())


def _standing(hits: pl.DataFrame) -> pl.Expr:
    """The score on a scale that engines share: 0 for the median winning decoy, 1 to beat nine in ten."""
    decoys = best_rows(hits.filter(search_pass=0), "spectrum").filter("is_decoy")["score"]
    if decoys.is_empty():
        decoys = hits.filter("is_decoy")["score"]
    median, high = (decoys.quantile(share, "linear") or 0.0 for share in (0.5, 0.9))
    return (pl.col("score") - median) / (high - median or hits["score"].std() or 1.0)


def _in_passes(hits: pl.DataFrame) -> pl.DataFrame:
    """A peptide that we found co-eluting keeps that rank, whoever else names it.

    Other families are not heard on it, for they could speak up for targets only.
    """
    search_pass = pl.col("search_pass")
    hits = hits.with_columns(search_pass.max().over(_CANDIDATE))
    return hits.filter(search_pass == search_pass.max().over(_PSM))


def _with_second_peptides(candidates: pl.DataFrame) -> pl.DataFrame:
    """Where one peptide is sure, an unlike one that another engine put first may have co-eluted with it.

    It goes to a search pass for the next free rank, and so answers to the error rate of the lower ranks.
    """
    rows = candidates.with_row_index("row")
    leaders = rows.sort(INITIAL_SCORE, "peptide_hash", descending=True).unique(
        ["spectrum", "search_pass"], keep="first"
    )
    sure = leaders.filter(pl.col("search_pass") == 0, pl.col(INITIAL_SCORE) > SURE)
    rivals = rows.filter("is_first", search_pass=0).join(sure, on="spectrum", how="semi")
    alike = _stretches(rivals).join(_stretches(leaders), on=["spectrum", "stretch"], how="semi")
    seconds = rivals.join(alike, on="row", how="anti")["row"]
    search_pass, is_second = pl.col("search_pass"), pl.col("row").is_in(seconds.implode())
    next_free = search_pass.max().over("spectrum") + 1
    return rows.with_columns(search_pass=pl.when(is_second).then(next_free).otherwise(search_pass)).drop(
        "row"
    )


def _stretches(rows: pl.DataFrame) -> pl.DataFrame:
    starts = pl.int_ranges((SEQUENCE.str.len_chars().cast(pl.Int64) - SHARED_STRETCH + 1).clip(1))
    spread = rows.select("row", "spectrum", sequence=SEQUENCE, start=starts).explode("start")
    return spread.select("row", "spectrum", stretch=pl.col("sequence").str.slice("start", SHARED_STRETCH))
