"""Where in its protein each modification sits."""

import polars as pl

from ionsearch.chemistry.placed import (
    DOUBT_COLUMNS,
    UNNAMED_GAP,
    Declared,
    is_sure,
    is_unexpected_site,
    placed_tags,
)
from ionsearch.core.frames import SEQUENCE, with_null_columns

SITE_COLUMNS = (
    *("protein", "position", "residue", "modification", "site_probability", "psms", "peptides"),
    *("peptidoform", "peptide_site", "proteins", "score", "q_value"),
    *("unsure_psms", "modification_q_value"),
)


def site_table(
    psms: pl.DataFrame,
    places: pl.DataFrame,
    leaders: pl.Series,
    declared: Declared,
    fdr: float,
    keep_all: bool,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sites of accepted PSMs, and all PSMs with `protein_site`."""
    shown = psms.filter(pl.col("accepted") | keep_all, ~pl.col("is_decoy"))
    forms = shown.select("peptidoform", SEQUENCE).unique("peptidoform", maintain_order=True)
    position = pl.col("position")  # counted as in the database, whatever a variant inserts or deletes
    located = (
        forms.join(placed_tags(forms["peptidoform"], declared), on="peptidoform", maintain_order="left_right")
        .join(places, on="sequence", maintain_order="left_right")
        .with_columns(position=pl.col("start") + pl.col("peptide_site").clip(1))
        .with_columns(position - ((position > pl.col("resumes_at")) * pl.col("gain")).fill_null(0))
    )
    spelled = (
        located.drop_nulls("position")
        .group_by("peptidoform")
        .agg(protein_site=pl.format("{}:{}{}[{}]", "protein", "residue", "position", "tag").str.join(";"))
        .with_columns(is_decoy=False)
    )
    # Sites are listed once a group, or under the first protein of a peptide that is in no group's leader.
    leads = pl.col("protein").is_in(leaders.implode())
    is_first = pl.col("protein") == pl.col("protein").first().over("sequence")
    listed = located.filter(leads | (is_first & ~leads.any().over("sequence")))
    return (
        _sites(shown.filter("accepted"), listed, fdr),
        psms.join(spelled, on=["peptidoform", "is_decoy"], how="left", maintain_order="left"),
    )


def _sites(accepted: pl.DataFrame, located: pl.DataFrame, fdr: float) -> pl.DataFrame:
    """Sites whose name is never sure come last. Any other is described by its sure PSMs alone."""
    details = DOUBT_COLUMNS | {"modification": pl.String, "site_probability": pl.Float64}
    mass, sure = pl.col("tag").cast(pl.Float64, strict=False), pl.col("is_sure")
    is_named = (pl.col("tag") == pl.col("modification").cast(pl.String)) | mass.is_not_null()
    is_first = is_named & (pl.col("peptide_site") == pl.col("modification_site"))
    # With no position in the protein, the place in the peptide stands in for it.
    in_peptide = pl.when(pl.col("position").is_null()).then(pl.format("{} {}", "sequence", "peptide_site"))
    site = ["protein", "position", "in_peptide", "residue", "name"]
    best = pl.col("peptidoform", "peptide_site", "proteins", "score", "q_value").first()
    return (
        with_null_columns(accepted, details)
        .select("peptidoform", "proteins", "score", "q_value", *details)
        .join(located, on="peptidoform")
        .with_columns(
            site_probability=pl.when(is_first).then(
                pl.col("site_probability").cast(pl.Float64).fill_nan(None)
            ),
            modification_q_value=pl.when(is_unexpected_site()).then("modification_q_value"),
            mass=mass,
            name=pl.when(mass.is_null()).then("tag"),
            in_peptide=in_peptide,
        )
        .with_columns(is_sure=is_sure(fdr))
        .sort(*site, "mass")
        .with_columns(cluster=(pl.col("mass").diff() > UNNAMED_GAP).fill_null(False).cum_sum())
        .sort(
            sure,
            "score",
            "peptidoform",
            "peptide_site",
            "q_value",
            descending=[True, True, False, False, False],
        )
        .group_by(*site, "cluster")
        .agg(
            best,
            pl.col("site_probability").filter(sure | ~sure.any()).max(),
            pl.col("modification_q_value").min(),
            modification=pl.col("tag").first(),
            psms=sure.sum(),
            peptides=pl.col("sequence").filter(sure).n_unique(),
            unsure_psms=(~sure).sum(),
        )
        .sort(pl.col("psms") == 0, *site, "cluster")
        .select(SITE_COLUMNS)
    )
