"""Put an engine's PSMs on the spectra that were given to a benchmark."""

from pathlib import Path

import polars as pl

from ionsearch.confidence.joining import SAME_MZ
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal

FEWEST_PLACED = 0.5  # of a result's PSMs in the given runs; a guess


def on_spectra(psms: pl.DataFrame, spectra: pl.DataFrame, path: Path, journal: Journal) -> pl.DataFrame:
    """Add `spectrum`, by id or by scan, whichever places more. `path` names the result in messages."""
    placed = max((_joined_on(key, psms, spectra) for key in ("spectrum_id", "scan")), key=len)
    if placed.height < FEWEST_PLACED * psms.height:
        raise InputError(
            f"has only {placed.height:,} of {psms.height:,} PSMs whose id or scan, and precursor, are "
            "in the spectra; give the same files, as mzML or as MGF with scan numbers",
            path,
        )
    journal.skip(path.name, "PSMs whose spectrum was not found", psms.height - placed.height)
    return placed


def _joined_on(key: str, psms: pl.DataFrame, spectra: pl.DataFrame) -> pl.DataFrame:
    unambiguous = spectra.unique(["run", key], keep="none").select("run", key, "spectrum", "stated_mz")
    placed = psms.join(unambiguous, on=["run", key], maintain_order="left")
    placed = placed.with_columns(pl.col("precursor_mz").fill_null(pl.col("stated_mz")))
    is_near = (pl.col("precursor_mz") - pl.col("stated_mz")).abs() <= SAME_MZ
    # A wide window may hold a precursor further off, so single PSMs are not judged by it.
    return placed if placed.select(is_near.sum() >= FEWEST_PLACED * pl.len()).item() else placed.clear()
