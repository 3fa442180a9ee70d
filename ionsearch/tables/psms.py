"""psms.tsv, peptides.tsv and modifications.tsv."""

import numpy as np
import polars as pl

from ionsearch.chemistry.placed import Second, is_sure, second_of
from ionsearch.chemistry.shift_peaks import shift_peaks
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.frames import with_looked_up, with_null_columns
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.occurrences import find_occurrences, find_occurrences_in
from ionsearch.database.proteome import Proteome
from ionsearch.matching.schema import OPTIONAL_COLUMNS

CONFIDENCE_COLUMNS = ("proteins", "is_decoy", "score", "q_value", "group_q_value", "pep", "pep_q_value")
KNOWN_COLUMNS = ("known_form", "known_variant", "known_q_value")
PSM_COLUMNS = (
    *("run", "spectrum_id", "scan", "rank", "charge", "rt", "precursor_mz", "activation"),
    *("peptide", "peptidoform", "match_type"),
    *("modification", "modification_mass", "modification_site", "modification_residue"),
    *("site_probability", "modification_alternatives", "second_modification", "mass_shift"),
    *CONFIDENCE_COLUMNS,
    *("run_q_value", "tied_with", "protein_site", *KNOWN_COLUMNS),
    *("modification_pep", "modification_q_value", "site_probabilities", "channel"),
    *("glycan", "glycan_q_value", "de_novo"),
)
PEPTIDE_COLUMNS = (
    "peptide",
    "peptidoform",
    "match_type",
    "run",
    "spectrum_id",
    "psms",
    *CONFIDENCE_COLUMNS,
    *KNOWN_COLUMNS,
    *("modification_q_value", "glycan", "glycan_q_value"),
)
MODIFICATION_COLUMNS = (
    *("modification", "modification_mass", "match_type", "residues", "psms", "peptides"),
    *("unsure_psms", "modification_q_value"),
)
MODIFICATION_SOURCES = (  # all that modifications.tsv needs of a PSM
    *("accepted", "peptide", "peptide_hash", "peptidoform", "match_type", "second_modification"),
    *("modification", "modification_mass", "modification_residue", "modification_q_value"),
    *("modification_site", "site_probability", "modification_alternatives"),
)
_COUNTED = (
    *("psm", "is_sure", "peptide_hash", "match_type"),
    *("modification", "modification_mass", "modification_residue", "modification_q_value"),
)
LOWER_RANK_KEPT = 0.25  # the q-value up to which --keep-all lists lower ranks, decoys too; a guess


def completed(psms: pl.DataFrame) -> pl.DataFrame:
    """With every optional column, and null for whatever is unknown."""
    return with_null_columns(psms, OPTIONAL_COLUMNS).with_columns(
        pl.col("rt", "site_probability").fill_nan(None), scan=pl.when(pl.col("scan") >= 0).then("scan")
    )


def with_proteins(psms: pl.DataFrame, proteome: Proteome) -> pl.DataFrame:
    """A target lists the target proteins that hold its peptide, and a decoy the decoy ones."""
    peptides = psms["peptide"].unique(maintain_order=True)
    found = find_occurrences(peptides.to_list(), proteome)
    names = pl.Series([proteome.name_of(protein) for protein in range(2 * len(proteome.names))])
    holders = (
        pl.DataFrame(
            {
                "peptide": peptides[found.peptide],
                "is_decoy": found.protein >= len(proteome.names),
                "proteins": names[found.protein],
            }
        )
        .group_by("peptide", "is_decoy")
        .agg(pl.col("proteins").unique(maintain_order=True).str.join(";"))
    )
    return with_looked_up(psms, holders, ["peptide", "is_decoy"])


def with_variants(psms: pl.DataFrame, proteome: Proteome | None, known: KnownForms) -> pl.DataFrame:
    """Add `known_variant`: the variants that give a target its peptide, as P12345:A12V."""
    is_variant = (pl.col("known_form") == "variant") & ~pl.col("is_decoy")
    peptides = psms.select(pl.col("peptide").filter(is_variant).unique())["peptide"].to_list()
    named: dict[str, list[str]] = {}
    if proteome and peptides:
        first = len(proteome.names) - len(known.windows)
        found = find_occurrences_in(np.arange(first, len(proteome.names)), peptides, proteome)
        for number, entry, start in zip(*found, strict=True):
            peptide, window = peptides[number], known.windows[entry - first]
            if window.variant and start < window.changed.stop and window.changed.start < start + len(peptide):
                named.setdefault(peptide, []).append(f"{proteome.names[entry]}:{window.variant}")
    joined = {peptide: ";".join(dict.fromkeys(names)) for peptide, names in named.items()}
    variants = pl.col("peptide").replace_strict(joined, default=None, return_dtype=pl.String)
    return psms.with_columns(known_variant=pl.when(is_variant).then(variants).cast(pl.String))


