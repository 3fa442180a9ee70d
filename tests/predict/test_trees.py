import json

import numpy as np
import pytest
import xgboost

from ionsearch.core.kernels import kernel
from ionsearch.predict.tags.trees import add_trees, flatten


@kernel
def compiled_trees(forest, features, margin):
    add_trees(forest, features, margin)


def trained(**parameters):
    random = np.random.default_rng(1)
    rows = random.normal(size=(1003, 6)).round(1).astype(np.float32)  # many lie right on a threshold
    labels = rows[:, 0] * rows[:, 1] + np.sin(3 * rows[:, 2]) > random.normal(size=len(rows))
    start = random.normal(size=len(rows)).astype(np.float32)
    data = xgboost.DMatrix(rows, labels, base_margin=start, nthread=1)
    booster = xgboost.train({"objective": "binary:logistic", "nthread": 1, **parameters}, data, 20)
    return json.loads(booster.save_raw("json")), rows, start, booster.predict(data, output_margin=True)


@pytest.mark.parametrize(("depth", "gamma"), [(4, 0), (4, 5), (1, 0), (4, 1e9)])
def test_compiled_trees_agree_with_xgboost_however_they_are_pruned(depth, gamma):
    booster, rows, margin, expected = trained(max_depth=depth, gamma=gamma)
    compiled_trees(flatten(booster, 6), np.ascontiguousarray(rows.T), margin)
    np.testing.assert_allclose(margin, expected, atol=1e-5)


def test_trees_that_do_not_fit_are_refused():
    booster = trained(max_depth=5)[0]
    with pytest.raises(ValueError, match="deeper"):
        flatten(booster, 6)
    with pytest.raises(ValueError, match="other features"):
        flatten(booster, 7)
