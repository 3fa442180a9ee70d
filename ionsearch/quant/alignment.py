"""Bring runs to one time scale, and even out their intensities along it.

A matrix has a row for each ion and a column for each run, with NaN where the run has no peak.
"""

import warnings
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bools, Doubles
from ionsearch.core.curves import median_curve, t_scale
from ionsearch.quant.rollup import loading_offsets

# All of these are guesses.
FEWEST_ANCHORS = 8  # ions that a run must share with others to be aligned with them
ANCHORS_PER_KNOT, MOST_KNOTS = 10, 60
LEAST_SPREAD = 2.0  # seconds
IONS_PER_LEVEL, MOST_LEVELS = 100, 20


class Alignment(NamedTuple):
    expected: Doubles  # [ion, run]: when it should elute, from the other runs; NaN if they do not say
    spread: Doubles  # [run]: the scale of the error of that, in seconds; NaN if the run is not aligned

    @property
    def is_aligned(self) -> Bools:
        return ~np.isnan(self.spread)


def align(apexes: Doubles) -> Alignment:
    """Runs join a consensus one by one, the most similar first. Those that cannot start another."""
    alignment = Alignment(np.full(apexes.shape, np.nan), np.full(apexes.shape[1], np.nan))
    is_seen = ~np.isnan(apexes)
    waiting = list(np.argsort(-is_seen.sum(axis=0), kind="stable"))
    while waiting:
        first = waiting.pop(0)
        common, total, count = (
            {first: apexes[:, first]},
            np.nan_to_num(apexes[:, first]),
            1 * is_seen[:, first],
        )
        while waiting and (shared := is_seen[count > 0].sum(axis=0)[waiting]).max() >= FEWEST_ANCHORS:
            run = waiting.pop(shared.argmax())
            common[run] = _mapped(apexes[:, run], apexes[:, run], _mean(total, count))
            total, count = total + np.nan_to_num(common[run]), count + is_seen[:, run]
        if len(common) == 1:
            continue
        consensus = _median(np.column_stack(list(common.values())))
        for run, own in common.items():
            others = _mean(total - np.nan_to_num(own), count - is_seen[:, run])
            errors = _mapped(others, others, apexes[:, run]) - apexes[:, run]
            alignment.expected[:, run] = _mapped(consensus, others, apexes[:, run])
            alignment.spread[run] = max(t_scale(errors[~np.isnan(errors)]), LEAST_SPREAD)
    return alignment


def normalise_along_gradient(logs: Doubles, apexes: Doubles) -> Doubles:
    """Less each run's loading, and then less the running median of how far it is from the ions' means."""
    logs = logs - loading_offsets(logs)
    is_seen = ~np.isnan(logs)
    count = is_seen.sum(axis=1)
    excess = logs - _mean(np.nansum(logs, axis=1), count)[:, None]
    for run in range(logs.shape[1]):
        if (shared := is_seen[:, run] & (count > 1)).sum() >= 2 * IONS_PER_LEVEL:
            drift = median_curve(apexes[shared, run], excess[shared, run], IONS_PER_LEVEL, MOST_LEVELS)
            logs[:, run] -= drift.at(apexes[:, run])
    return logs


def _mapped(times: Doubles, source: Doubles, target: Doubles) -> Doubles:
    """From the scale of `source` to that of `target`, by the ions that both have."""
    anchors = ~np.isnan(source + target)
    return times + median_curve(source[anchors], (target - source)[anchors], ANCHORS_PER_KNOT, MOST_KNOTS).at(
        times
    )


def _mean(total: Doubles, count: np.ndarray) -> Doubles:
    return np.where(count > 0, total / count.clip(1), np.nan)


def _median(times: Doubles) -> Doubles:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of ions that no run has
        return np.nanmedian(times, axis=1)
