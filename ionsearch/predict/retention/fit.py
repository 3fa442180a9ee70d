"""Fit predicted retention to one run, and weigh how well each PSM agrees with it.

Errors are taken on the model's scale: a PSM's prediction less what is usual at its time. That also
works for a short slice of a run, where time hardly varies.
"""

from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s
from ionsearch.core.curves import median_curve, t_scale
from ionsearch.predict.folds import FOLDS

# These values are guesses.
FEWEST_ANCHORS = 30
FEWEST_TO_CORRECT = 300
ANCHORS_PER_KNOT, MOST_KNOTS = 40, 40
RIDGE = 30.0
LEAST_GAIN = 0.03
OUTLIER_SHARE = 0.1  # of right PSMs, whose time says nothing: in-source fragments, carry-over


class Eluted(NamedTuple):
    """The candidates of one run."""

    time: Doubles
    predicted: Doubles
    fold: Int64s
    is_anchor: Bools  # a confident PSM, one for each peptidoform
    is_decoy: Bools
    composition: Floats  # [candidate, count]; the correction is linear in these


class RetentionFit(NamedTuple):
    error: Doubles  # in spreads of the anchors
    contrast: float  # how many of those a wrong PSM is typically off
    is_corrected: bool


def fit_retention(eluted: Eluted, may_correct: bool) -> RetentionFit | None:
    """Cross-fitted errors, or None if the run has too few anchors."""
    training = [eluted.is_anchor & (eluted.fold != fold) for fold in range(FOLDS)]
    if min(anchors.sum() for anchors in training) < FEWEST_ANCHORS:
        return None
    fit = _cross_fit(eluted, training, correct=False)
    if may_correct and eluted.is_anchor.sum() >= FEWEST_TO_CORRECT:
        # Smaller errors are no gain in themselves: a correction can shrink those of wrong PSMs too.
        corrected = _cross_fit(eluted, training, correct=True)
        return corrected if corrected.contrast > fit.contrast * (1 + LEAST_GAIN) else fit
    return fit


def retention_evidence(error: Doubles, contrast: float) -> Doubles:
    """Log odds of the error: heavy-tailed and narrow for right PSMs, `contrast` times wider for wrong."""
    right, wrong = (1 + error**2 / 3) ** -2, (1 + (error / contrast) ** 2 / 3) ** -2 / contrast
    return np.log(OUTLIER_SHARE + (1 - OUTLIER_SHARE) * right / wrong)


def _cross_fit(eluted: Eluted, training: list[Bools], correct: bool) -> RetentionFit:
    error = np.empty(len(eluted.time))
    for fold, anchors in enumerate(training):
        residual = _residual(eluted.time, eluted.predicted, anchors)
        if correct:
            correction = _explained_by_composition(eluted.composition, residual, anchors)
            residual = _residual(eluted.time, eluted.predicted - correction, anchors)
        error[eluted.fold == fold] = residual[eluted.fold == fold]
    spread = max(t_scale(error[eluted.is_anchor]), 1e-9)
    wrong = error[eluted.is_decoy]
    return RetentionFit(error / spread, max(t_scale(wrong) / spread, 1.0) if len(wrong) else 1.0, correct)


def _residual(time: Doubles, predicted: Doubles, anchors: Bools) -> Doubles:
    """The prediction less a rising line through the medians of the anchors."""
    x, y = map(np.array, median_curve(time[anchors], predicted[anchors], ANCHORS_PER_KNOT, MOST_KNOTS))
    y = (np.maximum.accumulate(y) + np.minimum.accumulate(y[::-1])[::-1]) / 2
    slope = (y[-1] - y[0]) / (x[-1] - x[0]) if x[-1] > x[0] else 0.0
    return predicted - np.interp(time, x, y) - slope * (time - np.clip(time, x[0], x[-1]))


def _explained_by_composition(composition: Floats, residual: Doubles, anchors: Bools) -> Doubles:
    """A ridge fit, for what another column, pH or label does to each kind of residue."""
    centred = composition - composition[anchors].mean(axis=0, dtype=float)
    limit = 3 * t_scale(residual[anchors])
    design, target = centred[anchors], np.clip(residual[anchors], -limit, limit)
    # einsum, unlike BLAS, adds in one order on any number of threads.
    gram = np.einsum("ij,ik->jk", design, design) + RIDGE * np.eye(design.shape[1])
    return np.einsum("ij,j->i", centred, np.linalg.solve(gram, np.einsum("ij,i->j", design, target)))
