"""Boosted trees as flat arrays, evaluated without XGBoost."""

from typing import Any, NamedTuple

import numpy as np

from ionsearch.core.arrays import Floats, Int32s
from ionsearch.core.kernels import device

DEPTH = 4  # a guess; add_trees is written out for this depth
SPLITS = 2**DEPTH - 1


class Forest(NamedTuple):
    """Complete trees. Split i sends a row to 2i + 1 if its feature is below the threshold, else to 2i + 2.

    There is no base score and no missing value: the caller gives the starting margin and every feature.
    """

    feature: Int32s  # [tree, split]
    threshold: Floats  # [tree, split]
    leaf: Floats  # [tree, leaf]


def flatten(booster: dict[str, Any], feature_count: int) -> Forest:
    """From XGBoost's JSON model. Raises ValueError if it is too deep or is for other features."""
    learner = booster["learner"]
    if int(learner["learner_model_param"]["num_feature"]) != feature_count:
        raise ValueError("the trees were trained on other features")
    trees = learner["gradient_booster"]["model"]["trees"]
    left, right, feature, value = (
        np.array([entry for tree in trees for entry in tree[field]])
        for field in ("left_children", "right_children", "split_indices", "split_conditions")
    )
    root = np.cumsum([0] + [len(tree["left_children"]) for tree in trees])[:-1, None]
    levels = [root]
    for _ in range(DEPTH):
        node = levels[-1]
        # A leaf above the last level becomes both of its own children.
        children = [np.where(left[node] < 0, node, root + side[node]) for side in (left, right)]
        levels.append(np.stack(children, axis=-1).reshape(len(trees), -1))
    splits, leaves = np.hstack(levels[:-1]), levels[-1]
    if (left[leaves] >= 0).any():
        raise ValueError(f"a tree is deeper than {DEPTH}")
    if feature.min() < 0 or feature.max() >= feature_count:
        raise ValueError("a tree splits on a feature that does not exist")
    return Forest(
        feature[splits].astype(np.int32), value[splits].astype(np.float32), value[leaves].astype(np.float32)
    )


@device
def add_trees(forest: Forest, features: Floats, margin: Floats) -> None:
    """Add the trees' output for each row of `features`[feature, row] to its `margin`."""
    # Making all 15 comparisons leaves no branch, so that the loop over rows is vectorised.
    for tree in range(len(forest.leaf)):
        first = _fork(forest, tree, 0)
        low, high = _fork(forest, tree, 1), _fork(forest, tree, 2)
        a, b = _twig(forest, tree, 3), _twig(forest, tree, 4)
        c, d = _twig(forest, tree, 5), _twig(forest, tree, 6)
        for row in range(len(margin)):
            if_low = _choose(low, features, row, _descend(a, features, row), _descend(b, features, row))
            if_high = _choose(high, features, row, _descend(c, features, row), _descend(d, features, row))
            margin[row] += _choose(first, features, row, if_low, if_high)


class _Fork(NamedTuple):
    feature: np.uint32  # unsigned, which spares the test for a negative index
    threshold: np.float32


class _Twig(NamedTuple):
    """The last two levels of a tree below one split, held in registers."""

    top: _Fork
    low: _Fork
    high: _Fork
    leaves: tuple[float, float, float, float]


@device
def _fork(forest: Forest, tree: int, split: int) -> _Fork:
    return _Fork(np.uint32(forest.feature[tree, split]), forest.threshold[tree, split])


@device
def _twig(forest: Forest, tree: int, split: int) -> _Twig:
    leaf, at = forest.leaf, 4 * split + 3 - SPLITS
    return _Twig(
        _fork(forest, tree, split),
        _fork(forest, tree, 2 * split + 1),
        _fork(forest, tree, 2 * split + 2),
        (leaf[tree, at], leaf[tree, at + 1], leaf[tree, at + 2], leaf[tree, at + 3]),
    )


@device
def _choose(fork: _Fork, features: Floats, row: int, below: float, otherwise: float) -> float:
    return below if features[fork.feature, row] < fork.threshold else otherwise


@device
def _descend(twig: _Twig, features: Floats, row: int) -> float:
    if_low = _choose(twig.low, features, row, twig.leaves[0], twig.leaves[1])
    if_high = _choose(twig.high, features, row, twig.leaves[2], twig.leaves[3])
    return _choose(twig.top, features, row, if_low, if_high)
