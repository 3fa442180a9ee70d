"""Where in its protein each modification sits, and how sure that is."""

import numpy as np
import polars as pl

from ionsearch.chemistry.localisation import KIND, PLACE, UNRIVALLED, listed_sites, with_probability
from ionsearch.chemistry.placed import (
    DOUBT_COLUMNS,
    IS_GLYCAN_TAG,
    Declared,
    is_sure,
    is_unexpected_site,
    needed_protein_ends,
    placed_tags,
)
from ionsearch.chemistry.shift_peaks import shift_peaks
from ionsearch.confidence.pep import pep_q_values
from ionsearch.core.frames import SEQUENCE, with_looked_up, with_null_columns
from ionsearch.tables.glycans import composition_of, glycan_sites

SITE_COLUMNS = (
    *("protein", "position", "residue", "modification", "site_probability", "psms", "peptides"),
    *("peptidoform", "peptide_site", "proteins", "score", "q_value"),
    *("unsure_psms", "modification_q_value", "site_q_value", "site_alternatives"),
    *("glycan", "glycan_q_value"),
)
# What a site takes from its PSMs. Other engines may give none of the details.
BATCH_PSMS = 50_000  # a guess
_SITE = ("protein", "position", "in_peptide", "residue", "name")
_BEST_COLUMNS = ("peptidoform", "proteins", "score", "q_value")
_DETAILS = DOUBT_COLUMNS | {
    **dict.fromkeys(["modification", "site_probabilities"], pl.String),
    **dict.fromkeys(["site_probability", "pep"], pl.Float64),
}


