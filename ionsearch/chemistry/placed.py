"""Which modifications a column of peptidoforms holds, and where."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.unimod import Rule

UNNAMED_GAP = 0.01  # daltons between unnamed shifts that are listed apart; a guess, as 5 ppm of 2,000 Da

_TAG = r"\[((?:[^][]|\[[^][]*\])+)\]"
_UNPLACED = re.compile(rf"^(?:\{{[^}}]*\}}|(?:{_TAG})+\?)+")
_STRETCH = re.compile(rf"([^[]*){_TAG}")
_TAG_TYPES = {"peptidoform": pl.String, "peptide_site": pl.Int64, "residue": pl.String, "tag": pl.String}


class Declared(NamedTuple):
    """What the user told a search. Another engine's results do not say, and leave this empty."""

    fixed: Sequence[Rule] = ()
    named: Sequence[Rule] = ()  # the variable modifications, and the user's own


def is_sure(fdr: float) -> pl.Expr:
    """Whether a PSM's modifications count as found. With no `modification_q_value`, nothing is in doubt."""
    return (pl.col("modification_q_value") <= fdr).fill_null(True)


def placed_tags(peptidoforms: pl.Series, declared: Declared) -> pl.DataFrame:
    """A row for each placed modification but the fixed ones."""
    modified = peptidoforms.filter(peptidoforms.str.contains("[", literal=True))
    tags = pl.DataFrame([tag for form in modified for tag in _tags_of(form)], _TAG_TYPES, orient="row")
    for modification, site in declared.fixed:
        place = site.residue or ("N-term" if site.position.at_n_term else "C-term")
        tags = tags.filter((pl.col("tag") != modification.tag) | (pl.col("residue") != place))
    return tags.with_columns(pl.col("tag").replace({entry.tag: entry.name for entry, _ in declared.named}))


def _tags_of(peptidoform: str) -> Iterator[tuple[str, int, str, str]]:
    site, residue = 0, "N-term"
    for before, tag in _STRETCH.findall(_UNPLACED.sub("", peptidoform)):
        if residues := before.strip("-"):
            site, residue = site + len(residues), residues[-1]
        yield peptidoform, site, "C-term" if site and before.endswith("-") else residue, tag
