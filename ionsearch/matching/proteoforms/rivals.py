"""From a spectrum's stretches to the best explanation of each of its few likeliest proteins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Records
from ionsearch.matching.proteoforms.alignment import EXPLANATION, Context, Lattice, align
from ionsearch.matching.proteoforms.proposals import SHIFT_PRECISION, Options, Scope, propose
from ionsearch.matching.proteoforms.table import UNEXPECTED_SLOTS
from ionsearch.matching.scoring.known_shifts import Role

# All of these are guesses.
KEPT_PROTEINS = 3
HOPELESS_GAP = 25.0  # behind the best stretch; the runner-up is explained all the same
PAIRED_STRETCHES, PAIRED_SCORE = 2, 5.0  # the best ones are tried with two shifts, if they have this much
KEPT_RIVALS = 24
TRUST = 0.7  # in the evidence between rivals, since deconvolution's errors come in runs


class Explained(NamedTuple):
    best: Records  # one explanation, with no decoy modification
    doubt: float  # log odds that its unexpected shifts are not as named
    first_doubt: float  # the same for the winner, if decoy modifications compete
    is_decoy_first: bool


def explain(
    stretches: Records, targets: Records, scope: Scope, options: Options, context: Context, lattice: Lattice
) -> Iterator[Explained]:
    """`stretches` are those of one spectrum."""
    stretches = stretches[np.argsort(-stretches["score"], kind="stable")]
    stretches = stretches[np.isfinite(stretches["score"])]
    parts, proteins = [], set[int]()
    for rank, stretch in enumerate(stretches):
        is_hopeless = stretch["score"] < stretches["score"][0] - HOPELESS_GAP
        if not is_hopeless or (len(proteins) < 2 and stretch["protein"] not in proteins):
            has_pairs = rank < PAIRED_STRETCHES and stretch["score"] > PAIRED_SCORE
            own = scope if has_pairs else min(scope, Scope.ONE_SHIFT)
            parts.append(propose(stretch, targets, int(own), options, context))
            proteins.add(stretch["protein"])
    every = np.concatenate([np.zeros(0, EXPLANATION), *parts], dtype=EXPLANATION)
    align(every, lattice, context, False)
    every = every[np.argsort(-every["score"], kind="stable")]
    every = every[np.isfinite(every["score"])]
    is_real = ~_has_decoy(every, context)
    for protein in list(dict.fromkeys(every["protein"][is_real].tolist()))[:KEPT_PROTEINS]:
        is_own = every["protein"] == protein
        rivals = every[is_own & (np.cumsum(is_own & is_real) <= KEPT_RIVALS)]
        align(rivals, lattice, context, True)
        yield _choose(rivals[np.argsort(-rivals["score"], kind="stable")], context)


def _has_decoy(explanations: Records, context: Context) -> np.ndarray:
    return (context.groups.records["is_decoy"][explanations["group"]] & (explanations["count"] > 0)).any(
        axis=1
    )


def _choose(rivals: Records, context: Context) -> Explained:
    is_decoy, odds = _has_decoy(rivals, context), TRUST * rivals["score"]
    counts, groups = rivals["count"][:, :UNEXPECTED_SLOTS], rivals["group"][:, :UNEXPECTED_SLOTS]
    masses = np.sort(rivals["mass"][:, :UNEXPECTED_SLOTS] * counts, axis=1)
    unnamed = ((context.groups.records["role"][groups] == Role.FREE) * counts).sum(axis=1)

    def doubt_of(chosen: int) -> float:
        """An unnamed shift claims a mass only, which a name of that mass bears out."""
        width = 2 * SHIFT_PRECISION if unnamed[chosen] else 1e-4
        is_same = (np.abs(masses - masses[chosen]) < width).all(axis=1) & (unnamed <= unnamed[chosen])
        is_same &= counts.sum(axis=1) == counts[chosen].sum()
        others = odds[~is_same & ~is_decoy]  # beside which the worst stands for those that were not kept
        return float(np.logaddexp.reduce(others, initial=odds.min()) - np.logaddexp.reduce(odds[is_same]))

    best = int(np.argmin(is_decoy))
    return Explained(rivals[best : best + 1], doubt_of(best), doubt_of(0), bool(is_decoy[0]))
