"""proteoforms.tsv: each proteoform in its protein's numbering, with how ambiguous it is."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.localisation import LOCALISED
from ionsearch.chemistry.masses import PROTON, RESIDUES
from ionsearch.chemistry.placed import Declared
from ionsearch.chemistry.proforma import parse_own
from ionsearch.chemistry.ranges import Span, probabilities_in, spans_of
from ionsearch.chemistry.unimod import Unimod
from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteome import Proteome

PROTEOFORM_COLUMNS = (
    *("protein", "description", "first_residue", "last_residue", "modifications", "is_validated"),
    *("theoretical_mass", "observed_mass", "spectra", "run", "spectrum_id", "scan", "score", "q_value"),
    *("outscores_decoys", "modification_q_value", "ambiguity_level", "match_type", "is_decoy"),
    *("peptidoform", "proteins", "spectrum_ids"),
)
_DESCRIBED = {
    **dict.fromkeys(["protein", "description"], pl.String),
    **dict.fromkeys(["first_residue", "last_residue"], pl.Int64),
    **{"modifications": pl.String, "theoretical_mass": pl.Float64, "ambiguity_level": pl.String},
}
_MASS = re.compile(r"[+-][\d.]+")
_NOT_RESIDUES = re.compile(r"\[(?:[^][]|\[[^][]*\])+\]|[-()]")


class Ambiguity(NamedTuple):
    """The four kinds of Smith et al. 2019, in the order of their letters."""

    localisation: bool
    identity: bool
    sequence: bool
    gene: bool

    @property
    def level(self) -> str:
        return f"2{'ABCD'[self.index(True)]}" if sum(self) == 1 else str(1 + sum(self))


class _Home(NamedTuple):
    """A place where a proteoform's residues stand."""

    protein: str
    description: str
    gene: str
    start: int  # from 0
    protein_length: int
    residues: str  # which may differ from the proteoform's by I and L


def is_validated(fdr: float) -> pl.Expr:
    return ~pl.col("is_decoy") & (pl.col("q_value") <= fdr)


def is_shown(fdr: float) -> pl.Expr:
    """Whether a PSM is accepted or, among too few for any to reach `fdr`, the best of its spectrum."""
    return pl.col("accepted") | _is_best_of_few(fdr)


def _is_best_of_few(fdr: float) -> pl.Expr:
    is_first = pl.col("rank") == 1
    return is_first & ((is_first & ~pl.col("is_decoy")).sum() * fdr < 1)


def proteoform_table(
    best: pl.DataFrame,
    psms: pl.DataFrame,
    proteome: Proteome,
    unimod: Unimod,
    declared: Declared,
    fdr: float,
    keep_all: bool,
) -> pl.DataFrame:
    """`best` has the best PSM of every `proteoform`, with the proteoform's q-value."""
    score = pl.col("score")
    members = (
        psms.with_columns(is_best_of_few=_is_best_of_few(fdr))
        .filter(pl.col("accepted") | pl.col("is_best_of_few") | (score == score.max().over("proteoform")))
        .sort("score", descending=True, maintain_order=True)
        .group_by("proteoform")
        .agg(
            spectra=pl.len(),
            spectrum_ids=pl.format("{}:{}", "run", "spectrum_id").str.join(";"),
            is_best_of_few=pl.col("is_best_of_few").any(),
        )
    )
    rows = (
        best.with_columns(outscores_decoys=score > score.filter("is_decoy").max().fill_null(-np.inf))
        .join(members, on="proteoform")
        .filter(pl.col("accepted") | keep_all | pl.col("is_best_of_few"))
        .sort("score", "peptidoform", descending=[True, False])
    )
    homes = _homes(rows["peptide"].unique().to_list(), proteome)
    described = [
        _described(row, homes[row["peptide"], row["is_decoy"]], unimod, declared, fdr)
        for row in rows.iter_rows(named=True)
    ]
    is_measured = (pl.col("is_wide") == 0) & (pl.col("charge") > 0)
    return rows.with_columns(
        *pl.DataFrame(described, _DESCRIBED, orient="row"),
        is_validated=is_validated(fdr),
        observed_mass=pl.when(is_measured).then((pl.col("precursor_mz") - PROTON) * pl.col("charge")),
    ).select(PROTEOFORM_COLUMNS)


def _homes(sequences: list[str], proteome: Proteome) -> dict[tuple[str, bool], list[_Home]]:
    """By sequence, and by whether they are in decoys."""
    homes: dict[tuple[str, bool], list[_Home]] = {}
    for number, entry, start in zip(*find_occurrences(sequences, proteome), strict=True):
        is_decoy, target = divmod(int(entry), len(proteome.names))
        description, (first, end) = proteome.descriptions[target], proteome.offsets[entry : entry + 2]
        gene = re.search(r"\bGN=(\S+)", description)
        codes = proteome.text[first + start :][: len(sequences[number])]
        homes.setdefault((sequences[number], bool(is_decoy)), []).append(
            _Home(
                proteome.name_of(entry),
                "" if is_decoy else description,
                gene[1] if gene else re.sub(r"-\d+(?=\|)", "", proteome.names[target]),  # isoforms are one
                int(start),
                int(end - first - 1),
                "".join(RESIDUES[code] for code in codes),
            )
        )
    return homes


def _described(
    row: Mapping[str, Any], homes: list[_Home], unimod: Unimod, declared: Declared, fdr: float
) -> tuple[object, ...]:
    """The columns of _DESCRIBED."""
    residues = row["peptide"]
    home = next((one for one in homes if one.residues == residues), homes[0])
    fixed = {(entry.tag, site.residue) for entry, site in declared.fixed}
    names = {entry.tag: entry.name for entry, _ in declared.named}
    spans = [
        span
        for span in spans_of(row["peptidoform"])
        if (span.tag, residues[max(span.first - 1, 0) : span.last]) not in fixed
    ]

    def place(span: Span) -> str:
        ends = (f"{residues[site - 1]}{home.start + site}" for site in dict.fromkeys(span[:2]))
        return "-".join(ends) if span.last else "N-term"

    unnamed = [span for span in spans if _MASS.fullmatch(names.get(span.tag, span.tag))]
    is_name_unsure = (row["modification_q_value"] or 0) > fdr or bool(row["modification_alternatives"])
    rivals = set(_NOT_RESIDUES.sub("", row["tied_with"] or residues).split("|"))
    # Residues more or fewer may explain an unnamed shift that reaches a truncated end.
    is_end_unsure = any(
        (span.first <= 1 and home.start > 1)
        or (span.last == len(residues) and home.start + span.last < home.protein_length)
        for span in unnamed
    )
    ambiguity = Ambiguity(
        localisation=any(_is_unplaced(span, row["site_probabilities"]) for span in spans),
        identity=bool(unnamed) or is_name_unsure,
        sequence=len(rivals | {one.residues for one in homes}) > 1 or is_end_unsure,
        gene=len({one.gene for one in homes}) > 1,
    )
    return (
        *(home.protein, home.description, home.start + 1, home.start + len(residues)),
        ";".join(f"{place(span)}[{names.get(span.tag, span.tag)}]" for span in spans) or None,
        float(parse_own(row["peptidoform"], unimod).mass),
        ambiguity.level,
    )


def _is_unplaced(span: Span, site_probabilities: str | None) -> bool:
    chances = probabilities_in(span, site_probabilities).values()
    return span.first < span.last or max(chances, default=1) < LOCALISED
