"""How well samples agree, from log2 values by feature and sample, with NaN where nothing was measured."""

import warnings
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Doubles


class Components(NamedTuple):
    places: Doubles  # [component, sample], of the first two
    explained: Doubles  # [component]: its share of the variance
    features: int  # those that every sample has


def correlations(logs: Doubles) -> Doubles:
    """Pearson's, of each pair of samples by the features that they share; NaN with fewer than three."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of pairs with too few values
        seen, values = 1.0 * ~np.isnan(logs), np.nan_to_num(logs - np.nanmean(logs))
        count, sums, squares = seen.T @ seen, values.T @ seen, (values**2).T @ seen
        variances = count * squares - sums**2
        covariances = count * (values.T @ values) - sums * sums.T
        return np.where(count > 2, covariances / np.sqrt(variances * variances.T), np.nan)


def coefficients_of_variation(logs: Doubles) -> Doubles:
    """Of the intensities of each feature that has two or more."""
    values = np.exp2(logs)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of rows with too few values
        cv = np.nanstd(values, axis=1, ddof=1) / np.nanmean(values, axis=1)
    return cv[np.isfinite(cv)]


def principal_components(logs: Doubles) -> Components | None:
    """None without three samples, and three features that all of them have."""
    whole = logs[~np.isnan(logs).any(axis=1)]
    if min(whole.shape) < 3:
        return None
    _, sizes, directions = np.linalg.svd(whole - whole.mean(axis=1, keepdims=True), full_matrices=False)
    with np.errstate(invalid="ignore"):  # identical samples have no variance to share
        explained = np.nan_to_num(sizes**2 / (sizes**2).sum())
    return Components(sizes[:2, None] * directions[:2], explained, len(whole))
