"""Error rates for a table of matches, and for the peptides that they name."""

import numpy as np
import polars as pl

from ionsearch.arrays import Bools
from ionsearch.confidence.pep import posterior_error
from ionsearch.confidence.qvalues import accepted, best_of_each, group_q_values, q_values, too_few
from ionsearch.journal import Journal

LEARNING_FDR = 0.02


def best_rows(table: pl.DataFrame, group: str) -> pl.DataFrame:
    """The highest `score` of each group. A hash settles ties, so that they favour no side."""
    return table[best_of_each(*(table[name].to_numpy() for name in (group, "score", "peptide_hash")))]


def is_confident(candidates: pl.DataFrame) -> Bools:
    """Which candidates are safe to learn from: targets that win their spectrum by the fixed score."""
    spectrum, score, tiebreak, is_decoy = (
        candidates[name].to_numpy() for name in ("spectrum", "fixed_score", "peptide_hash", "is_decoy")
    )
    winners = best_of_each(spectrum, score, tiebreak)
    confident = np.zeros(len(score), bool)
    confident[winners] = q_values(score[winners], is_decoy[winners]) <= LEARNING_FDR
    return confident & ~is_decoy


def with_confidence(winners: pl.DataFrame, level: str, fdr: float, journal: Journal) -> pl.DataFrame:
    """Add `q_value`, `group_q_value`, `pep` and `accepted` to the winners of a competition."""
    score, is_decoy = winners["score"].to_numpy(), winners["is_decoy"].to_numpy()
    q = q_values(score, is_decoy)
    if too_few(is_decoy, fdr):
        journal.notice(
            f"There are too few {level} to certify {fdr * 100:g}% FDR; the table holds those that outscore "
            "every decoy, with their true q-values."
        )
    return winners.with_columns(
        q_value=q,
        group_q_value=group_q_values(score, is_decoy, np.asarray(winners["match_type"].rank("dense"))),
        pep=posterior_error(score, is_decoy),
        accepted=accepted(q, score, is_decoy, fdr),
    )
