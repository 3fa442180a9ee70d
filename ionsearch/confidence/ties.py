"""Candidates that the engine's own score cannot tell apart, settled by their PEPs as in MetaMorpheus."""

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles
from ionsearch.core.frames import with_looked_up

DECISIVE_PEP = 0.05  # a rival whose PEP is this much above the winner's is out (as in MetaMorpheus)


def tied_rivals(candidates: pl.DataFrame, psms: pl.DataFrame, engine_score: str) -> pl.DataFrame:
    """Other peptides with the same `engine_score` as the winner of their competition."""
    winners = psms.select("competition", winner="peptide_hash", winner_score=engine_score)
    tied = (
        candidates.select("competition", "peptide_hash", own_score=engine_score)
        .with_row_index("row")
        .join(winners, on="competition", maintain_order="left")
        .filter(pl.col("own_score") == pl.col("winner_score"), pl.col("peptide_hash") != pl.col("winner"))
    )
    return candidates[tied["row"]]


def with_ties(psms: pl.DataFrame, rivals: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, int]]:
    """Add `tied_with`, the rivals that still stand; and count the ties of accepted PSMs."""
    if rivals.is_empty():
        return psms.with_columns(tied_with=pl.lit(None, pl.String)), {"found": 0, "resolved": 0}
    curve = psms.select("score", "pep").filter(psms["rank"] == 1).sort("score")

    def pep_of(rows: pl.DataFrame) -> Doubles:
        return np.interp(rows["score"].to_numpy(), curve["score"].to_numpy(), curve["pep"].to_numpy())

    winners = psms.select("competition", winner_pep=pep_of(psms))
    name = pl.when("is_decoy").then("decoy:" + pl.col("peptidoform")).otherwise("peptidoform")
    standing = (
        rivals.with_columns(own_pep=pep_of(rivals))
        .join(winners, on="competition")
        .filter(pl.col("own_pep") - pl.col("winner_pep") < DECISIVE_PEP)
        .group_by("competition")
        .agg(tied_with=name.unique().sort().str.join("|"))
    )
    psms = with_looked_up(psms, standing, ["competition"])
    tied = (
        psms.select("competition", "tied_with")
        .filter(psms["accepted"])
        .join(rivals, on="competition", how="semi")
    )
    return psms, {"found": tied.height, "resolved": tied["tied_with"].null_count()}
