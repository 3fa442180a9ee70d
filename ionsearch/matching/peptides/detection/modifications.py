"""What most cysteines carry, and what a sample was enriched for."""

import re
from collections import Counter

import polars as pl

from ionsearch.chemistry.unimod import Site, Unimod
from ionsearch.matching.peptides.detection.evidence import Finding, distinct
from ionsearch.settings.declarations import NONE

# All are guesses.
FEWEST_CYSTEINES, CLEAR_SHARE = 5, 0.7  # peptidoforms that hold one, and the share of them that agree
FEWEST_ENRICHED, ENRICHED_SHARE = 10, 0.07  # of the peptidoforms that are plain or have a named modification

_TAG_OR_CYSTEINE = re.compile(r"\[[^\]]*\]|\{[^}]*\}|(C)(?:\[([^\]]*)\])?")
_NOT_ENRICHED = {"Artefact", "Chemical derivative", "Isotopic label"}  # what handling the sample brings


def read_alkylation(psms: pl.DataFrame, unimod: Unimod) -> Finding | None:
    """The fixed modification of cysteine, or NONE; None if too few peptides hold one."""
    holders = distinct(psms.filter(pl.col("peptide").str.contains("C")))["peptidoform"]
    if len(holders) < FEWEST_CYSTEINES:
        return None
    [(state, count)] = Counter(map(_cysteine_state, holders)).most_common(1)
    reagent = unimod.get(state)
    if state == NONE:
        value, words = NONE, "carry nothing on it"
    elif reagent and reagent.sites_covering(Site("C")):
        value, words = f"{reagent.name}@C", f"carry {reagent.name}"
    else:
        return Finding(None, f"most of the {len(holders):,} peptidoforms with cysteine carry no one reagent")
    evidence = f"{count:,} of the {len(holders):,} peptidoforms with cysteine {words}"
    return Finding(value if count >= max(FEWEST_CYSTEINES, CLEAR_SHARE * len(holders)) else None, evidence)


def _cysteine_state(peptidoform: str) -> str:
    """Empty if its cysteines differ. Those of a disulfide were not alkylated."""
    tags = {tag for is_cysteine, tag in _TAG_OR_CYSTEINE.findall(peptidoform) if is_cysteine}
    states = {NONE if tag in ("", "Dehydro") else tag for tag in tags}
    return states.pop() if len(states) == 1 else ""


def read_enrichment(psms: pl.DataFrame, unimod: Unimod) -> Finding | None:
    """The commonest unexpected modification that a cell can make, if it is far commoner than in a lysate."""
    forms = distinct(psms.filter(~pl.col("match_type").is_in(["unnamed", "substitution"])))
    named = forms.filter(pl.col("match_type").is_in(["modified", "unlocalised"])).drop_nulls("modification")
    residues: dict[str, list[str | None]] = {}
    for name, residue in named.select("modification", "modification_residue").iter_rows():
        classes = {site.classification for site in unimod[name].sites if residue in (site.residue, None)}
        if classes - _NOT_ENRICHED:
            residues.setdefault(name, []).append(residue)
    name = max(sorted(residues), key=lambda name: len(residues[name]), default="")
    if (count := len(residues.get(name, ()))) < max(FEWEST_ENRICHED, ENRICHED_SHARE * forms.height):
        return None
    return Finding(name, f"{count:,} of {forms.height:,} peptidoforms carry it")
