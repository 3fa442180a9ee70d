"""What the tables and the summary say of glycans."""

import polars as pl

from ionsearch.chemistry.glycans import TAG_PREFIX, Glycan
from ionsearch.chemistry.placed import IS_GLYCAN_TAG, Declared, placed_tags

GLYCAN_SOURCES = ("accepted", "is_sure", "peptide", "peptide_hash", "peptidoform", "glycan", "glycan_q_value")
HAS_UNKNOWN_SITE = pl.col("peptidoform").str.contains("{" + TAG_PREFIX, literal=True)


def glycopeptide_psms(psms: pl.DataFrame, *more: str) -> pl.DataFrame:
    """The accepted ones, with GLYCAN_SOURCES and `more` columns."""
    return psms.select(*GLYCAN_SOURCES, *more).filter("accepted", pl.col("glycan").is_not_null())


def glycan_sites(peptidoforms: pl.Series) -> pl.DataFrame:
    """The rows of `placed_tags` that are glycans."""
    glycosylated = peptidoforms.filter(peptidoforms.str.contains(TAG_PREFIX, literal=True))
    return placed_tags(glycosylated.unique(maintain_order=True), Declared()).filter(IS_GLYCAN_TAG)


def composition_of(tag: pl.Expr) -> pl.Expr:
    """HexNAc(2)Hex(5) for Glycan:HexNAc2Hex5, and null for any other modification."""
    return tag.str.extract(f"^{TAG_PREFIX}(.+)").str.replace_all(r"\d+", "(${0})")


def tag_of(composition: pl.Expr) -> pl.Expr:
    return TAG_PREFIX + composition.str.replace_all("[()]", "")


def as_modifications(glycopeptides: pl.DataFrame) -> pl.DataFrame:
    """For `modification_table`: a row for each site of each PSM, under the PSM's total composition."""
    rows = glycopeptides.with_row_index("psm").with_columns(modification=tag_of(pl.col("glycan")))
    masses = {tag: glycan.mass for tag in rows["modification"].unique() if (glycan := Glycan.of_tag(tag))}
    return rows.join(glycan_sites(rows["peptidoform"]), on="peptidoform", how="left").with_columns(
        modification_mass=pl.col("modification").replace_strict(
            masses, default=None, return_dtype=pl.Float64
        ),
        match_type=pl.lit("glycan"),
        modification_residue=pl.col("residue").fill_null("unknown"),
        modification_q_value="glycan_q_value",
    )


def glycan_counts(glycopeptides: pl.DataFrame, sites: pl.DataFrame) -> dict[str, int]:
    """All but `unsure_psms` count only what is sure."""
    sure = glycopeptides.filter("is_sure")
    glycosites = sites.filter(pl.col("glycan").is_not_null(), pl.col("psms") > 0)
    return {
        "psms": sure.height,
        "unsure_psms": glycopeptides.height - sure.height,
        "unknown_site_psms": sure.filter(HAS_UNKNOWN_SITE).height,
        "glycopeptides": sure.select("peptide", "glycan").unique().height,
        "compositions": sure["glycan"].n_unique(),
        "sites": glycosites.select("protein", "position").unique().height,
    }
