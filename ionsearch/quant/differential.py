"""Moderated t-tests between conditions (Smyth 2004), with a prior variance that follows intensity."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import optimize, special

from ionsearch.core.arrays import Doubles

MIN_REPLICATES = 2  # measured in each of the two conditions; the fewest that have a variance
# The fewest features to fit a trend, and any prior at all; guesses.
_FEATURES_FOR_TREND = 200
_FEATURES_FOR_PRIOR = 3
_LEAST_VARIANCE = 1e-12  # identical values leave only rounding error
_MOST_PRIOR_FREEDOM = 1e6  # stands for infinity


class Layout(NamedTuple):
    """What each column of values is, by numbers from 0."""

    condition: NDArray[np.integer]
    replicate: NDArray[np.integer]  # shared by a biological sample's columns in several mixtures or batches
    subject: NDArray[np.integer]
    mixture: NDArray[np.integer]
    batch: NDArray[np.integer]


class Plan(NamedTuple):
    """How two conditions are compared."""

    conditions: tuple[int, ...]  # those whose samples are fitted
    is_paired: bool
    is_averaged: bool  # a biological sample is one value; if not, it bridges its mixtures or batches
    is_confounded: bool  # with the batches, so that there is a ratio and no test


class _Fit(NamedTuple):
    change: Doubles  # by feature and pair of conditions; NaN where the values do not decide it
    leverage: Doubles  # the variance of the change, in units of the feature's variance
    variance: Doubles
    freedom: Doubles


def compare_conditions(logs: Doubles, layout: Layout, least_variance: Doubles | float = 0) -> pl.DataFrame:
    """A row for each feature (a row of `logs`) and each pair of conditions of which either has a value."""
    is_seen = ~np.isnan(logs)
    in_replicate = _indicators(layout.replicate)
    in_condition = (in_replicate.T @ _indicators(layout.condition)) > 0
    counts = (is_seen @ in_replicate > 0).astype(np.int64) @ in_condition
    mean = np.nansum(logs, axis=1) / is_seen.sum(axis=1).clip(1)
    plans, tables = plan_comparisons(layout), {}
    for plan in dict.fromkeys(plans.values()):
        pairs = [pair for pair in plans if plans[pair] == plan]
        fit = _fit(logs, layout, plan, pairs)
        variance, freedom = moderate(fit.variance, fit.freedom, mean)
        freedom = np.where(variance < least_variance, _MOST_PRIOR_FREEDOM, freedom)  # that variance is known
        variance = np.maximum(variance, least_variance)
        for pair, (reference, condition) in enumerate(pairs):
            has_replicates = (counts[:, [reference, condition]] >= MIN_REPLICATES).all(axis=1)
            is_tested = has_replicates & (fit.freedom > 0) & (not plan.is_confounded)
            error = np.where(is_tested, np.sqrt(variance * fit.leverage[:, pair]), np.nan)
            t = fit.change[:, pair] / error
            p = 2 * special.stdtr(freedom, -np.abs(t))
            columns = {
                "feature": np.arange(len(logs)),
                "condition": np.full(len(logs), condition),
                "reference": np.full(len(logs), reference),
                "log2_fold_change": fit.change[:, pair],
                "standard_error": error,
                "t": t,
                "degrees_of_freedom": np.where(np.isnan(t), np.nan, freedom),
                "p_value": p,
                "q_value": benjamini_hochberg(p),
                "mean_log2": mean,
                "condition_replicates": counts[:, condition],
                "reference_replicates": counts[:, reference],
            }
            table = pl.DataFrame(columns, nan_to_null=True)
            tables[reference, condition] = table.filter(counts[:, condition] + counts[:, reference] > 0)
    return pl.concat(tables[pair] for pair in plans)


def plan_comparisons(layout: Layout) -> dict[tuple[int, int], Plan]:
    """For each reference and condition, the first model that can tell them apart if nothing is missing."""
    has_subject = (_indicators(layout.condition).T @ _indicators(layout.subject) > 0).astype(int)
    shared = has_subject @ has_subject.T
    every = range(len(shared))
    pairs, plans = list(combinations(every, 2)), {}
    decided: dict[Plan, NDArray[np.bool_]] = {}
    for place, pair in enumerate(pairs):
        is_paired = bool(shared[pair] >= MIN_REPLICATES)
        # Between subjects, a subject's other samples would pass for independent ones.
        fitted = tuple(one for one in every if is_paired or one in pair or np.count_nonzero(shared[one]) == 1)
        choices = [
            Plan(fitted, is_paired, is_averaged, is_confounded)
            for is_confounded in (False, True)
            for is_averaged in (True, False)
        ]
        for plan in choices:
            if plan not in decided:
                decided[plan] = ~np.isnan(
                    _fit(np.zeros((1, len(layout.batch))), layout, plan, pairs).change[0]
                )
        plans[pair] = next((plan for plan in choices if decided[plan][place]), choices[0])
    return plans


def counting_variance(logs: Doubles) -> Doubles:
    """What Poisson noise gives the log2 of counts. Small ones are often equal, which is no precision."""
    return np.nansum(np.exp2(-logs), axis=1) / np.isfinite(logs).sum(axis=1).clip(1) / np.log(2) ** 2


def moderate(variance: Doubles, freedom: Doubles, mean: Doubles) -> tuple[Doubles, Doubles]:
    """Each variance drawn towards a prior that is fitted to all by moments, and its degrees of freedom."""
    variance = variance.clip(_LEAST_VARIANCE)
    informs = (freedom > 0) & (variance > _LEAST_VARIANCE)
    if informs.sum() < _FEATURES_FOR_PRIOR:
        return np.where(informs, variance, np.nan), freedom
    half, known = freedom[informs] / 2, mean[informs]
    unbiased = np.log(variance[informs]) - special.digamma(half) + np.log(half)
    degree = 2 if len(np.unique(known)) >= _FEATURES_FOR_TREND else 0
    powers = np.vander(mean.clip(*np.quantile(known, [0.01, 0.99])) - known.mean(), degree + 1)
    trend = powers @ np.linalg.lstsq(powers[informs], unbiased)[0]
    spread = ((unbiased - trend[informs]) ** 2).sum() / (len(known) - degree - 1)
    prior_half = _inverse_trigamma(spread - special.polygamma(1, half).mean())
    prior = np.exp(trend + special.digamma(prior_half) - np.log(prior_half))
    total = 2 * prior_half + freedom
    return (2 * prior_half * prior + freedom * variance) / total, total.clip(max=freedom.sum())


def benjamini_hochberg(p: Doubles) -> Doubles:
    """NaN is no test: it stays NaN, and is not counted."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return q


