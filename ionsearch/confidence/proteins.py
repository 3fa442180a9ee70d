"""Parsimonious protein groups under picked-group FDR (Savitski et al. 2015; The et al. 2022).

`links` has a row for each peptide and each protein that holds it: `peptide_id`, `protein`, `is_decoy`,
the peptide's `score` and `q_value`, and `pair`, the name that a target protein shares with its decoy.
"""

import heapq
from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from ionsearch.confidence.qvalues import q_values


def infer_proteins(links: pl.DataFrame, fdr: float) -> pl.DataFrame:
    """Groups, best first: `members`, `is_decoy`, `score`, and a `q_value` unless the group lost its pick.

    One false peptide can make an absent isoform swallow a present one, an error that no decoy mirrors.
    So the groups are made again from only those peptides that are good enough to carry a protein.
    """
    bar = _lowest_passing_score(links, fdr)
    groups = _ranked_groups(links, np.inf if bar is None else bar)
    stricter = _lowest_passing_score(groups, fdr)
    if bar is None or stricter is None or stricter <= bar:
        return groups
    return _ranked_groups(links, stricter)


def parsimonious(peptides_of: Sequence[Sequence[int]]) -> list[int]:
    """Few sets that hold every peptide, each with one that no other chosen set has. Ties go to the first."""
    waiting = [(-len(peptides), number) for number, peptides in enumerate(peptides_of)]
    heapq.heapify(waiting)
    holders: Counter[int] = Counter()
    greedy = []
    while waiting:
        promised, number = heapq.heappop(waiting)
        new = sum(peptide not in holders for peptide in peptides_of[number])
        if new == -promised:
            greedy.append(number)
            holders.update(peptides_of[number])
        elif new:
            heapq.heappush(waiting, (-new, number))

    needed = []
    for number in reversed(greedy):  # later choices may have covered an earlier one
        if any(holders[peptide] == 1 for peptide in peptides_of[number]):
            needed.append(number)
        else:
            holders.subtract(peptides_of[number])
    return sorted(needed)


def _lowest_passing_score(table: pl.DataFrame, fdr: float) -> float | None:
    return table.select(pl.col("score").filter(pl.col("q_value") <= fdr).min()).item()


def _ranked_groups(links: pl.DataFrame, bar: float) -> pl.DataFrame:
    """Peptides below the bar shape only the groups of proteins that have nothing better."""
    is_strong = pl.col("score") >= bar
    is_explained = is_strong.any().over("protein", "is_decoy")
    is_left = ~pl.col("is_explained").any().over("peptide_id")
    used = links.with_columns(is_explained=is_explained).filter(is_strong | is_left)
    groups = _groups(used).sort("score", "is_decoy", "leader", descending=[True, True, False])
    is_picked = _picked(groups["pairs"].to_list(), groups["is_decoy"].to_list())
    q = np.full(groups.height, np.nan)
    q[is_picked] = q_values(groups["score"].to_numpy()[is_picked], groups["is_decoy"].to_numpy()[is_picked])
    return groups.select("members", "is_decoy", "score", q_value=pl.Series(q, nan_to_null=True))


def _groups(links: pl.DataFrame) -> pl.DataFrame:
    """Proteins with the same peptides are one group. Its score is that of its best unshared peptide."""
    sets = (
        links.group_by("protein", "is_decoy")
        .agg(pl.col("pair").first(), pl.col("peptide_id").sort(), best=pl.col("score").max())
        .sort("best", "pair", "protein", "is_decoy", descending=[True, False, False, False])
        .group_by("peptide_id", maintain_order=True)
        .agg(pl.col("is_decoy").first(), members="protein", pairs="pair", leader=pl.col("protein").first())
    )
    chosen = _needed(sets.with_row_index("group"))
    scores = (
        chosen.select("group", "peptide_id")
        .explode("peptide_id")
        .filter(pl.col("peptide_id").is_unique())
        .join(links.select("peptide_id", "score").unique("peptide_id"), on="peptide_id")
        .group_by("group")
        .agg(pl.col("score").max())
    )
    return chosen.join(scores, on="group")


def _needed(sets: pl.DataFrame) -> pl.DataFrame:
    """Most sets have a peptide that no other has, and so need no weighing."""
    held = sets.select("group", "peptide_id").explode("peptide_id")
    held = held.with_columns(is_sure=pl.col("peptide_id").is_unique()).with_columns(
        pl.col("is_sure").any().over("group")
    )
    rest = held.filter(~pl.col("is_sure").any().over("peptide_id"))
    rest = rest.group_by("group", maintain_order=True).agg("peptide_id")
    weighed = rest["group"].gather(parsimonious(rest["peptide_id"].to_list()))
    return sets.filter(pl.col("group").is_in(pl.concat([held.filter("is_sure")["group"], weighed]).implode()))


def _picked(pairs_of: list[list[str]], is_decoy: list[bool]) -> np.ndarray:
    """From the best group down, one loses if the twin of any of its proteins has been picked."""
    taken: tuple[set[str], set[str]] = set(), set()
    is_picked = np.zeros(len(is_decoy), bool)
    for number, (pairs, side) in enumerate(zip(pairs_of, is_decoy, strict=True)):
        if taken[not side].isdisjoint(pairs):
            is_picked[number] = True
            taken[side].update(pairs)
    return is_picked
