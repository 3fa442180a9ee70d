"""Classifiers that the learner can train. They see standardised features, and know nothing of folds."""

from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from ionsearch.core.arrays import Bools, Doubles, Floats
from ionsearch.core.errors import InputError

INTERCEPT_SCALE = 10.0  # so that the intercept is hardly penalised
SVM_TOLERANCE = 1e-5  # of the first gradient; any looser, and the fit stops short along correlated features
SUREST = 1e-6  # how near a probability may come to 0 or 1 (a guess)


class Model(Protocol):
    @property
    def weights(self) -> Doubles:
        """How much each feature counts."""

    def score(self, features: Floats) -> Doubles:
        """Higher for a likelier PSM, on any scale."""


class Classifier(Protocol):
    @property
    def name(self) -> str: ...

    def fit(self, features: Floats, is_right: Bools, weight: Doubles) -> Model:
        """A new model. Several threads may call this at once."""


class LinearModel(NamedTuple):
    weights: Doubles

    def score(self, features: Floats) -> Doubles:
        # Not `@`: the last digits of a BLAS product depend on its number of threads.
        return np.einsum("nk,k->n", features, self.weights.astype(np.float32)).astype(np.float64)


class LinearSvm(NamedTuple):
    # Both numbers are guesses.
    cost: float = 0.03
    decoy_weight: float = 3.0  # a decoy is surely wrong, while an accepted target is only likely right
    name: str = "linear SVM"

    def fit(self, features: Floats, is_right: Bools, weight: Doubles) -> LinearModel:
        costs = self.cost * np.where(is_right, weight, self.decoy_weight * weight)
        return LinearModel(_fit_squared_hinge(features, is_right, costs))


def _fit_squared_hinge(features: Floats, is_right: Bools, costs: Doubles) -> Doubles:
    """The weights of scikit-learn's LinearSVC, by its method. Importing that takes over a second."""
    from scipy.optimize import minimize

    signed = np.empty((len(features), features.shape[1] + 1))
    signed[:, :-1], signed[:, -1] = features, INTERCEPT_SCALE
    signed *= np.where(is_right, 1.0, -1.0)[:, None]

    # einsum, unlike BLAS, sums in one order on any number of cores.
    @lru_cache(maxsize=1)
    def within_margin(weights: bytes) -> tuple[Doubles, Doubles, Doubles]:
        shortfall = 1 - np.einsum("nk,k->n", signed, np.frombuffer(weights))
        inside = np.flatnonzero(shortfall > 0)
        return signed[inside], costs[inside], shortfall[inside]

    def loss(weights: Doubles) -> tuple[float, Doubles]:
        rows, cost, shortfall = within_margin(weights.tobytes())
        value = np.sum(weights**2) / 2 + np.sum(cost * shortfall**2)
        return value, weights - 2 * np.einsum("n,nk->k", cost * shortfall, rows)

    def curvature(weights: Doubles, step: Doubles) -> Doubles:
        rows, cost, _ = within_margin(weights.tobytes())
        return step + 2 * np.einsum("n,nk->k", cost * np.einsum("nk,k->n", rows, step), rows)

    start, rarer = np.zeros(signed.shape[1]), min(is_right.mean(), 1 - is_right.mean())
    flat = max(SVM_TOLERANCE * rarer * np.linalg.norm(loss(start)[1]), 1e-9)
    return minimize(loss, start, jac=True, hessp=curvature, method="trust-ncg", options={"gtol": flat}).x[:-1]


class EstimatorModel(NamedTuple):
    estimator: Any
    weights: Doubles

    def score(self, features: Floats) -> Doubles:
        if hasattr(self.estimator, "decision_function"):
            return np.asarray(self.estimator.decision_function(features), np.float64)
        chance = np.clip(self.estimator.predict_proba(features)[:, 1].astype(np.float64), SUREST, 1 - SUREST)
        return np.log(chance / (1 - chance))


class Estimator(NamedTuple):
    """Any classifier of scikit-learn's kind. The caller's own object is never changed."""

    template: Any
    seed: int = 0

    @property
    def name(self) -> str:
        return type(self.template).__name__

    def fit(self, features: Floats, is_right: Bools, weight: Doubles) -> EstimatorModel:
        from sklearn.base import clone
        from sklearn.utils.validation import has_fit_parameter

        estimator = clone(self.template)
        values = estimator.get_params()
        unseeded = [name for name in values if name.endswith("random_state") and values[name] is None]
        estimator.set_params(**dict.fromkeys(unseeded, self.seed))
        weighting = {"sample_weight": weight} if has_fit_parameter(estimator, "sample_weight") else {}
        estimator.fit(features, is_right.astype(int), **weighting)
        return EstimatorModel(estimator, _importances(estimator, features))


def as_classifier(choice: Any, seed: int) -> Classifier:
    can_score = hasattr(choice, "decision_function") or hasattr(choice, "predict_proba")
    if isinstance(choice, type) or not (can_score and hasattr(choice, "get_params")):
        raise InputError(
            "classifier must be a scikit-learn classifier with decision_function or predict_proba, "
            "such as LogisticRegression()"
        )
    return Estimator(choice, seed)


def _importances(estimator: Any, features: Floats) -> Doubles:
    """The estimator's own, or else how far its score moves when a feature is shuffled."""
    for attribute in "feature_importances_", "coef_":
        if np.size(own := getattr(estimator, attribute, ())) == features.shape[1]:
            return np.abs(np.ravel(own)).astype(np.float64)
    model, few = EstimatorModel(estimator, np.empty(0)), features[:: len(features) // 100 + 1]
    score, columns = model.score(few), np.arange(features.shape[1])
    shuffled = (np.where(columns == column, few[::-1], few) for column in columns)
    return np.array([np.abs(model.score(rows) - score).mean() for rows in shuffled])
