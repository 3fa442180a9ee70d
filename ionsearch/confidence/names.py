"""The error rate of what is said about an accepted PSM, such as the name of its modification.

A model gives each claim its log odds of being wrong, and decoys that competed for the same claims correct
those odds for the study at hand. The q-value is the running mean of the PEP, since (decoys + 1) / targets
cannot reach 1% with under 100 claims.
"""

import numpy as np
import polars as pl

from ionsearch.confidence.pep import pep_q_values
from ionsearch.core.arrays import Bools, Doubles

# The log odds that the best real claim is wrong, those of the winner among decoys too, and whether it is one.
DOUBT_COLUMNS = ("doubt", "first_doubt", "is_decoy_first")
CORRECTIONS = np.linspace(-6, 6, 121)  # of the log odds
CORRECTION_SPREAD = 0.7  # how far a study is expected to differ from the model's training; a guess


def chance_of(log_odds: Doubles) -> Doubles:
    return np.exp(-np.logaddexp(0, -log_odds))


def decoy_correction(log_odds: Doubles, is_decoy: Bools, decoys_per_error: float) -> float:
    """What to add to the log odds of error, so that they foretell the decoys that won.

    `log_odds` are those of each winner, as if it were no decoy. Where a claim is wrong with chance p, a decoy
    wins in its place with odds `decoys_per_error` * p. Few decoys say little, so the correction is shrunk.
    """
    levels, level = np.unique(log_odds.round(1), return_inverse=True)
    odds = decoys_per_error * chance_of(levels + CORRECTIONS[:, None])
    decoys, winners = np.bincount(level, is_decoy, len(levels)), np.bincount(level, minlength=len(levels))
    fit = (decoys * np.log(odds) - winners * np.log1p(odds)).sum(axis=1)
    fit -= (CORRECTIONS / CORRECTION_SPREAD) ** 2 / 2
    return float(np.average(CORRECTIONS, weights=np.exp(fit - fit.max())))


def with_claim_pep(psms: pl.DataFrame, claim: str, decoys_per_error: float) -> pl.DataFrame:
    """Add `{claim}_pep` in place of the DOUBT_COLUMNS. It is null where they are."""
    judged = psms.select(DOUBT_COLUMNS).filter(psms["accepted"]).drop_nulls()
    correction = decoy_correction(
        judged["first_doubt"].to_numpy(), judged["is_decoy_first"].to_numpy(), decoys_per_error
    )
    # Few decoys cannot make a rival of the same mass less likely, so they only ever add doubt.
    chance = 1 / (1 + (-pl.col("doubt") - max(correction, 0)).exp())
    pep = pl.max_horizontal(chance, 0.5 * pl.col("is_decoy_first"), "pep")  # a wrong peptide makes it wrong
    return psms.with_columns(pl.when(chance.is_not_null()).then(pep).alias(f"{claim}_pep")).drop(
        DOUBT_COLUMNS
    )


def with_claim_q_values(psms: pl.DataFrame, claim: str) -> pl.DataFrame:
    """Add `{claim}_q_value` wherever there is a `{claim}_pep`. Only accepted PSMs count towards it."""
    pep, q = psms[f"{claim}_pep"].to_numpy(), np.full(psms.height, np.nan)
    rows = np.flatnonzero(np.isfinite(pep))
    q[rows] = pep_q_values(pep[rows], ~psms["accepted"].to_numpy()[rows])
    return psms.with_columns(pl.Series(f"{claim}_q_value", q, nan_to_null=True))
