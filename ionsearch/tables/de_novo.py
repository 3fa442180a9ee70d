"""denovo.tsv: each spectrum with its best reading, and what the readings add up to."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from ionsearch.core.frames import with_looked_up
from ionsearch.database.nearest import nearest_proteins
from ionsearch.database.proteome import Proteome
from ionsearch.matching.schema import ACTIVATION_NAMES, CONFIDENT_READING
from ionsearch.spectra.batch import SpectrumBatch

FILE_NAME = "denovo.tsv"
IS_CONFIDENT = pl.col("probability") >= CONFIDENT_READING
DE_NOVO_COLUMNS = (
    *("run", "spectrum_id", "peptide", "peptidoform", "probability", "residue_probabilities"),
    *("scan", "charge", "rt", "precursor_mz", "calculated_mz", "activation"),
)
IS_IN_NO_PROTEIN = pl.col("shared_residues").fill_null(0) < pl.col("peptide").str.len_chars()
TELLING_LENGTH = 7  # residues; a shorter peptide is in a large proteome by chance
# The share is 0 and 0.07 for two public samples with their own species, and 0.9 or more with another.
FEWEST_TELLING, MANY_UNEXPLAINED = 10, 0.5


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
        "least_probability": CONFIDENT_READING,
        "confident": confident.height,
        "confident_peptides": confident["peptide"].n_unique(),
    }


def with_nearest_proteins(readings: pl.DataFrame, proteome: Proteome) -> pl.DataFrame:
    peptides = readings["peptide"].drop_nulls().unique()
    return with_looked_up(readings, nearest_proteins(peptides, proteome), ["peptide"])


def confident_readings(readings: pl.DataFrame, psms: pl.DataFrame) -> pl.DataFrame:
    """Each confident peptide's best reading, its number of `spectra`, and any accepted `psm` of those."""
    keys = ["run", "spectrum_id"]
    accepted = psms.lazy().filter("accepted", rank=1).select(*keys, psm="peptidoform").unique(keys).collect()
    rows = with_looked_up(readings.filter(IS_CONFIDENT), accepted, keys)
    return (
        rows.sort("probability", descending=True, maintain_order=True)
        .group_by("peptide", maintain_order=True)
        .agg(pl.exclude("psm").first(), pl.col("psm").drop_nulls().first(), spectra=pl.len())
    )


def database_counts(readings: pl.DataFrame, psms: pl.DataFrame) -> dict[str, Any]:
    """For the summary of a search. A peptide is unexplained if it has neither a protein nor a PSM."""
    confident = confident_readings(readings, psms)
    telling = confident.filter(pl.col("peptide").str.len_chars() >= TELLING_LENGTH)
    return reading_counts(readings) | {
        "in_no_protein": confident.filter(IS_IN_NO_PROTEIN).height,
        "long_peptides": telling.height,
        "unexplained_long_peptides": telling.filter(IS_IN_NO_PROTEIN, pl.col("psm").is_null()).height,
    }


def wrong_species(counts: Mapping[str, Any]) -> Iterator[str]:
    """A notice, from the `database_counts`."""
    total, unexplained = counts["long_peptides"], counts["unexplained_long_peptides"]
    if total >= FEWEST_TELLING and unexplained > MANY_UNEXPLAINED * total:
        yield (
            f"Of {total:,} peptides of {TELLING_LENGTH} or more residues that were read de novo with "
            f"confidence, {unexplained:,} match no protein; the FASTA is probably of the wrong species, "
            "or incomplete."
        )
