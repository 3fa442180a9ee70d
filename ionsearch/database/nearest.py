"""The target protein that shares the longest stretch with a peptide, with I and L as one."""

import polars as pl

from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteome import Proteome

LEAST_STRETCH = 6  # a large proteome holds nearly every shorter one
PEPTIDES_AT_ONCE = 50_000  # a guess at what keeps memory small


def nearest_proteins(peptides: pl.Series, proteome: Proteome) -> pl.DataFrame:
    """`peptide`, `nearest_protein` and `shared_residues`, for each distinct peptide that shares a stretch.

    Of proteins that tie, the first is taken.
    """
    offsets = proteome.offsets[: len(proteome.names) + 1]
    targets = proteome._replace(text=proteome.text[: offsets[-1]], offsets=offsets)
    starts = range(0, max(len(peptides), 1), PEPTIDES_AT_ONCE)
    return pl.concat(_nearest(peptides.slice(start, PEPTIDES_AT_ONCE), targets) for start in starts)


def _nearest(peptides: pl.Series, targets: Proteome) -> pl.DataFrame:
    length = pl.col("peptide").str.len_chars().cast(pl.Int64)
    windows = (
        pl.DataFrame({"peptide": peptides})
        .filter(length >= LEAST_STRETCH)
        .with_columns(place=pl.int_ranges(length - LEAST_STRETCH + 1))
        .explode("place")
        .with_columns(window=pl.col("peptide").str.slice("place", LEAST_STRETCH))
    )
    distinct = windows["window"].unique()
    found = find_occurrences(distinct.to_list(), targets)
    hits = pl.DataFrame({"window": distinct[found.peptide], "protein": found.protein, "start": found.start})
    # The windows of one stretch follow each other in the peptide, all at one offset in the protein.
    stretch = "peptide", "protein", "offset"
    hits = windows.join(hits, on="window").with_columns(offset=pl.col("start") - pl.col("place"))
    return (
        hits.sort(*stretch, "place")
        .group_by(*stretch, pl.col("place") - pl.int_range(pl.len()))
        .agg(shared_residues=pl.len().cast(pl.Int64) + LEAST_STRETCH - 1)
        .sort("shared_residues", "protein", descending=[True, False])
        .unique("peptide", keep="first")
        .select(
            "peptide",
            pl.lit(pl.Series(targets.names)).gather(pl.col("protein")).alias("nearest_protein"),
            "shared_residues",
        )
    )
