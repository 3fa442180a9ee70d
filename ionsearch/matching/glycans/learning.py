"""Learn how often a study's glycopeptides have each adduct, isotope error, sugar, or an unlisted glycan."""

from collections.abc import Sequence

import numpy as np

from ionsearch.chemistry.glycans import Glycan
from ionsearch.core.arrays import Doubles, Int64s, Records
from ionsearch.matching.glycans.compositions import log_posteriors, unlisted_posteriors
from ionsearch.matching.glycans.describe import Found
from ionsearch.matching.glycans.table import GlycanTable

# All are guesses.
ROUNDS = 8
PRIOR_WEIGHT = 30.0  # the priors count as so many precursors
CLEAR_SCORE, CLEAR_LADDER = 10.0, 8.0  # the mass of such a peptide is right, even if it is a decoy


def adapted_table(table: GlycanTable, samples: Sequence[Found]) -> GlycanTable:
    """By expectation maximisation. It learns no compositions, so no peptide teaches its own glycan."""
    rivals = [_clear_rivals(found, table) for found in samples]
    if not any(map(len, rivals)):
        return table
    firsts = np.concatenate([np.diff(one["peptide"], prepend=-1) > 0 for one in rivals])
    every, own = np.concatenate(rivals), np.cumsum(firsts) - 1
    loads, is_target = table.loads.copy(), ~table.loads["is_decoy"]
    traits = _traits(table)
    usual = [_shares(trait[is_target], np.exp(loads["prior"][is_target])) for trait in traits]
    mass = np.exp(loads["prior"][is_target]).sum()
    adapted = table._replace(loads=loads)
    for _ in range(ROUNDS):
        odds, unlisted = log_posteriors(every, adapted), unlisted_posteriors(every[firsts], adapted)
        either = np.logaddexp(
            np.logaddexp.reduceat(odds, np.flatnonzero(firsts)), np.logaddexp.reduce(unlisted, axis=1)
        )
        chance = np.exp(odds - either[own])
        groups = np.exp(unlisted - either[:, None]).sum(axis=0) + PRIOR_WEIGHT * table.unlisted_shares
        adapted = adapted._replace(unlisted_shares=groups / (len(either) + PRIOR_WEIGHT))
        for trait, start in zip(traits, usual, strict=True):
            counts = np.bincount(trait[every["load"]], chance, len(start)) + PRIOR_WEIGHT * start
            held = mass * _shares(trait[is_target], np.exp(loads["prior"][is_target]))
            loads["prior"] += np.log(mass * counts[trait] / counts.sum() / held[trait])
    return adapted


def _clear_rivals(found: Found, table: GlycanTable) -> Records:
    """Those of each event's best peptide."""
    is_best = np.diff(found.peptides.event, prepend=-1) > 0
    is_clear = is_best & (found.leaders["score"] > CLEAR_SCORE) & (found.leaders["ladder"] > CLEAR_LADDER)
    return found.rivals[is_clear[found.rivals["peptide"]] & ~table.loads["is_decoy"][found.rivals["load"]]]


def _traits(table: GlycanTable) -> list[Int64s]:
    """Each sorts the loads into a few classes, from 0."""
    loads = table.loads
    sugars = Glycan(*table.counts[loads["total"]].T)
    traits = [
        loads["adduct"],
        loads["isotope"],
        np.minimum(sugars.fuc, 3),
        sugars.neugc > 0,
        sugars.neuac > 0,
    ]
    return [np.unique(trait, return_inverse=True)[1] for trait in traits]


def _shares(trait: Int64s, weights: Doubles) -> Doubles:
    return np.bincount(trait, weights) / weights.sum()
