"""Trees that correct a linear score, which they see as one more feature.

Trees alone find fewer PSMs than the SVM: they must spend their splits on what is a straight line.
XGBoost grows both boosted trees and forests, so that one format saves either.
"""

import json
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ionsearch.confidence.models import LinearModel
from ionsearch.core.arrays import Bools, Doubles, Floats
from ionsearch.core.errors import InputError

_OPENMP_CURES = {
    "darwin": "install OpenMP with `brew install libomp`",
    "win32": "install Microsoft's Visual C++ Redistributable",
}


class XGBoostError(InputError):
    """The fault is in the installation, not in a file."""


def load_xgboost() -> Any:
    """It installs without the OpenMP that it needs, so a workflow calls this before it starts to work."""
    try:
        import xgboost
    except (ImportError, OSError, ValueError) as error:  # its own error is a ValueError
        package = "xgboost" if sys.platform == "darwin" else "xgboost-cpu"
        cure = f"install it again with `pip install --force-reinstall {package}`"
        if not isinstance(error, ImportError):
            cure = _OPENMP_CURES.get(sys.platform, cure)
        raise XGBoostError(f"XGBoost is needed for tree models, and cannot be loaded; {cure}") from error
    return xgboost


class TreeModel(NamedTuple):
    linear: LinearModel  # scaled to give the winners a spread of 1
    booster: Any
    say: float  # what the trees' output counts beside the linear score

    def score(self, features: Floats) -> Doubles:
        linear = self.linear.score(features)
        return linear + self.say * self.booster.inplace_predict(
            _beside(features, linear), predict_type="margin"
        )

    @property
    def weights(self) -> Doubles:
        """Each feature's share of the trees' gain; that of the linear score is shared out by its weights."""
        gains, linear = self.booster.get_score(importance_type="total_gain"), np.abs(self.linear.weights)
        gain = np.array([gains.get(f"f{column}", 0.0) for column in range(len(linear) + 1)])
        return (gain[:-1] + gain[-1] * linear / (linear.sum() or 1)) / (gain.sum() or 1)


class Trees(NamedTuple):
    name: str
    rounds: int
    say: float
    parameters: Mapping[str, Any]

    def fit(
        self, linear: LinearModel, features: Floats, is_right: Bools, weight: Doubles, seed: int
    ) -> TreeModel:
        xgboost = load_xgboost()
        common = {
            "nthread": 1,  # the folds run side by side, and the trees must not depend on the machine
            "seed": seed,
            "seed_per_iteration": True,
            "max_bin": 64,
            "min_child_weight": 3,
            "subsample": 0.7,
            "colsample_bynode": 0.4,
            "monotone_constraints": (0,) * features.shape[1] + (1,),
        }
        rows = xgboost.DMatrix(_beside(features, linear.score(features)), is_right, weight=weight, nthread=1)
        return TreeModel(linear, xgboost.train({**common, **self.parameters}, rows, self.rounds), self.say)


# The design was chosen on the two PIN files of docs/benchmarks.md.
# The numbers, here and in `Trees.fit`, are guesses.
TREES = {
    "xgboost": Trees(
        "boosted trees", 100, 0.25, {"objective": "binary:logistic", "eta": 0.1, "max_depth": 4}
    ),
    "forest": Trees("random forest", 1, 1.0, {"num_parallel_tree": 100, "eta": 1, "max_depth": 8}),
}


def booster_as_json(booster: Any) -> dict[str, Any]:
    return json.loads(booster.save_raw("json"))


def booster_from_json(trees: dict[str, Any]) -> Any:
    return load_xgboost().Booster(model_file=bytearray(json.dumps(trees).encode()))


def _beside(features: Floats, linear: Doubles) -> Floats:
    return np.column_stack([features, linear.astype(np.float32)])
