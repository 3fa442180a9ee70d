"""Where in its protein each modification sits."""

import re
from collections.abc import Iterator

import polars as pl

from ionsearch.formats.unimod import unimod_of
from ionsearch.settings import ConfidenceSettings, SearchSettings
from ionsearch.tables.psms import UNNAMED_GAP

SITE_COLUMNS = (
    *("protein", "position", "residue", "modification", "site_probability", "psms", "peptides"),
    *("peptidoform", "peptide_site", "proteins", "score", "q_value"),
)
SEQUENCE = pl.col("peptide").str.replace_all("I", "L", literal=True).alias("sequence")

_TAG = r"\[((?:[^][]|\[[^][]*\])+)\]"
_UNPLACED = re.compile(rf"^(?:\{{[^}}]*\}}|(?:{_TAG})+\?)+")
_STRETCH = re.compile(rf"([^[]*){_TAG}")
_TAG_TYPES = {"peptidoform": pl.String, "peptide_site": pl.Int64, "residue": pl.String, "tag": pl.String}


def site_table(
    matches: pl.DataFrame, places: pl.DataFrame, leaders: pl.Series, settings: ConfidenceSettings
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sites of accepted matches, and all matches with `protein_site`."""
    shown = matches.filter(pl.col("accepted") | settings.keep_all, ~pl.col("is_decoy"))
    forms = shown.select("peptidoform", SEQUENCE).unique("peptidoform", maintain_order=True)
    position = pl.col("position")  # counted as in the database, whatever a variant inserts or deletes
    located = (
        forms.join(placed_tags(forms["peptidoform"], settings), on="peptidoform", maintain_order="left_right")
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
        _sites(shown.filter("accepted"), listed),
        matches.join(spelled, on=["peptidoform", "is_decoy"], how="left", maintain_order="left"),
    )


def placed_tags(peptidoforms: pl.Series, settings: ConfidenceSettings) -> pl.DataFrame:
    """A row for each placed modification but the fixed ones."""
    modified = peptidoforms.filter(peptidoforms.str.contains("[", literal=True))
    tags = pl.DataFrame([tag for form in modified for tag in _tags_of(form)], _TAG_TYPES, orient="row")
    if not isinstance(settings, SearchSettings):
        return tags  # another engine's results do not say what was fixed
    unimod = unimod_of(settings)
    for modification, site in unimod.rules(settings.all_fixed_mods):
        place = site.residue or ("N-term" if site.position.at_n_term else "C-term")
        tags = tags.filter((pl.col("tag") != modification.tag) | (pl.col("residue") != place))
    named = unimod.rules([*settings.variable_mods, *settings.custom_mods])
    return tags.with_columns(pl.col("tag").replace({entry.tag: entry.name for entry, _ in named}))


def _tags_of(peptidoform: str) -> Iterator[tuple[str, int, str, str]]:
    site, residue = 0, "N-term"
    for before, tag in _STRETCH.findall(_UNPLACED.sub("", peptidoform)):
        if residues := before.strip("-"):
            site, residue = site + len(residues), residues[-1]
        yield peptidoform, site, "C-term" if site and before.endswith("-") else residue, tag


def _sites(accepted: pl.DataFrame, located: pl.DataFrame) -> pl.DataFrame:
    mass = pl.col("tag").cast(pl.Float64, strict=False)
    probability: pl.Expr = pl.lit(None, pl.Float64)
    known = [name for name in ("modification", "modification_site", "site_probability") if name in accepted]
    if len(known) == 3:
        is_named = (pl.col("tag") == pl.col("modification").cast(pl.String)) | mass.is_not_null()
        is_unexpected = is_named & (pl.col("peptide_site") == pl.col("modification_site"))
        probability = pl.when(is_unexpected).then(pl.col("site_probability").cast(pl.Float64).fill_nan(None))
    # With no position in the protein, the place in the peptide stands in for it.
    in_peptide = pl.when(pl.col("position").is_null()).then(pl.format("{} {}", "sequence", "peptide_site"))
    site = ["protein", "position", "in_peptide", "residue", "name"]
    best = pl.col("peptidoform", "peptide_site", "proteins", "score", "q_value").first()
    return (
        accepted.select("peptidoform", "proteins", "score", "q_value", *known)
        .join(located, on="peptidoform")
        .with_columns(
            site_probability=probability,
            mass=mass,
            name=pl.when(mass.is_null()).then("tag"),
            in_peptide=in_peptide,
        )
        .sort(*site, "mass")
        .with_columns(cluster=(pl.col("mass").diff() > UNNAMED_GAP).fill_null(False).cum_sum())
        .sort("score", "peptidoform", "peptide_site", "q_value", descending=[True, False, False, False])
        .group_by(*site, "cluster")
        .agg(
            best,
            pl.col("site_probability").max(),
            modification=pl.col("tag").first(),
            psms=pl.len(),
            peptides=pl.col("sequence").n_unique(),
        )
        .sort(*site, "cluster")
        .select(SITE_COLUMNS)
    )
