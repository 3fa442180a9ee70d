"""Tell from a search's PSMs what looks wrong with its settings or its runs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.unimod import Rule
from ionsearch.matching.schema import Searched
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.protein_envelopes import protein_share

# All of these are guesses.
FEWEST_SPECTRA, FEWEST_PEPTIDES, FEWEST_HOLDERS = 100, 50, 5  # to judge from
LOW_YIELD = 0.1  # of spectra
POOR_RUN = 0.25  # of the median run's yield
MANY_SUBSTITUTIONS, MANY_TRUNCATIONS, FREQUENT_MODIFICATION = 0.1, 0.25, 0.1  # of peptidoforms
MOSTLY_MISSING = 0.4  # of the peptides that should carry a fixed modification
RARE_CYSTEINE = 0.015  # of peptides; a tenth or more of most digests hold one
MANY_OXONIUM, FEWEST_OXONIUM = 0.05, 10  # a share of a run's spectra, and a number of them
MANY_PROTEINS = 0.25  # of a run's spectra

_USED = ("run", "peptide", "peptidoform", "match_type", "modification", "modification_residue", "is_sure")


class Assumed(NamedTuple):
    """What the search took the sample to be."""

    fixed: Sequence[Rule]
    enzyme: str
    is_semi_specific: bool
    is_labelled: bool
    enriched: str = ""  # a modification that is already reported as frequent


def diagnose(psms: pl.DataFrame, spectra: Mapping[str, int], assumed: Assumed) -> Iterator[str]:
    """Notices. `spectra` has the size of each run."""
    # Numbers stand for most columns, as a million rows of text would be much to copy.
    first = psms.select("run", "accepted", "rank", "is_sure", form=pl.col("peptidoform").hash())
    first = first.with_row_index().filter("accepted", rank=1)
    if "stricttrypsin" in assumed.enzyme.lower():
        yield "Strict trypsin does not cut before P here. MSFragger's stricttrypsin does, and is our trypsin."
    yield from _of_yield(first, spectra)
    forms = first.sort("is_sure", descending=True, maintain_order=True)
    forms = psms.select(_USED)[forms.filter(pl.col("form").is_first_distinct())["index"]]
    for rule in assumed.fixed:
        yield from _of_fixed(forms, rule, assumed)
    if forms.height >= FEWEST_PEPTIDES:
        yield from _of_changes(forms, assumed)


def unsought_label(shown: str | None, fixed: Sequence[Rule]) -> Iterator[str]:
    """A notice if the label whose reporter ions are `shown` is not among the fixed modifications."""
    if shown and all(modification.name != LABELS[shown].modification for modification, _ in fixed):
        yield f"The spectra show the reporter ions of {shown}; if so, search with --label {shown}."


def unsought_glycans(runs: Mapping[str, Searched]) -> Iterator[str]:
    """A notice for a search without glycans, if some run is rich in them."""
    rich = {
        name: share
        for name, run in runs.items()
        if (share := run.facts.get("oxonium_share", 0)) >= MANY_OXONIUM
        and share * run.spectra >= FEWEST_OXONIUM
    }
    if rich:
        richest = max(rich, key=rich.__getitem__)
        others = f", as do many in {len(rich) - 1} more of the runs" * (len(rich) > 1)
        yield (
            f"{rich[richest]:.0%} of the spectra of {richest} show the oxonium ions of glycans{others}. "
            "To identify glycopeptides, search with --glycans n, o or n,o."
        )


def unsought_proteins(name: str, sample: SpectrumBatch | None, size: int, overcharged: int) -> Iterator[str]:
    """A notice for a search of peptides. `overcharged` spectra were skipped, and are not in `size`."""
    proteins = overcharged + (size * protein_share(sample) if sample else 0)
    if proteins > MANY_PROTEINS * (size + overcharged):
        yield (
            f"{proteins / (size + overcharged):.0%} of the spectra of {name} have the charges or masses of "
            "intact proteins. To identify those, search with --top-down."
        )


def _of_yield(first: pl.DataFrame, spectra: Mapping[str, int]) -> Iterator[str]:
    total = sum(spectra.values())
    if total >= FEWEST_SPECTRA and first.height < LOW_YIELD * total:
        yield (
            f"Only {first.height / total:.1%} of the spectra were identified. Check that the FASTA is of the "
            "right species, and that the label, enzyme and fixed modifications are those of the sample."
        )
    found = dict(first["run"].value_counts().iter_rows())
    shares = {run: found.get(run, 0) / size for run, size in spectra.items() if size >= FEWEST_SPECTRA}
    usual = np.median([*shares.values()] or 0)
    if poor := [run for run, share in shares.items() if share < POOR_RUN * usual]:
        more = f" and {len(poor) - 5} more" * (len(poor) > 5)
        yield f"Far fewer spectra than the usual {usual:.0%} were identified in {', '.join(poor[:5])}{more}."


def _of_fixed(forms: pl.DataFrame, rule: Rule, assumed: Assumed) -> Iterator[str]:
    (modification, site), text = rule, pl.col("peptidoform")
    tag = re.escape(f"[{modification.tag}]" + "-" * site.position.at_n_term)
    mark = rf"{site.residue}(\[[^\]]*\])?{tag}"  # an isotope label comes first
    holders = forms.filter(pl.col("peptide").str.contains(site.residue, literal=True))
    lacking = holders.filter(~text.str.contains(mark)).height
    if site.residue == "C":
        cure = "if cysteines were not alkylated, use --fixed-mod none"
    else:
        cure = "check --label" if assumed.is_labelled else "check --fixed-mod"
    if lacking >= FEWEST_HOLDERS and lacking > MOSTLY_MISSING * holders.height:
        yield (
            f"The fixed {modification.name}@{site} is missing or replaced in {lacking:,} of the "
            f"{holders.height:,} peptidoforms that should carry it; {cure}."
        )
    elif site.residue == "C" and holders.height < RARE_CYSTEINE * forms.height - FEWEST_HOLDERS / 2:
        few = f"Only {holders.height}" if holders.height else "None"
        yield f"{few} of {forms.height:,} peptidoforms hold cysteine; {cure}."


def _of_changes(forms: pl.DataFrame, assumed: Assumed) -> Iterator[str]:
    sure = forms.filter("is_sure")
    kinds = {kind: count / forms.height for kind, count in sure["match_type"].value_counts().iter_rows()}
    if kinds.get("substitution", 0) > MANY_SUBSTITUTIONS:
        yield (
            f"{kinds['substitution']:.0%} of the peptidoforms have a substitution; "
            "the FASTA may be of a related species."
        )
    if kinds.get("semi", 0) > MANY_TRUNCATIONS and not assumed.is_semi_specific:
        yield f"{kinds['semi']:.0%} of peptidoforms are truncated; check --enzyme, or use --semi-specific."
    counts = sure.filter(match_type="modified").group_by("modification", "modification_residue").len()
    for name, residue, count in counts.sort("len", "modification", descending=True).head(2).iter_rows():
        if count > FREQUENT_MODIFICATION * forms.height and name != assumed.enriched:
            yield (
                f"{count / forms.height:.0%} of the peptidoforms carry {name}@{residue}; "
                "a search that declares it with --variable-mod or --fixed-mod may find more."
            )