def is_listed(fdr: float, keep_all: bool) -> pl.Expr:
    """Whether a PSM is in psms.tsv."""
    is_telling = (pl.col("rank") == 1) | (pl.col("q_value") <= max(LOWER_RANK_KEPT, fdr))
    return pl.col("accepted") | (is_telling & keep_all)


def peptide_table(peptides: pl.DataFrame, psms: pl.DataFrame, level: str, keep_all: bool) -> pl.DataFrame:
    """Each value of the column `level` with its best PSM, best first."""
    counts = psms.group_by(level).agg(psms=pl.col("accepted").sum())
    shown = peptides.filter(pl.col("accepted") | keep_all).join(counts, on=level)
    return shown.sort("score", "peptidoform", descending=[True, False]).select(PEPTIDE_COLUMNS)


def unexpected_modifications(psms: pl.DataFrame, fdr: float, unimod: Unimod) -> pl.DataFrame:
    """A row for each unexpected modification of each accepted PSM, with all the PSM's columns.

    `match_type` and the columns from `modification` to `modification_alternatives` describe that one
    modification. `psm` is the PSM's row in `psms`, and `is_second` marks the second of a pair.
    `is_sure` is the same for both of a pair, as the q-value is. `unimod` includes the user's own entries.
    """
    first = psms.with_row_index("psm").filter("accepted", pl.col("modification_mass").is_not_null())
    first = first.with_columns(is_sure=is_sure(fdr), is_second=False)
    second = _as_second(first.drop_nulls("second_modification"), unimod)
    return pl.concat([first, second], how="vertical_relaxed").sort("psm", "is_second")


def _as_second(pairs: pl.DataFrame, unimod: Unimod) -> pl.DataFrame:
    """With `second_modification` spelled out in the columns of the first."""
    rows = pairs.select("peptide", "peptidoform", "second_modification").iter_rows()
    types = {name: OPTIONAL_COLUMNS[name] for name in Second._fields}
    seconds = pl.DataFrame(
        [second_of(peptide, form, second, unimod) for peptide, form, second in rows], types, orient="row"
    )
    return pairs.with_columns(*seconds, site_probability=None, modification_alternatives=None, is_second=True)


def with_clusters(modifications: pl.DataFrame) -> pl.DataFrame:
    """Add `cluster`. With `modification` and `match_type`, it gives the row of modifications.tsv."""
    mass = pl.col("modification_mass")
    ordered = modifications.sort(mass, maintain_order=True)
    kind, cluster = ["modification", "match_type"], pl.col("cluster")
    clustered = ordered.with_columns(shift_peaks(ordered, mass, kind))
    return clustered.with_columns(cluster - cluster.min().over(kind))


def modification_table(*found: pl.DataFrame) -> pl.DataFrame:
    """Count rows like those of `unexpected_modifications`: commonest first, and the never sure last."""
    modifications = pl.concat((rows.select(_COUNTED) for rows in found), how="vertical_relaxed")
    kind, sure = ["modification", "match_type"], pl.col("is_sure")
    describes = sure | ~sure.any()  # the unsure give the mass and residues only where none is sure
    counts = ["psms", "peptides", "unsure_psms"]
    return (
        with_clusters(modifications)
        .group_by(*kind, "cluster")
        .agg(
            pl.col("modification_mass").filter(describes).median(),
            pl.col("modification_q_value").min(),
            residues=pl.col("modification_residue").filter(describes).drop_nulls().sort(),
            psms=pl.col("psm").filter(sure).n_unique(),
            peptides=pl.col("peptide_hash").filter(sure).n_unique(),
            unsure_psms=pl.col("psm").filter(~sure).n_unique(),
        )
        .with_columns(pl.col("residues").map_elements(_commonest_first, pl.String))
        .sort(*counts, "modification_mass", *kind, descending=[True, True, True, False, False, False])
        .select(MODIFICATION_COLUMNS)
    )


def _commonest_first(residues: pl.Series) -> str | None:
    """As "S:12;T:3"."""
    counts = residues.alias("residue").value_counts().sort("count", "residue", descending=[True, False])
    return ";".join(f"{residue}:{count}" for residue, count in counts.iter_rows()) or None
