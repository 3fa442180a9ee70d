"""The engines of a benchmark, and the one rule by which the PSMs of each are accepted."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.confidence.qvalues import q_values


class Entrant(NamedTuple):
    """One engine's result. A finished one, which was only read, has no cost and no entrapment sequences."""

    engine: str
    psms: pl.DataFrame
    files: list[Path]
    is_ours: bool
    command: list[str] | None = None
    seconds: float | None = None
    peak_memory_bytes: int | None = None

    @property
    def is_finished(self) -> bool:
        return self.command is None

    @property
    def is_filtered(self) -> bool:
        """An engine that we ran had decoys, even if none of them won a spectrum."""
        return self.is_finished and not self.psms["is_decoy"].any()


def joined(parts: Sequence[Entrant]) -> list[Entrant]:
    """Files of one engine are one result if they are of different runs, and filtered alike."""
    entrants: list[Entrant] = []
    for part in parts:
        for place, earlier in enumerate(entrants):
            is_alike = (earlier.engine, earlier.is_filtered) == (part.engine, part.is_filtered)
            if is_alike and not set(earlier.psms["run"].unique()) & set(part.psms["run"].unique()):
                psms = pl.concat([earlier.psms, part.psms])
                entrants[place] = earlier._replace(psms=psms, files=earlier.files + part.files)
                break
        else:
            entrants.append(part)
    return entrants


def first_ranks(entrant: Entrant, fdr: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The target PSMs and the target peptides, with q-values. Ties go to the decoy."""
    ranked = entrant.psms.filter(rank=1).sort("score", "is_decoy", "peptidoform", descending=True)
    best = ranked.unique("spectrum", keep="first", maintain_order=True)
    if entrant.is_filtered:
        best = _as_filtered(best, fdr)
        return best, best.unique("sequence", keep="first", maintain_order=True)
    peptides = best.unique(["sequence", "is_decoy"], keep="first", maintain_order=True)
    return _with_q_values(best), _with_q_values(peptides)


def lower_ranks(entrant: Entrant, fdr: float) -> pl.DataFrame:
    """Our co-eluting peptides, which have an FDR of their own."""
    return _as_filtered(entrant.psms.filter(pl.col("rank") > 1, ~pl.col("is_decoy")), fdr)


def _as_filtered(targets: pl.DataFrame, fdr: float) -> pl.DataFrame:
    targets = targets.with_columns(q_value="own_q_value")
    return targets.filter(passes(fdr))


def passes(fdr: float) -> pl.Expr:
    """A PSM without a q-value is from a table that its engine has filtered."""
    return (pl.col("q_value") <= fdr).fill_null(True)


def _with_q_values(entries: pl.DataFrame) -> pl.DataFrame:
    q = q_values(entries["score"].to_numpy(), entries["is_decoy"].to_numpy())
    return entries.with_columns(q_value=q).filter(~pl.col("is_decoy"))
