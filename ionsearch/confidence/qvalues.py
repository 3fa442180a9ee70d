"""Target-decoy competition and q-values. Higher scores are better throughout."""

import numpy as np
from numpy.typing import NDArray

from ionsearch.core.arrays import Bools, Doubles, Int64s

BEYOND_LUCK = 15  # targets above every decoy; noise gives so many once in 30,000 times
SMALLEST_GROUP = 100  # targets; with fewer, no q-value can reach 1%


def best_of_each(group: np.ndarray, score: NDArray[np.floating], tiebreak: np.ndarray) -> Int64s:
    """The index of each group's winner, in the order of the groups.

    A tie goes to the highest `tiebreak`. So that targets gain nothing from ties, pass something
    blind to the label, such as a hash of the peptide, or pass `is_decoy`.
    """
    if len(group) == 0:
        return np.empty(0, np.int64)
    order = np.argsort(group, kind="stable")
    grouped = group[order]
    opens = np.r_[True, grouped[1:] != grouped[:-1]]
    member_of = np.cumsum(opens) - 1
    ranked = _nan_last(score)[order]
    is_best = ranked == np.maximum.reduceat(ranked, np.flatnonzero(opens))[member_of]
    best, member_of = order[is_best], member_of[is_best]
    if len(best) == member_of[-1] + 1:  # no ties
        return best
    best = best[np.lexsort((-best, tiebreak[best], member_of))]
    return best[np.r_[member_of[1:] != member_of[:-1], True]]


def q_values(score: NDArray[np.floating], is_decoy: Bools, unseen: int = 1) -> Doubles:
    """The lowest (decoys + unseen) / targets of any threshold that admits each entry, at most 1."""
    levels, level = np.unique(-_nan_last(score), return_inverse=True)  # equal scores pass together
    decoys = np.cumsum(np.bincount(level[is_decoy], minlength=len(levels)))
    targets = np.cumsum(np.bincount(level[~is_decoy], minlength=len(levels)))
    fdr = np.minimum((decoys + unseen) / np.maximum(targets, 1), 1.0)
    return np.minimum.accumulate(fdr[::-1])[::-1][level]


def too_few(q: Doubles, score: NDArray[np.floating], is_decoy: Bools, fdr: float) -> bool:
    """Whether nothing can reach `fdr` for lack of entries: of any targets, or of true ones in noise."""
    if 1 / max(int(np.count_nonzero(~is_decoy)), 1) > fdr:
        return True
    return bool(q.min() > fdr and _outscores_decoys(score, is_decoy).sum() >= BEYOND_LUCK)


def accepted(q: Doubles, score: NDArray[np.floating], is_decoy: Bools, fdr: float) -> Bools:
    """The targets that pass `fdr` or, where there are `too_few`, those that outscore every decoy."""
    return _outscores_decoys(score, is_decoy) if too_few(q, score, is_decoy, fdr) else ~is_decoy & (q <= fdr)


def _outscores_decoys(score: NDArray[np.floating], is_decoy: Bools) -> Bools:
    return score > _nan_last(score)[is_decoy].max(initial=-np.inf)


def group_q_values(
    score: NDArray[np.floating], is_decoy: Bools, group: np.ndarray, smallest: int = SMALLEST_GROUP
) -> Doubles:
    """q-values within each group. Groups of under `smallest` targets share one pool.

    A pool that is itself too small takes in the next smallest group, but never the largest:
    there its errors would be hidden again.
    """
    names, group = np.unique(group, return_inverse=True)
    targets = np.bincount(group[~is_decoy], minlength=len(names))
    pooled = targets < smallest
    large = np.flatnonzero(~pooled)
    if pooled.any() and targets[pooled].sum() < smallest and len(large) > 1:
        pooled[large[np.argmin(targets[large])]] = True
    pool = np.where(pooled[group], -1, group)
    q = np.empty(len(score))
    for code in np.unique(pool):
        members = pool == code
        q[members] = q_values(score[members], is_decoy[members])
    return q


def _nan_last(score: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.where(np.isnan(score), -np.inf, score)
