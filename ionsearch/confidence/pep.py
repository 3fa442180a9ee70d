"""The posterior error probability (PEP): the chance that one PSM, given its score, is wrong.

Wrong targets are as common as decoys at every score, so the PEP is the local odds of a decoy.
Its logarithm is fitted as a falling, gently bending line by penalised logistic regression.
"""

import numpy as np
from numpy.typing import NDArray

from ionsearch.core.arrays import Bools, Doubles

# These are guesses; the tests check on simulated scores that the PEPs which they give are calibrated.
BINS_PER_SPREAD = 200
STIFFNESS = 0.3  # the cost of a bend
FLATNESS = 0.02  # the cost of a slope, which keeps it finite when no target lies among the decoys
LOWEST_PEP = 1e-12


def posterior_error(score: NDArray[np.floating], is_decoy: Bools) -> Doubles:
    """The PEP of each winner of a competition; a decoy gets that of a target with its score."""
    finite = np.isfinite(score)
    pep = np.ones(len(score))
    if (finite & ~is_decoy).any():
        pep[finite] = _finite_pep(score[finite].astype(np.float64), is_decoy[finite])
    pep[score == np.inf] = pep.min(initial=1.0)
    return pep


def pep_q_values(pep: Doubles, is_decoy: Bools) -> Doubles:
    """The mean PEP of the targets whose PEP is as low or lower."""
    levels, level = np.unique(pep, return_inverse=True)
    targets = np.bincount(level[~is_decoy], minlength=len(levels))
    seen = np.cumsum(targets)
    return np.where(seen > 0, np.cumsum(targets * levels) / np.maximum(seen, 1), levels)[level]


def _finite_pep(score: Doubles, is_decoy: Bools) -> Doubles:
    low, high = np.quantile(score, [0.1, 0.9])
    spread = (high - low) / 2.5 or score.std() or 1.0
    height = np.clip((score - np.median(score)) / spread, -50, 50)
    # As for q-values, there is one decoy more than was seen. It stands beside the best one.
    extra = height[is_decoy].max(initial=height.min())
    knots = _knots(height, np.append(height[is_decoy], extra))

    bins, in_bin = np.unique(np.round(np.append(height, extra) * BINS_PER_SPREAD), return_inverse=True)
    decoys = np.bincount(in_bin, weights=np.append(is_decoy, True))
    log_pep = _fit_falling_line(knots, bins / BINS_PER_SPREAD, decoys, np.bincount(in_bin))
    return np.maximum(np.exp(np.interp(height, knots, log_pep)), LOWEST_PEP)


def _knots(height: Doubles, decoy_height: Doubles) -> Doubles:
    """Where the line may bend: at the 4th, 8th, 16th... best decoy, so every piece has evidence."""
    best_first = np.sort(decoy_height)[::-1]
    ranks = 2 ** np.arange(2, 40)
    return np.unique([height.min(), *best_first[ranks[ranks < len(best_first)]], height.max()])


def _fit_falling_line(knots: Doubles, height: Doubles, decoys: np.ndarray, entries: np.ndarray) -> Doubles:
    """The log odds of a decoy at each knot, never rising and never above 0."""
    from scipy.optimize import minimize
    from scipy.special import expit

    # The unknowns are how far the line falls before the first knot and along each piece.
    widths = np.diff(knots)
    covered = np.c_[np.ones(len(height)), np.clip((height[:, None] - knots[:-1]) / widths, 0, 1)]
    slopes = np.eye(len(knots))[1:] / np.maximum(widths, 1 / BINS_PER_SPREAD)[:, None]
    costs = np.r_[STIFFNESS**0.5 * np.diff(slopes, axis=0), FLATNESS**0.5 * slopes[-1:]]
    penalty = np.einsum("ci,cj->ij", costs, costs)
    # Pieces differ a thousandfold in their evidence; the optimiser needs them alike.
    unit = (np.einsum("b,bi->i", decoys, covered**2) + penalty.diagonal() + 1) ** -0.5

    def loss(scaled: Doubles) -> tuple[float, Doubles]:
        falls = scaled * unit
        log_odds = -np.einsum("bi,i->b", covered, falls)
        pull = np.einsum("ij,j->i", penalty, falls)
        misfit = np.sum(entries * np.logaddexp(0, log_odds) - decoys * log_odds)
        gradient = np.einsum("b,bi->i", decoys - entries * expit(log_odds), covered)
        return misfit + np.sum(falls * pull) / 2, (gradient + pull) * unit

    bounds = [(0, None)] * len(knots)
    fit = minimize(loss, np.zeros(len(knots)), jac=True, bounds=bounds, options={"ftol": 1e-12})
    return -np.cumsum(fit.x * unit)
