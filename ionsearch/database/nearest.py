"""The target protein that shares the longest stretch with a peptide, with I and L as one."""

import polars as pl

from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteome import Proteome

LEAST_STRETCH = 6  # a large proteome holds nearly every shorter one
PEPTIDES_AT_ONCE = 50_000  # a guess at what keeps memory small
_COLUMNS = {"peptide": pl.String, "nearest_protein": pl.String, "shared_residues": pl.Int64}


def nearest_proteins(peptides: pl.Series, proteome: Proteome) -> pl.DataFrame:
    """`peptide`, `nearest_protein` and `shared_residues`, for each distinct peptide that shares a stretch.

    A peptide shorter than LEAST_STRETCH is looked for whole. Of proteins that tie, the first is taken.
    """
    offsets = proteome.offsets[: len(proteome.names) + 1]
    targets = proteome._replace(text=proteome.text[: offsets[-1]], offsets=offsets)
    found, widths = [pl.DataFrame(schema=_COLUMNS)], peptides.str.len_chars().clip(0, LEAST_STRETCH)
    for width in widths.unique():  # a short window among long ones would slow the search for all
        own = peptides.filter(widths == width)
        starts = range(0, len(own), PEPTIDES_AT_ONCE)
        found += [_nearest(own.slice(start, PEPTIDES_AT_ONCE), width, targets) for start in starts]
    return pl.concat(found)


def _nearest(peptides: pl.Series, width: int, targets: Proteome) -> pl.DataFrame:
    length = pl.col("peptide").str.len_chars().cast(pl.Int64)
    windows = (
        pl.DataFrame({"peptide": peptides})
        .with_columns(place=pl.int_ranges(length - width + 1))
        .explode("place")
        .with_columns(window=pl.col("peptide").str.slice("place", width))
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
        .agg(shared_residues=pl.len().cast(pl.Int64) + width - 1)
        .sort("shared_residues", "protein", descending=[True, False])
        .unique("peptide", keep="first")
        .select(
            "peptide",
            pl.lit(pl.Series(targets.names)).gather(pl.col("protein")).alias("nearest_protein"),
            "shared_residues",
        )
    )
