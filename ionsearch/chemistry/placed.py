"""Which modifications a column of peptidoforms holds, and where."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.glycans import TAG_PREFIX
from ionsearch.chemistry.labels import NITROGEN_PREFIX
from ionsearch.chemistry.ranges import SITE_SOURCES, at_likeliest_sites
from ionsearch.chemistry.unimod import LETTER_OF, Position, Rule, Site, Unimod

# What `is_sure` and `is_unexpected_site` read. Older results and other engines' lack some of these.
DOUBT_COLUMNS: dict[str, type[pl.DataType]] = {
    "modification_site": pl.Int64,
    "second_modification": pl.String,
    "modification_q_value": pl.Float64,
    "glycan_q_value": pl.Float64,
}
CLAIM_Q_VALUES = pl.col("^(modification|glycan)_q_value$")  # whichever of the two a table has
IS_GLYCAN_TAG = pl.col("tag").str.starts_with(TAG_PREFIX)

_TAG = r"\[((?:[^][]|\[[^][]*\])+)\]"
_UNPLACED = re.compile(rf"^(?:\{{[^}}]*\}}|(?:{_TAG})+\?)+")
_STRETCH = re.compile(rf"([^[]*){_TAG}")
_MASS = re.compile(r"[+-]\d+\.\d+")
_CODE_OF = {letter: code.title() for code, letter in LETTER_OF.items()}
_TAG_TYPES = {"peptidoform": pl.String, "peptide_site": pl.Int64, "residue": pl.String, "tag": pl.String}


class Declared(NamedTuple):
    """What the user told a search. Another engine's results do not say, and leave this empty."""

    fixed: Sequence[Rule] = ()
    named: Sequence[Rule] = ()  # the variable modifications, and the user's own
    labels: Sequence[Rule] = ()  # each is fixed in one channel of an isotope label
    of_protein_ends: Sequence[Rule] = ()  # all rules of Unimod's entries that have one for a protein's end


class Second(NamedTuple):
    """A `second_modification`, in the columns that psms.tsv has for the first."""

    match_type: str
    modification: str | None
    modification_mass: float | None
    modification_site: int | None
    modification_residue: str | None


def second_of(peptide: str, peptidoform: str, second_modification: str, unimod: Unimod) -> Second:
    """Read the likes of Methyl@5, Cation:Na and +12.3456@0."""
    label, _, place = second_modification.partition("@")
    name, site = None if _MASS.fullmatch(label) else label, int(place) if place else None
    entry = unimod.get(label)
    narrowed = dict.fromkeys(SITE_SOURCES) | {"peptidoform": peptidoform, "modification_site": site}
    # A user's own name is spelled as its mass, which is all that `combine` knows of it.
    residue, tag = next(
        (
            (residue, tag)
            for _, at, residue, tag in _tags_of(at_likeliest_sites(narrowed))
            if at == site and (tag == label or _MASS.fullmatch(tag))
        ),
        (None if site is None else peptide[site - 1] if site else "N-term", label),
    )
    if not name:
        return Second("unnamed", None, float(label), site, residue)
    mass = entry.mass if entry else float(tag) if _MASS.fullmatch(tag) else None
    is_substitution = entry and entry.is_substitution
    kind = "unlocalised" if site is None else "substitution" if is_substitution else "modified"
    return Second(kind, name, mass, site, residue)


def is_sure(fdr: float) -> pl.Expr:
    """Whether a PSM's modifications and glycans count as found. One with no q-value is not in doubt."""
    return (pl.max_horizontal(CLAIM_Q_VALUES) <= fdr).fill_null(True)


def is_unexpected_site() -> pl.Expr:
    """For PSMs joined with their `placed_tags`: whether an unexpected modification or glycan is there."""
    site, second = pl.col("peptide_site"), pl.col("second_modification").str.extract(r"@(\d+)$")
    return (
        site.eq_missing(pl.col("modification_site")) | site.eq_missing(second.cast(pl.Int64)) | IS_GLYCAN_TAG
    )


