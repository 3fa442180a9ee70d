"""Every candidate with its features, for Percolator and mokapot."""

import polars as pl

from ionsearch.formats.exports import Exportable
from ionsearch.formats.store.results import OutputFolder

FILES = ("psms.pin",)


def write(exportable: Exportable, folder: OutputFolder) -> None:
    candidates = exportable.candidates()
    title = pl.concat_str("run", "spectrum_id", pl.col("search_pass") + 1, separator="_")
    mass = (
        pl.col("observed_mass").first().over("competition").round(6)
        if "observed_mass" in candidates.columns
        else pl.lit(0.0)
    )
    rows = candidates.select(
        title.str.replace_all(r'[\s"]', "_").str.replace(r"^([=+\-@])", "'${1}").alias("SpecId"),
        pl.when("is_decoy").then(-1).otherwise(1).alias("Label"),
        # Rescorers let rows compete if they share this number, and true scan numbers repeat across runs.
        pl.col("competition").rank("dense").alias("ScanNr"),
        mass.fill_nan(None).fill_null(0).alias("ExpMass"),
        *map(_without_gaps, exportable.features),
        pl.format("-.{}.-", "peptidoform").alias("Peptide"),
        pl.col("proteins").fill_null("unknown").str.replace_all(";", "\t", literal=True).alias("Proteins"),
    )
    folder.text(FILES[0], rows.write_csv(separator="\t", quote_style="never"))


def _without_gaps(feature: str) -> pl.Expr:
    """A gap takes the mean, as in our own learner; mokapot would drop the whole feature."""
    value = pl.col(feature).cast(pl.Float32)
    known = pl.when(value.is_finite()).then(value)
    return known.fill_null(known.mean()).fill_null(0)
