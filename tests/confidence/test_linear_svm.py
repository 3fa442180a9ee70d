import numpy as np
import pytest
from sklearn.svm import LinearSVC

from ionsearch.confidence.models import LinearSvm


@pytest.mark.parametrize(("rows", "share_right"), [(40, 0.5), (5000, 0.5), (5000, 0.03)])
def test_the_weights_are_those_of_scikit_learn(rows, share_right):
    random, svm = np.random.default_rng(0), LinearSvm()
    is_right, weight = random.random(rows) < share_right, random.uniform(0.2, 1, rows)
    features = (random.normal(size=(rows, 12)) + np.outer(is_right, np.linspace(-1, 1, 12))).astype("f4")
    reference = LinearSVC(C=svm.cost, dual=False, tol=1e-8, intercept_scaling=10)
    reference.fit(features, is_right, sample_weight=np.where(is_right, weight, svm.decoy_weight * weight))
    assert svm.fit(features, is_right, weight).weights == pytest.approx(reference.coef_[0], abs=0.01)


def test_a_small_difference_between_two_features_is_learned():
    """Such as that of an observed and a calculated mass, along which the loss is nearly flat."""
    random, svm = np.random.default_rng(0), LinearSvm()
    is_right, weight = random.random(5000) < 0.5, np.full(5000, 20.0)
    score, mass, error = random.normal(size=(3, 5000))
    features = np.c_[score + 5 * is_right, mass, mass + 0.02 * (error + is_right)].astype("f4")
    reference = LinearSVC(C=svm.cost, dual=False, tol=1e-10, intercept_scaling=10)
    reference.fit(features, is_right, sample_weight=np.where(is_right, weight, svm.decoy_weight * weight))
    assert svm.fit(features, is_right, weight).weights == pytest.approx(reference.coef_[0], rel=0.02)