def placed_tags(peptidoforms: pl.Series, declared: Declared) -> pl.DataFrame:
    """A row for each placed modification but the fixed ones, the labels and those in a range."""
    modified = peptidoforms.filter(peptidoforms.str.contains("[", literal=True))
    tags = pl.DataFrame([tag for form in modified for tag in _tags_of(form)], _TAG_TYPES, orient="row")
    for modification, site in (*declared.fixed, *declared.labels):
        place = site.residue or ("N-term" if site.position.at_n_term else "C-term")
        is_its_own = pl.col("residue") == place
        is_label = modification.is_isotope_label or Rule(modification, site) in declared.labels
        if is_label and (code := _CODE_OF.get(place)):  # a residue that is substituted in brings its label
            is_its_own |= pl.col("tag").str.ends_with(f"->{code}").any().over("peptidoform", "peptide_site")
        tags = tags.filter((pl.col("tag") != modification.tag) | ~is_its_own)
    return tags.with_columns(pl.col("tag").replace({entry.tag: entry.name for entry, _ in declared.named}))


def needed_protein_ends(peptidoforms: pl.DataFrame, declared: Declared) -> pl.DataFrame:
    """Whether each `peptidoform`, with its `sequence`, `needs_start` or `needs_end` of a protein."""
    tags = placed_tags(peptidoforms["peptidoform"], Declared()).join(peptidoforms, on="peptidoform")
    site, residue, sequence = pl.col("peptide_site"), pl.col("residue"), pl.col("sequence")
    ends = {
        "needs_start": (Position.PROTEIN_N_TERM, site <= 1, sequence.str.head(1)),
        "needs_end": (Position.PROTEIN_C_TERM, site == sequence.str.len_bytes(), sequence.str.tail(1)),
    }
    for name, (end, is_there, letter) in ends.items():
        tags = tags.with_columns(letter=pl.when(is_there).then(letter))
        kinds = tags.select("letter", "tag", is_on_residue=residue.str.len_bytes() == 1).rows()
        bound = {
            one for one in set(kinds) if one[0] and _is_bound(Site(one[0], end), one[1], one[2], declared)
        }
        tags = tags.with_columns(pl.Series(name, [one in bound for one in kinds], pl.Boolean))
    return tags.group_by("peptidoform").agg(pl.col(*ends).any())


def _is_bound(end: Site, tag: str, is_on_residue: bool, declared: Declared) -> bool:
    """Whether the tag, on that end of a peptide, makes it the end of a protein. The user's rules come first.

    Unimod lets any N-terminus be acetylated, but a protein's own is so much likelier that it is meant.
    """
    side_chain = end.residue, Position.ANYWHERE

    def sites(rules: Sequence[Rule]) -> list[Site]:
        own = (site for entry, site in rules if entry.tag == tag)
        return [site for site in own if site.covers(end) or (is_on_residue and site[:2] == side_chain)]

    fitting = sites([*declared.fixed, *declared.labels, *declared.named]) or sites(declared.of_protein_ends)
    bound = [site for site in fitting if site.position == end.position]
    return bool(bound) and (
        len(bound) == len(fitting)
        or (
            any(site.common for site in bound) and all(site.position != Position.ANYWHERE for site in fitting)
        )
    )


def _tags_of(peptidoform: str) -> Iterator[tuple[str, int, str, str]]:
    site, residue = 0, "N-term"
    for before, tag in _STRETCH.findall(_UNPLACED.sub("", peptidoform.removeprefix(NITROGEN_PREFIX))):
        if residues := before.replace("(", "").strip("-)"):
            site, residue = site + len(residues), residues[-1]
        if before.endswith(")"):  # a range is no site
            continue
        yield peptidoform, site, "C-term" if site and before.endswith("-") else residue, tag
