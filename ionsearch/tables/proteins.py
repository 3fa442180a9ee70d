"""proteins.tsv and sites.tsv, from the PSMs and peptides of any command."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.placed import Declared
from ionsearch.confidence.proteins import infer_proteins
from ionsearch.core.frames import SEQUENCE
from ionsearch.core.journal import Journal
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.names import CONTAMINANT_MARK, without_decoy_mark
from ionsearch.database.occurrences import find_occurrences_in
from ionsearch.database.proteome import BREAK, Mark, Proteome
from ionsearch.tables.sites import site_table

PROTEIN_COLUMNS = (
    *("protein", "proteins", "description", "length", "coverage"),
    *("peptides", "unique_peptides", "shared_peptides", "psms"),
    *("is_contaminant", "is_decoy", "score", "q_value"),
)
_PLACE_TYPES = {
    **{"sequence": pl.String, "protein": pl.String, "entry": pl.Int64, "start": pl.Int64},
    **{"at_start": pl.Boolean, "at_end": pl.Boolean},  # of the protein
    "following": pl.String,  # the protein's next two residues, with "-" for none
}
FEWEST_DECOYS = 100  # to judge from whether decoys are named after targets; a guess


class Reporting(NamedTuple):
    """The settings that shape the tables."""

    fdr: float = 0.01
    keep_all: bool = False
    decoy_prefix: str = ""
    contaminants: Sequence[str] = ()
    declared: Declared = Declared()
    has_own_decoys: bool = True  # they were made here, and not by another engine


def protein_tables(
    psms: pl.DataFrame,
    peptides: pl.DataFrame,
    proteome: Proteome | None,
    known: KnownForms,
    reporting: Reporting,
    journal: Journal,
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The groups to show, with `accepted`; the modified sites; and the PSMs with `protein_site`."""
    links = _links(peptides, psms, reporting, journal)
    groups = _with_acceptance(infer_proteins(links, reporting.fdr), links, reporting.fdr, journal)
    shown = groups.filter(pl.col("accepted") | reporting.keep_all)

    wanted = psms.select(pl.col("peptide").filter(pl.col("accepted") | reporting.keep_all).unique()).select(
        SEQUENCE
    )
    is_wanted = pl.col("sequence").is_in(wanted["sequence"].implode()) | pl.col("accepted")
    places = _places(links.filter(~pl.col("is_decoy"), is_wanted), proteome, known, journal)
    proteins = _describe(_count(shown, links), links, places, proteome, reporting.contaminants)
    leaders = proteins.filter("accepted")["protein"]
    sites, psms = site_table(psms, places, leaders, reporting.declared, reporting.fdr, reporting.keep_all)
    return proteins, sites, psms


def _links(
    peptides: pl.DataFrame, psms: pl.DataFrame, reporting: Reporting, journal: Journal
) -> pl.DataFrame:
    """A row for each bare sequence and each protein of its own side that holds it."""
    counts = psms.lazy().filter("accepted").group_by(SEQUENCE, "is_decoy").agg(psms=pl.len()).collect()
    links = (
        peptides.select(SEQUENCE, "is_decoy", "score", "q_value", "accepted", protein="proteins")
        .sort("score", descending=True, maintain_order=True)
        .unique(["sequence", "is_decoy"], keep="first", maintain_order=True)
        .join(counts, on=["sequence", "is_decoy"], how="left", maintain_order="left")
        .with_row_index("peptide_id")
        .with_columns(pl.col("protein").str.split(";").list.unique(maintain_order=True))
        .explode("protein")
        .filter(pl.col("protein") != "")
    )
    targets, decoys = (links.filter(is_decoy=side)["protein"].unique().to_list() for side in (False, True))
    prefix = reporting.decoy_prefix or _unusual_prefix(decoys, targets)
    pairs = {name: without_decoy_mark(name, prefix) for name in {*targets, *decoys}}
    if (
        not reporting.has_own_decoys
        and len(decoys) >= FEWEST_DECOYS
        and {pairs[name] for name in decoys}.isdisjoint(targets)
    ):
        journal.notice(
            "No decoy protein is named after a target, so the protein FDR errs on the safe side; "
            "--decoy-prefix can pair them."
        )
    links = links.with_columns(pair=pl.col("protein").replace_strict(pairs, return_dtype=pl.String))
    # Some engines also list the decoys that happen to hold a target peptide, and the other way round.
    is_own_side = (pl.col("pair") != pl.col("protein")) == pl.col("is_decoy")
    return links.filter(is_own_side | ~is_own_side.any().over("peptide_id"))


