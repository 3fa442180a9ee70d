"""Error rates for a table of PSMs, and for the peptides that they name."""

import numpy as np
import polars as pl

from ionsearch.confidence.pep import pep_q_values, posterior_error
from ionsearch.confidence.qvalues import accepted, best_of_each, group_q_values, q_values, too_few
from ionsearch.core.arrays import Bools, Doubles
from ionsearch.core.journal import Journal

LEARNING_FDR = 0.02  # a guess


def best_rows(table: pl.DataFrame, group: str) -> pl.DataFrame:
    """The highest `score` of each group. A hash settles ties, so that they favour no side."""
    key = table[group] if table[group].dtype.is_integer() else table[group].rank("dense")
    return table[best_of_each(key.to_numpy(), table["score"].to_numpy(), table["peptide_hash"].to_numpy())]


def ranked_winners(candidates: pl.DataFrame) -> pl.DataFrame:
    """The winner of each competition with its `rank`, unless a higher rank has the same peptide."""
    winners = best_rows(candidates, "competition").with_columns(rank=pl.col("search_pass").cast(pl.Int32) + 1)
    if "is_subtracted" in winners.columns:
        # A lower rank was found without the peaks of certain peptides; only beside those does it share none.
        is_intact = pl.col("is_subtracted").shift(fill_value=True).cum_min().over("spectrum")
        winners = winners.filter(is_intact)
    channel = ["channel"] if "channel" in winners.columns else []  # a co-isolated partner is another ion
    identity = "proteoform" if "proteoform" in winners.columns else "peptide_hash"
    return winners.filter(pl.struct("spectrum", identity, *channel).is_first_distinct())


def is_confident(candidates: pl.DataFrame, fdr: float = LEARNING_FDR) -> Bools:
    """Which candidates are safe to learn from: targets that win their spectrum by the initial score."""
    spectrum, score, tiebreak, is_decoy = (
        candidates[name].to_numpy() for name in ("spectrum", "fixed_score", "peptide_hash", "is_decoy")
    )
    first = np.flatnonzero(candidates["search_pass"].to_numpy() == 0)
    winners = first[best_of_each(spectrum[first], score[first], tiebreak[first])]
    confident = np.zeros(len(score), bool)
    confident[winners] = q_values(score[winners], is_decoy[winners]) <= fdr
    return confident & ~is_decoy


def with_confidence(
    winners: pl.DataFrame, level: str, fdr: float, journal: Journal, by_rank: bool = True
) -> pl.DataFrame:
    """Add `q_value`, `pep`, `pep_q_value` and `accepted`.

    With `by_rank`, first ranks are judged among themselves, and lower ranks apart from them.
    """
    score, is_decoy = winners["score"].to_numpy(), winners["is_decoy"].to_numpy()
    is_lower = (winners["rank"] > 1).to_numpy() & by_rank
    q = ranked_q_values(score, is_decoy, is_lower, fdr)
    pep, pep_q = np.ones((2, len(score)))
    for rows in ~is_lower, is_lower:
        pep[rows] = posterior_error(score[rows], is_decoy[rows])
        pep_q[rows] = pep_q_values(pep[rows], is_decoy[rows])
    passes = accepted(q, score, is_decoy, fdr)
    passes[~is_lower] = accepted(q[~is_lower], score[~is_lower], is_decoy[~is_lower], fdr)
    if too_few(q[~is_lower], score[~is_lower], is_decoy[~is_lower], fdr):
        journal.notice(
            f"There are too few {level} to certify {fdr * 100:g}% FDR; the table holds those that outscore "
            "every decoy, with their true q-values."
        )
    return winners.with_columns(q_value=q, pep=pep, pep_q_value=pep_q, accepted=passes)


def with_group_confidence(winners: pl.DataFrame, by_rank: bool = True) -> pl.DataFrame:
    """Add `group_q_value`, by the column `group`."""
    score, is_decoy = winners["score"].to_numpy(), winners["is_decoy"].to_numpy()
    is_lower, q = (winners["rank"] > 1).to_numpy() & by_rank, np.ones(winners.height)
    group = winners["group"].cast(pl.String).fill_null("").rank("dense").to_numpy()
    for rows in ~is_lower, is_lower:
        q[rows] = group_q_values(score[rows], is_decoy[rows], group[rows])
    return winners.with_columns(group_q_value=q)


def with_run_confidence(psms: pl.DataFrame, fdr: float) -> pl.DataFrame:
    """Add `run_q_value`: the q-value of a PSM if its run were the only one."""
    score, is_decoy, rank = (psms[name].to_numpy() for name in ("score", "is_decoy", "rank"))
    q = np.ones(psms.height)
    for run in psms.select("run").with_row_index().partition_by("run"):
        rows = run["index"].to_numpy()
        q[rows] = ranked_q_values(score[rows], is_decoy[rows], rank[rows] > 1, fdr)
    return psms.with_columns(run_q_value=q)


def with_known_confidence(winners: pl.DataFrame) -> pl.DataFrame:
    """Add `known_q_value`: among the known variants alone, or the annotated modifications. Never pooled."""
    score, is_decoy, q = (
        winners["score"].to_numpy(),
        winners["is_decoy"].to_numpy(),
        np.full(winners.height, np.nan),
    )
    for kind in winners["known_form"].drop_nulls().unique():
        rows = (winners["known_form"] == kind).arg_true().to_numpy()
        q[rows] = q_values(score[rows], is_decoy[rows])
    return winners.with_columns(known_q_value=pl.Series(q, nan_to_null=True))


def ranked_q_values(score: Doubles, is_decoy: Bools, is_lower: Bools, fdr: float) -> Doubles:
    """Lower ranks too few to reach `fdr` alone borrow the first ranks' numbers, but not their purity."""
    q = np.empty(len(score))
    for rows in ~is_lower, is_lower:
        q[rows] = q_values(score[rows], is_decoy[rows])
    if is_lower.any() and q[is_lower].min() > fdr:
        own = q_values(score[is_lower], is_decoy[is_lower], unseen=0)
        q[is_lower] = np.maximum(q_values(score, is_decoy)[is_lower], own)
    return q