def _indicators(numbers: NDArray[np.integer]) -> Doubles:
    return np.eye(numbers.max() + 1)[numbers]


def _fit(logs: Doubles, layout: Layout, plan: Plan, pairs: list[tuple[int, int]]) -> _Fit:
    """Least squares, at once for all the features that miss the same samples."""
    terms = [layout.condition, layout.mixture]
    terms += [layout.batch] * (not plan.is_confounded) + [layout.subject] * plan.is_paired
    model = np.hstack([_indicators(term) for term in terms])
    unit = np.eye(model.shape[1])
    contrasts = np.array([unit[condition] - unit[reference] for reference, condition in pairs])
    logs = np.where(np.isin(layout.condition, plan.conditions), logs, np.nan)
    is_averaged = plan.is_averaged and layout.replicate.max() + 1 < len(model)
    in_replicate = _indicators(layout.replicate)
    change, leverage = np.full((2, len(logs), len(contrasts)), np.nan)
    variance, freedom = np.zeros((2, len(logs)))
    patterns, pattern_of, sizes = np.unique(~np.isnan(logs), axis=0, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(pattern_of.ravel()), np.cumsum(sizes))[:-1]
    for is_seen, rows in zip(patterns, members, strict=True):
        if not is_seen.any():
            continue
        values, seen = logs[np.ix_(rows, is_seen)], model[is_seen]
        if is_averaged:
            shares = in_replicate[is_seen][:, in_replicate[is_seen].any(axis=0)]
            shares = shares / shares.sum(axis=0)
            values, seen = values @ shares, shares.T @ seen
        inverse = np.linalg.pinv(seen, rcond=1e-9)
        weights, fitted = contrasts @ inverse, seen @ inverse
        weights[np.abs(weights @ seen - contrasts).max(axis=1) > 1e-6] = np.nan
        change[rows], leverage[rows] = values @ weights.T, (weights**2).sum(axis=1)
        freedom[rows] = left = len(seen) - round(np.trace(fitted))
        variance[rows] = ((values - values @ fitted) ** 2).sum(axis=1) / max(left, 1)
    return _Fit(change, leverage, variance, freedom)


def _inverse_trigamma(value: float) -> float:
    if value <= special.polygamma(1, _MOST_PRIOR_FREEDOM):
        return _MOST_PRIOR_FREEDOM
    return optimize.brentq(lambda x: special.polygamma(1, x) - value, 1e-6, _MOST_PRIOR_FREEDOM)