def _unusual_prefix(decoys: list[str], targets: list[str]) -> str:
    """What all decoy names start with, up to a separator, as in "random_", unless all targets do too."""
    word = re.match(r"#\w*#|[^\W_]+[_.:-]+", decoys[0]) if decoys else None
    if not word or not all(name.startswith(word[0]) for name in decoys):
        return ""
    return "" if all(name.startswith(word[0]) for name in targets) else word[0]


def _with_acceptance(groups: pl.DataFrame, links: pl.DataFrame, fdr: float, journal: Journal) -> pl.DataFrame:
    score, is_decoy = pl.col("score"), pl.col("is_decoy")
    groups = groups.drop_nulls("q_value").with_row_index("group")
    passes = ~is_decoy & (pl.col("q_value") <= fdr)
    if not groups.select(passes.any()).item():
        # A purified sample has few proteins, however many weak PSMs stand below them.
        bar = links.select(score.filter("accepted").min().fill_null(np.inf)).item()
        passes = ~is_decoy & (score > score.filter(is_decoy).max().fill_null(-np.inf)) & (score >= bar)
        if groups.select(passes.any()).item():
            journal.notice(
                f"There are too few proteins to certify {fdr * 100:g}% FDR; the table holds those that "
                "outscore every decoy, with their true q-values."
            )
    return groups.with_columns(accepted=passes)


