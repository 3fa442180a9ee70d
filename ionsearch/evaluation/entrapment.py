"""The error rate as entrapment sees it (Wen et al. 2025), and whether it is the one that was promised.

`entries` has a row for each target PSM, peptide or protein group: its `q_value`, `is_trap` (whether it is an
entrapment sequence), and `cluster`, which rows share if they are one mistake made again. In a paired design
they also have `twin_q_value`, empty if the real twin was not found, and `beats_twin`.
"""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles

# Conventions, fitted to no data. The tests measure the verdicts that they give on simulated searches.
CONFIDENCE = 0.95
FALSE_ALARM = 0.01  # how often an honest level may be said to fail
HELD_WITHIN = 2.0  # to have held, the interval must rule out this multiple of the promised rate
CURVE_STEPS = 50  # in tenths of the FDR, so up to five times it


class Verdict(StrEnum):
    HELD = "held"
    FAILED = "failed"
    TOO_FEW = "too few to tell"


class Design(NamedTuple):
    ratio: float  # entrapment peptides to each real one
    is_paired: bool
    repeats: int = 1


class Estimate(NamedTuple):
    rate: float
    low: float
    high: float
    clump: float  # false discoveries that one independent entrapment hit stands for


class Estimates(NamedTuple):
    accepted: int
    traps: int  # accepted entrapment sequences, under their name in the JSON
    lower: Estimate
    combined: Estimate
    paired: Estimate | None


def estimate(entries: pl.DataFrame, threshold: float, design: Design) -> Estimates:
    """Each estimator counts an accepted entrapment sequence as so many false discoveries."""
    passes = pl.col("q_value") <= threshold
    accepted, hits = entries.select(passes.sum()).item(), entries.filter(passes, "is_trap")
    cluster = np.unique(hits["cluster"].to_numpy(), return_inverse=True)[1]

    def rate(weights: Doubles, usual_weight: float) -> Estimate:
        return _with_interval(np.bincount(cluster, weights).astype(float), usual_weight, accepted)

    paired, ones, both = None, np.ones(hits.height), 1 + 1 / design.ratio
    if design.is_paired:
        twin_passes = (hits["twin_q_value"] <= threshold).fill_null(False).to_numpy()
        paired = rate(np.where(twin_passes, 1.0 + 2 * hits["beats_twin"].to_numpy(), 2.0), 2)
    return Estimates(accepted, hits.height, rate(ones, 1), rate(ones * both, both), paired)


def judge(found: Estimate, accepted: int, fdr: float, design: Design) -> Verdict:
    """An honest search sets its threshold by a few decoys, so its entrapment hits are negative binomial."""
    from scipy.special import betainc

    if found.rate > fdr:
        seen, expected = (rate * accepted / found.clump for rate in (found.rate, fdr))
        # The real proteins have the same decoys in every repeat, so only the other decoys average out.
        entrapment_share = design.ratio / (1 + design.ratio)
        decoys = expected / entrapment_share / (design.repeats * (1 - entrapment_share) + entrapment_share)
        decoys = max(decoys, 1.0)
        if betainc(seen, decoys, expected / (expected + decoys)) < FALSE_ALARM:
            return Verdict.FAILED
    return Verdict.HELD if found.high <= HELD_WITHIN * fdr else Verdict.TOO_FEW


def curve_thresholds(fdr: float) -> Doubles:
    return np.minimum(np.arange(1, CURVE_STEPS + 1) / 10 * fdr, 1).round(12)


def _with_interval(weights: Doubles, usual_weight: float, accepted: int) -> Estimate:
    """The gamma interval of a weighted sum of Poisson counts; with equal weights, Poisson's exact one."""
    from scipy.special import gammaincinv

    if not accepted:
        return Estimate(0.0, 0.0, 1.0, usual_weight)
    total, tail = weights.sum(), (1 - CONFIDENCE) / 2
    clump = (weights**2).sum() / total if total else usual_weight
    low = clump * gammaincinv(total / clump, tail) if total else 0.0
    high = clump * gammaincinv(total / clump + 1, 1 - tail)
    rate, low, high = (min(float(count) / accepted, 1.0) for count in (total, low, high))
    return Estimate(rate, low, high, float(clump))
