"""Which peptidoforms speak for each protein and each modified site."""

from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.localisation import with_probability
from ionsearch.chemistry.placed import Declared, is_sure, is_unexpected_site, placed_tags
from ionsearch.core.frames import SEQUENCE, with_null_columns

_PROTEIN_SITE = r"^(?<protein>.+?):(?<residue>[A-Z]|[NC]-term)(?<first>\d+)\[(?<tag>.+)\]$"


class Level(NamedTuple):
    features: pl.DataFrame  # `feature`, then the columns that describe it
    members: pl.DataFrame  # feature, peptidoform


class Levels(NamedTuple):
    peptide: Level
    protein: Level
    site: Level
    unmodified: Level  # each protein by its peptidoforms without a modification, to set its sites against
    unlocalised_sites: int  # how many are left out, as no PSM places them surely enough


def levels_of(
    psms: pl.DataFrame,
    groups: pl.DataFrame | None,
    declared: Declared,
    min_site_probability: float,
    fdr: float,
) -> Levels:
    """Without `groups`, each peptide belongs to the protein that its PSMs name first.

    A modification that passes `fdr` in no PSM makes no peptidoform and no site. The sequence under it is
    still sure, so its ions may speak for the protein.
    """
    optional = {
        **dict.fromkeys(["modification_mass", "site_probability", "protein_start"], pl.Float64),
        **dict.fromkeys(["protein_site", "known_form", "site_probabilities", "glycan"], pl.String),
    }
    psms = with_null_columns(psms, optional).with_columns(
        SEQUENCE, is_sure=is_sure(fdr), named_first=pl.col("proteins").str.split(";").list.first()
    )
    owners = _first_named(psms) if groups is None else _unshared(psms, groups)
    psms = psms.join(owners, on="sequence", how="left", maintain_order="left")
    forms = (
        psms.group_by("peptidoform")
        .agg(
            pl.col("sequence", "protein").first(),
            pl.col("is_sure").any(),
            is_ordinary=pl.all_horizontal(
                pl.col("modification_mass", "known_form", "glycan").is_null()
            ).any(),
        )
        .sort("peptidoform")
    )
    tags = placed_tags(forms["peptidoform"], declared)
    owned = forms.drop_nulls("protein").with_columns(feature="protein")
    # An unexpected or known form may change on its own, so it speaks for a protein only if nothing else does.
    speaking = owned.filter(pl.col("is_ordinary") | ~pl.col("is_ordinary").any().over("protein"))
    proteins = speaking.group_by("feature").agg(peptides=pl.col("sequence").n_unique()).sort("feature")
    if groups is not None:
        described = [name for name in ("proteins", "description", "is_contaminant") if name in groups]
        proteins = proteins.join(
            groups.select(*described, feature="protein"), on="feature", maintain_order="left"
        )
    claimed = _sites(psms, tags, declared)
    sites = claimed.filter(pl.col("probability") >= min_site_probability).drop("probability")
    sure = forms.filter("is_sure").with_columns(feature="peptidoform")
    return Levels(
        peptide=Level(sure.select("protein", "feature"), sure),
        protein=Level(proteins.with_columns(protein="feature"), speaking),
        site=Level(
            sites.unique("feature")
            .select("feature", "protein", "position", "residue", modification="tag")
            .sort("protein", "position", "feature"),
            sites,
        ),
        unmodified=Level(proteins, owned.filter("is_ordinary").join(tags, on="peptidoform", how="anti")),
        unlocalised_sites=claimed["feature"].n_unique() - sites["feature"].n_unique(),
    )


def with_proteins(ions: pl.DataFrame, levels: Levels) -> pl.DataFrame:
    """The ions that speak for a protein, each with its `protein`."""
    return ions.join(levels.protein.members.select("peptidoform", "protein"), on="peptidoform")


def _first_named(psms: pl.DataFrame) -> pl.DataFrame:
    return psms.group_by("sequence").agg(protein=pl.col("named_first").drop_nulls().mode().sort().first())


def _unshared(psms: pl.DataFrame, groups: pl.DataFrame) -> pl.DataFrame:
    """The leading protein of each sequence that just one group holds."""
    member = pl.col("proteins").str.split(";")
    held = psms.select("sequence", member).unique().explode("proteins")
    pairs = held.join(groups.select("protein", member).explode("proteins"), on="proteins")
    return pairs.select("sequence", "protein").unique().filter(pl.col("sequence").is_unique())


def _sites(psms: pl.DataFrame, tags: pl.DataFrame, declared: Declared) -> pl.DataFrame:
    """A row for each peptidoform and site, with the best `probability` of its PSMs; 1 where none is known."""
    of_first = pl.when(pl.col("modification_site") == pl.col("peptide_site")).then("site_probability")
    alike = ["peptidoform", "protein", "residue", "tag"]
    first_positions = (
        psms.select("peptidoform", pl.col("protein_site").str.split(";"))
        .unique("peptidoform")
        .explode("protein_site")
        .select("peptidoform", pl.col("protein_site").str.extract_groups(_PROTEIN_SITE).struct.unnest())
        .group_by(alike)
        .agg(pl.col("first").cast(pl.Int64).min())
    )
    # A modification of a protein's end is placed only in the proteins that have the peptide at that end.
    placed_in = first_positions.group_by("peptidoform").agg(placed_in=pl.col("protein").drop_nulls().sort())
    is_ruled_out = (pl.col("placed_in").list.len() > 0) & ~pl.col("placed_in").list.contains(
        pl.col("protein")
    )
    place = pl.col("peptide_site").clip(1)
    start = pl.when(pl.col("named_first") == pl.col("protein")).then("protein_start").max().over("sequence")
    position = pl.coalesce(pl.col("first") + place - place.min().over(alike), pl.col("start") + place - 1)
    return (
        psms.with_columns(pl.col("protein").fill_null(pl.col("named_first").min().over("sequence")))
        .with_columns(start=start.cast(pl.Int64))
        .join(placed_in, on="peptidoform", how="left")
        .with_columns(
            protein=pl.when(is_ruled_out).then(pl.col("placed_in").list.first()).otherwise("protein")
        )
        .join(tags, on="peptidoform")
        .pipe(with_probability, declared)
        .join(first_positions, on=alike, how="left")
        .with_columns(position=position)
        .filter(pl.col("is_sure") | ~is_unexpected_site())
        .with_columns(
            # With no position in the protein, the place in the peptide stands in for it.
            feature=pl.concat_str(
                "protein",
                pl.when(pl.col("position").is_null()).then("peptide"),
                pl.format("{}{}[{}]", "residue", pl.coalesce("position", place), "tag"),
                separator=":",
                ignore_nulls=True,
            )
        )
        .group_by("feature", "position", *alike)
        .agg(pl.coalesce("probability", of_first, 1.0).max())
    )