def site_table(
    psms: pl.DataFrame,
    places: pl.DataFrame,
    leaders: pl.Series,
    declared: Declared,
    fdr: float,
    keep_all: bool,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sites of accepted PSMs, and all PSMs with `protein_site`."""
    shown = psms.lazy().filter(pl.col("accepted") | keep_all, ~pl.col("is_decoy"))
    forms = (
        shown.unique("peptidoform", keep="first", maintain_order=True)
        .select("peptidoform", SEQUENCE)
        .collect()
    )
    located = (
        forms.join(placed_tags(forms["peptidoform"], declared), on="peptidoform", maintain_order="left_right")
        .join(
            _allowed_places(forms, places, declared).drop("sequence"),
            on="peptidoform",
            maintain_order="left_right",
        )
        .with_columns(position=_in_protein(PLACE))
    )
    spelled = (
        located.drop_nulls("position")
        .group_by("peptidoform")
        .agg(protein_site=pl.format("{}:{}{}[{}]", "protein", "residue", "position", "tag").str.join(";"))
        .with_columns(is_decoy=False)
    )
    # Sites are listed once a group, or under the first protein of a peptide that is in no group's leader.
    leads = pl.col("protein").is_in(leaders.implode())
    is_first = pl.col("protein") == pl.col("protein").first().over("peptidoform")
    listed = located.filter(leads | (is_first & ~leads.any().over("peptidoform")))
    placing = shown.filter("accepted", pl.col("peptidoform").is_in(listed["peptidoform"].unique().implode()))
    used = [name for name in (*_BEST_COLUMNS, *_DETAILS) if name in psms]
    sites = _with_q_values(_sites_in_batches(placing.select(used).collect(), listed, declared, fdr))
    return (
        _with_alternatives(sites, located, declared).select(SITE_COLUMNS),
        with_looked_up(psms, spelled, ["peptidoform", "is_decoy"]),
    )


def _allowed_places(forms: pl.DataFrame, places: pl.DataFrame, declared: Declared) -> pl.DataFrame:
    """A modification of a protein's end stands only where its peptide is at that end, if it is anywhere.

    Likewise, an N-glycan stands only where the protein completes its sequon.
    Where that rules out a place, `allowed_proteins` names the proteins that are left.
    """
    at_ends = places.filter(pl.col("at_start") | pl.col("at_end"))
    needs = needed_protein_ends(forms.join(at_ends, on="sequence", how="semi"), declared)
    misfits = (pl.col("needs_start") & ~pl.col("at_start")) | (pl.col("needs_end") & ~pl.col("at_end"))
    misfits |= pl.col("lacks_sequon")
    is_out = pl.col("is_out")
    left = pl.col("protein").filter(~is_out).unique(maintain_order=True).str.join(";")
    return (
        forms.filter(pl.col("peptidoform").str.contains("[", literal=True))
        .join(places, on="sequence", maintain_order="left_right")
        .join(needs, on="peptidoform", how="left", maintain_order="left")
        .join(
            _without_sequon(forms, places), on=["peptidoform", "following"], how="left", maintain_order="left"
        )
        .with_columns(is_out=misfits.fill_null(False))
        .with_columns(is_out & ~is_out.all().over("peptidoform"))
        .with_columns(
            allowed_proteins=pl.when(is_out.any().over("peptidoform")).then(left.over("peptidoform"))
        )
        .filter(~is_out)
    )


def _without_sequon(forms: pl.DataFrame, places: pl.DataFrame) -> pl.DataFrame:
    """Whether each peptidoform with an N-glycan `lacks_sequon`, given the residues `following` it."""
    motif = (pl.col("sequence") + pl.col("following")).str.slice(pl.col("peptide_site") - 1, 3)
    return (
        glycan_sites(forms["peptidoform"])
        .filter(residue="N")
        .join(forms, on="peptidoform")
        .join(places, on="sequence")
        .group_by("peptidoform", "following")
        .agg(lacks_sequon=~motif.str.contains("N[^P][STC]").all())
    )


def _in_protein(place: pl.Expr) -> pl.Expr:
    """Counted as in the database, whatever a variant inserts or deletes."""
    position = pl.col("start") + place
    return position - ((position > pl.col("resumes_at")) * pl.col("gain")).fill_null(0)


def _sites_in_batches(
    accepted: pl.DataFrame, located: pl.DataFrame, declared: Declared, fdr: float
) -> pl.DataFrame:
    """A few proteins at a time, to save memory. Sites whose name is never sure come last."""
    count = 1 + accepted.height // BATCH_PSMS
    batches = (located.filter(pl.col("protein").hash() % count == number) for number in range(count))
    sites = pl.concat(_sites(accepted, batch, declared, fdr) for batch in batches)
    return sites.sort(pl.col("psms") == 0, *_SITE, "cluster")


def _sites(accepted: pl.DataFrame, located: pl.DataFrame, declared: Declared, fdr: float) -> pl.DataFrame:
    """A site with any sure PSMs is described by those alone."""
    mass, sure = pl.col("tag").cast(pl.Float64, strict=False), pl.col("is_sure")
    is_named = (pl.col("tag") == pl.col("modification").cast(pl.String)) | mass.is_not_null()
    is_first = is_named & (pl.col("peptide_site") == pl.col("modification_site"))
    # With no position in the protein, the place in the peptide stands in for it.
    in_peptide = pl.when(pl.col("position").is_null()).then(pl.format("{} {}", "sequence", "peptide_site"))
    best = pl.col("peptidoform", "peptide_site", "proteins", "score", "q_value").first()
    # The PSM that best places a site need not be the one with the best score.
    surest = pl.struct(
        *("site_probability", "site_pep", "site_probabilities", "kind", "start", "resumes_at", "gain"),
        placing_form="peptidoform",
    ).sort_by(~sure, "site_pep", -pl.col("site_probability"), nulls_last=True, maintain_order=True)
    of_first = pl.when(is_first).then(pl.col("site_probability").cast(pl.Float64).fill_nan(None))
    return (
        with_null_columns(accepted, _DETAILS)
        .join(located, on="peptidoform")
        .pipe(with_probability, declared)
        .with_columns(
            site_probability=pl.coalesce("probability", of_first),
            site_pep=1 - pl.col("probability") * (1 - pl.col("pep")),
            modification_q_value=pl.when(is_unexpected_site()).then("modification_q_value"),
            glycan_q_value=pl.when(IS_GLYCAN_TAG).then("glycan_q_value"),
            proteins=pl.coalesce("allowed_proteins", "proteins"),
            mass=mass,
            name=pl.when(mass.is_null()).then("tag"),
            in_peptide=in_peptide,
        )
        .with_columns(is_sure=is_sure(fdr))
        .sort(*_SITE, "mass")
        .pipe(lambda rows: rows.with_columns(shift_peaks(rows, pl.col("mass"), _SITE)))
        .sort(
            sure,
            "score",
            "peptidoform",
            "peptide_site",
            "q_value",
            descending=[True, True, False, False, False],
        )
        .group_by(*_SITE, "cluster")
        .agg(
            best,
            surest.first().alias("surest"),
            pl.col("modification_q_value", "glycan_q_value").min(),
            modification=pl.col("tag").first(),
            psms=sure.sum(),
            peptides=pl.col("sequence").filter(sure).n_unique(),
            unsure_psms=(~sure).sum(),
        )
        .unnest("surest")
        .with_columns(glycan=composition_of(pl.col("modification")))
    )


def _with_q_values(sites: pl.DataFrame) -> pl.DataFrame:
    """Each modification has its own false localisation rate, so sure oxidations hide no unsure phosphates.

    All glycans share one, as most compositions have too few sites for a rate.
    """
    pep, q = sites["site_pep"].to_numpy(), np.full(sites.height, np.nan)
    rated = sites.with_row_index().drop_nulls("site_pep")
    for rows in rated.group_by(pl.when(pl.col("glycan").is_null()).then("kind"), pl.col("psms") > 0).agg(
        "index"
    )["index"]:
        own = rows.to_numpy()
        q[own] = pep_q_values(pep[own], np.zeros(len(own), bool))
    return sites.with_columns(pl.Series("site_q_value", q, nan_to_null=True))


def _with_alternatives(sites: pl.DataFrame, located: pl.DataFrame, declared: Declared) -> pl.DataFrame:
    """Add the positions that rival each site in the PSM that best places it, as T84:0.4;S86:0.1."""
    sites = sites.with_row_index()
    rivalled = sites.filter(pl.col("site_probability") <= UNRIVALLED)
    taken = located.select(PLACE, KIND, placing_form="peptidoform")
    spelled = pl.format("{}{}:{}", "letter", _in_protein(pl.col("place")), "probability")
    rivals = (
        rivalled.join(
            listed_sites(rivalled["site_probabilities"], declared), on=["site_probabilities", "kind"]
        )
        .join(taken, on=taken.columns, how="anti")
        .group_by("index")
        .agg(site_alternatives=spelled.sort_by("place").str.join(";"))
    )
    return sites.join(rivals, on="index", how="left", maintain_order="left")
