"""Classifiers that the learner can train. They see standardised features, and know nothing of folds."""

from typing import NamedTuple, Protocol

import numpy as np

from ionsearch.arrays import Bools, Doubles, Floats


class Model(Protocol):
    @property
    def weights(self) -> Doubles:
        """How much each feature counts."""

    def score(self, features: Floats) -> Doubles:
        """Higher for a likelier match, on any scale."""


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
    cost: float = 0.03
    decoy_weight: float = 3.0  # a decoy is surely wrong, while an accepted target is only likely right
    name: str = "linear SVM"

    def fit(self, features: Floats, is_right: Bools, weight: Doubles) -> LinearModel:
        from sklearn.svm import LinearSVC

        # The primal solver draws no random numbers, so threads cannot disturb each other.
        svm = LinearSVC(C=self.cost, dual=False, tol=1e-3, intercept_scaling=10, random_state=0)
        svm.fit(features, is_right, sample_weight=np.where(is_right, weight, self.decoy_weight * weight))
        return LinearModel(svm.coef_[0])
