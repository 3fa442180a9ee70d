"""denovo.tsv: each spectrum with its best reading, and what the readings add up to."""

from typing import Any

import polars as pl

from ionsearch.matching.schema import ACTIVATION_NAMES
from ionsearch.spectra.batch import SpectrumBatch

FILE_NAME = "denovo.tsv"
CONFIDENT = 0.9  # the probability from which a reading counts as confident; a custom
IS_CONFIDENT = pl.col("probability") >= CONFIDENT
DE_NOVO_COLUMNS = (
    *("run", "spectrum_id", "peptide", "peptidoform", "probability", "residue_probabilities"),
    *("scan", "charge", "rt", "precursor_mz", "calculated_mz", "activation"),
)


def reading_rows(run: str, batch: SpectrumBatch, readings: pl.DataFrame) -> pl.DataFrame:
    """A row for each spectrum, empty where `readings` has none. Their `spectrum` is a place in the batch."""
    spectra = pl.DataFrame(
        {
            "spectrum_id": batch.spectrum_id,
            "scan": batch.scan,
            "rt": batch.rt,
            "precursor_mz": batch.precursor_mz,
            "activation": pl.Series(ACTIVATION_NAMES)[batch.activation],
        }
    )
    own = readings.drop(spectra.columns, strict=False)
    rows = spectra.with_columns(spectrum=pl.int_range(pl.len())).join(
        own, on="spectrum", how="left", maintain_order="left"
    )
    residues = pl.col("residue_probabilities").list.eval(pl.element().round(3).cast(pl.String)).list.join(";")
    return rows.with_columns(
        residues, pl.col("rt").fill_nan(None), run=pl.lit(run), scan=pl.when(pl.col("scan") >= 0).then("scan")
    ).select(DE_NOVO_COLUMNS)


def reading_counts(readings: pl.DataFrame) -> dict[str, Any]:
    """For summary.json."""
    confident = readings.select("peptide", "probability").filter(IS_CONFIDENT)
    return {
        "readings": readings["peptide"].count(),
        "least_probability": CONFIDENT,
        "confident": confident.height,
        "confident_peptides": confident["peptide"].n_unique(),
    }
