"""Add to each candidate how well its time agrees with its predicted retention."""

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.confidence.levels import is_confident
from ionsearch.core.journal import Journal
from ionsearch.predict.folds import fold_of
from ionsearch.predict.retention.fit import Eluted, fit_retention, retention_evidence

RETENTION_WEIGHT = 1.5  # in the initial score; a guess


def with_retention(run: pl.DataFrame, may_correct: bool, journal: Journal) -> pl.DataFrame:
    """For candidates of one run. Where no fit can be made, the features are empty and add no evidence."""
    is_timed = (run["rt"].is_finite() & run["predicted_rt"].is_finite()).to_numpy()
    needed = "rt", "predicted_rt", "peptide", "peptide_hash", "form_hash", "is_decoy", "variable_mods"
    timed = run.select(needed).with_columns(is_anchor=is_confident(run)).filter(is_timed)
    peptide = pl.col("peptide")
    counts = [peptide.str.count_matches(residue, literal=True).alias(residue) for residue in RESIDUES]
    first_anchor = pl.col("is_anchor") & pl.struct("is_anchor", "form_hash").is_first_distinct()
    eluted = Eluted(
        time=timed["rt"].to_numpy(),
        predicted=timed["predicted_rt"].to_numpy(),
        fold=fold_of(timed["peptide_hash"].to_numpy()),
        is_anchor=timed.select(first_anchor).to_series().to_numpy(),
        is_decoy=timed["is_decoy"].to_numpy(),
        composition=timed.select(*counts, "variable_mods").cast(pl.Float32).to_numpy(),
    )
    if (fit := fit_retention(eluted, may_correct)) is None:
        if eluted.is_anchor.any():
            journal.notice("Retention time is not used in runs with too few confident PSMs to calibrate it.")
        return _without_fit(run)

    # A peptidoform may elute for long. As in the ionbot paper, its best-fitting PSM speaks for all.
    least = timed.with_columns(error=np.abs(fit.error)).select(pl.col("error").min().over("form_hash"))
    error = np.full(run.height, np.nan)
    error[is_timed] = least.to_series().to_numpy()
    evidence = np.nan_to_num(retention_evidence(error, fit.contrast)).astype(np.float32)
    return run.with_columns(
        retention_error=np.log1p(error).astype(np.float32),
        retention_evidence=evidence,
        fixed_score=pl.col("fixed_score") + RETENTION_WEIGHT * evidence,
    )


def _without_fit(run: pl.DataFrame) -> pl.DataFrame:
    return run.with_columns(
        retention_error=pl.lit(np.nan, pl.Float32), retention_evidence=pl.lit(0, pl.Float32)
    )
