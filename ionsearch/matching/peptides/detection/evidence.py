"""The PSMs that detection goes by, and what it makes of them.

Nothing here knows a target from a decoy, so no choice of settings can favour either.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import polars as pl

from ionsearch.matching.peptides.handover import Handover
from ionsearch.matching.peptides.space import Chemistry

# In seven public runs, from HCD to ion-trap ETD, 0 to 11% of the winners above this are decoys.
SURE_SCORE = 30.0
SURE_COVERAGE = 0.6  # a tryptic search of nontryptic spectra has 33 credible peptides without it, and 3 with
# The rest are guesses.
FEWEST_PEPTIDES = 15  # to judge a digest by
CREDIBLE_SHARE, FEWEST_SHARING = 0.25, 5  # of the peptides; and peptides with the same modification
FEWEST_GAINED, LEAST_GAIN, GAINED_PER_LOST = 10, 0.03, 3
NAMES_LISTED = 5

IS_UNSHIFTED = pl.col("match_type").is_in(["exact", "isotope"])


class Finding(NamedTuple):
    value: str | None  # as its flag takes it; None if the evidence is unclear
    evidence: str


def sure_psms(candidates: pl.DataFrame, chemistry: Chemistry) -> pl.DataFrame:
    """The winners with a high initial score and most of their ladder, with the columns of psms.tsv."""
    is_sure = (pl.col("fixed_score") >= SURE_SCORE) & (pl.col("coverage") >= SURE_COVERAGE)
    winners = candidates.filter("is_subtracted", is_sure).drop("is_decoy")
    return Handover.of(chemistry).describe(winners)


def distinct(psms: pl.DataFrame) -> pl.DataFrame:
    """Each peptidoform once, so that no abundant one decides alone."""
    return psms.unique("peptidoform", keep="first", maintain_order=True)


def credible(psms: pl.DataFrame) -> pl.DataFrame:
    """An open search fits some peptide to any good spectrum, but mostly by a shift that no other shares."""
    is_shared = pl.col("peptide").n_unique().over("modification") >= FEWEST_SHARING
    return psms.filter(IS_UNSHIFTED | (is_shared & (pl.col("match_type") == "modified")))


def is_poor(psms: pl.DataFrame) -> bool:
    """Whether the search found too little to show that its settings fit."""
    needed = max(FEWEST_PEPTIDES, CREDIBLE_SHARE * psms["peptide"].n_unique())
    return credible(psms)["peptide"].n_unique() < needed


def best_trial(usual: str, others: Iterable[str], identified: Callable[[str], set[int]]) -> Finding | None:
    """Each of `others` in turn displaces the best so far if it identifies clearly more spectra."""
    best, first = usual, identified(usual)
    found = first
    for other in others:
        own = identified(other)
        needed = max(FEWEST_GAINED, LEAST_GAIN * len(found), GAINED_PER_LOST * len(found - own))
        if len(own - found) >= needed:
            best, found = other, own
    evidence = f"a trial search identifies {len(found):,} spectra with it and {len(first):,} without"
    return None if best == usual else Finding(best, evidence)


def by_run(psms: pl.DataFrame, read: Callable[[pl.DataFrame], Finding | None]) -> dict[str, str]:
    """The value of each run whose own evidence is clear."""
    findings = {own["run"][0]: read(own) for own in psms.partition_by("run")}
    return {run: found.value for run, found in findings.items() if found and found.value}


def disagreement(values: Mapping[str, str]) -> str | None:
    """Which runs have which value, the rarest first, unless all have the same."""
    runs = defaultdict(list)
    for run, value in sorted(values.items()):
        runs[value].append(run)
    rarest_first = sorted(runs, key=lambda value: len(runs[value]))
    return (
        "; ".join(f"{value} in {_listed(runs[value])}" for value in rarest_first) if len(runs) > 1 else None
    )


def _listed(names: list[str]) -> str:
    more = len(names) - NAMES_LISTED
    return ", ".join(names[:NAMES_LISTED]) + f" and {more:,} more" * (more > 0)