def _count(groups: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """Accepted peptides, which are shared if another accepted group holds them. The fullest member leads."""
    held = (
        groups.select("group", "is_decoy", protein="members", is_counted="accepted")
        .explode("protein")
        .join(links.filter("accepted"), on=["protein", "is_decoy"], how="left", maintain_order="left")
    )
    members = (
        held.group_by("group", "protein", maintain_order=True)
        .agg(pl.col("peptide_id").count())
        .sort("peptide_id", descending=True, maintain_order=True)
        .group_by("group")
        .agg(members="protein")
    )
    is_shared = pl.col("is_counted").sum().over("peptide_id") > pl.col("is_counted").cast(pl.UInt32)
    counts = (
        held.drop_nulls("peptide_id")
        .unique(["group", "peptide_id"])
        .with_columns(is_shared=is_shared)
        .group_by("group")
        .agg(pl.col("psms").sum(), peptides=pl.len(), shared_peptides=pl.col("is_shared").sum())
    )
    return (
        groups.drop("members")
        .join(members, on="group")
        .join(counts, on="group", how="left")
        .sort("group")
        .with_columns(pl.col("psms", "peptides", "shared_peptides").fill_null(0))
        .with_columns(
            protein=pl.col("members").list.first(),
            proteins=pl.col("members").list.join(";"),
            unique_peptides=pl.col("peptides") - pl.col("shared_peptides"),
        )
    )


def _places(
    links: pl.DataFrame, proteome: Proteome | None, known: KnownForms, journal: Journal
) -> pl.DataFrame:
    """Each place where a sequence stands in a protein: its `entry` in the FASTA and `start`, if known."""
    found = pl.DataFrame(schema=_PLACE_TYPES)
    if proteome and links.height:
        names, sequences = pl.Series(proteome.names), links["sequence"].unique(maintain_order=True)
        entries = np.flatnonzero(names.is_in(links["protein"].implode()))
        peptide, entry, start = find_occurrences_in(entries, sequences.to_list(), proteome)
        first = proteome.offsets[entry] + start
        last = first + sequences.str.len_bytes().to_numpy()[peptide] - 1
        ends = proteome.marks[first] & Mark.PROTEIN_START != 0, proteome.marks[last] & Mark.PROTEIN_END != 0
        letters = np.array([*RESIDUES.ljust(BREAK, "X"), "-"])
        after = [letters[proteome.text[last + step]] for step in (1, 2)]
        following = np.char.add(after[0], np.where(after[0] == "-", "-", after[1])).tolist()
        found = pl.DataFrame(
            [sequences[peptide].to_list(), names[entry].to_list(), entry, start, *ends, following],
            _PLACE_TYPES,
        )
        if missing := len(sequences) - len(np.unique(peptide)):
            journal.notice(
                f"The FASTA does not hold {missing:,} of {len(sequences):,} peptides in the proteins that "
                "they name, so these add no coverage and no positions."
            )
    keys, found = (
        ["sequence", "protein"],
        _in_whole_proteins(found, len(proteome.names) if proteome else 0, known),
    )
    return links.select(keys).join(found, on=keys, how="left", maintain_order="left_right")


def _in_whole_proteins(found: pl.DataFrame, entries: int, known: KnownForms) -> pl.DataFrame:
    """A peptide that only a variant's window holds is placed where that window lies in its protein."""
    rows = [(window.protein, window.offset, window.resumes_at, window.gain) for window in known.windows]
    homes = pl.DataFrame(
        rows, dict.fromkeys(["home", "offset", "resumes_at", "gain"], pl.Int64), orient="row"
    )
    homes = homes.with_columns(entry=pl.int_range(entries - homes.height, entries))
    in_window = pl.col("home").is_not_null()
    return (
        found.join(homes, on="entry", how="left", maintain_order="left")
        .with_columns(
            entry=pl.coalesce("home", "entry"), start=pl.col("start") + pl.col("offset").fill_null(0)
        )
        .with_columns(pl.col("at_start", "at_end").any().over("sequence", "entry", "start"))  # annotated ends
        .filter(~in_window | in_window.all().over("sequence", "protein"))
        .select(
            "sequence", "protein", "resumes_at", "gain", "entry", "start", "at_start", "at_end", "following"
        )
        .unique(pl.exclude("following"), keep="first", maintain_order=True)
    )


def _describe(
    groups: pl.DataFrame,
    links: pl.DataFrame,
    places: pl.DataFrame,
    proteome: Proteome | None,
    contaminants: Sequence[str],
) -> pl.DataFrame:
    name = pl.element()
    is_contaminant = name.str.contains(CONTAMINANT_MARK)
    for mark in filter(None, contaminants):
        is_contaminant |= name.str.contains(mark, literal=True)
    entries = pl.DataFrame(
        {
            "protein": pl.Series(proteome.names if proteome else [], dtype=pl.String),
            "description": pl.Series(proteome.descriptions if proteome else [], dtype=pl.String),
            "length": np.diff(proteome.offsets[: len(proteome.names) + 1] if proteome else [0]) - 1,
        }
    ).with_row_index("entry")
    if proteome and proteome.contaminants:
        is_contaminant |= name.is_in(sorted(proteome.contaminants))
    accepted = places.join(links.filter("accepted"), on=["sequence", "protein"], how="semi")
    best_entries = (  # a FASTA may give two sequences the same name
        entries.join(_covered(accepted), on="entry", how="left")
        .with_columns(coverage=pl.col("covered").fill_null(0) / pl.col("length"))
        .with_columns(pl.col("coverage").clip(0, 1))  # an insertion can reach past the end
        .sort("coverage", "entry", descending=[True, False])
        .unique("protein", keep="first")
    )
    return (
        groups.join(best_entries, on="protein", how="left", maintain_order="left")
        .with_columns(is_contaminant=pl.col("members").list.eval(is_contaminant).list.any())
        .select(*PROTEIN_COLUMNS, "accepted")
    )


def _covered(places: pl.DataFrame) -> pl.DataFrame:
    """How many residues of each entry stand in a peptide."""
    start, end = pl.col("start"), pl.col("start") + pl.col("sequence").str.len_bytes()
    reached = end.cum_max().shift(fill_value=0).over("entry")
    return (
        places.drop_nulls("start")
        .sort("entry", "start")
        .with_columns(new=(end - pl.max_horizontal(start, reached)).clip(0))
        .group_by(pl.col("entry").cast(pl.UInt32))
        .agg(covered=pl.col("new").sum())
    )
