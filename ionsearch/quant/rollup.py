"""From ions to peptides, sites and proteins, by the ratios between samples (MaxLFQ; Cox et al. 2014).

A matrix has a row for each ion and a column for each sample, in log2 with NaN where nothing was measured.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ionsearch.core.arrays import Doubles

Combine = Callable[[Doubles], Doubles]  # several ions into one row

_RATIOS_AT_ONCE = 1 << 22  # bounds the memory, and changes no value; a guess
# The median of fewer says more about those ions than about the amount loaded; a guess.
MIN_SHARED_IONS = 10


def roll_up(
    logs: Doubles, ions: NDArray[np.integer], owners: NDArray[np.integer], count: int, combine: Combine
) -> Doubles:
    """A row for each of `count` owners, of which `owners[i]` holds the row `ions[i]`."""
    is_seen = ~np.isnan(logs[ions]).all(axis=1)
    order = np.argsort(owners[is_seen], kind="stable")
    ions, sizes = ions[is_seen][order], np.bincount(owners[is_seen], minlength=count)
    starts = np.cumsum(sizes) - sizes
    values = np.full((count, logs.shape[1]), np.nan)
    values[sizes == 1] = logs[ions[starts[sizes == 1]]]
    for owner in np.flatnonzero(sizes > 1):
        values[owner] = combine(logs[ions[starts[owner] : starts[owner] + sizes[owner]]])
    return values


def max_lfq(logs: Doubles) -> Doubles:
    """The values that best fit the median ratio of each pair of samples, and add up to the ions' total."""
    totals = np.nansum(np.exp2(logs), axis=0)
    is_seen = totals > 0
    profile, are_linked = _fit_ratios(logs[:, is_seen], min_shared=1)
    values = np.full(len(totals), np.nan)
    values[is_seen] = profile + np.log2((are_linked @ totals[is_seen]) / (are_linked @ np.exp2(profile)))
    return values


def total(logs: Doubles) -> Doubles:
    """For counts of spectra, which are too small to have ratios."""
    totals = np.nansum(np.exp2(logs), axis=0)
    return np.log2(np.where(totals > 0, totals, np.nan))


def loading_offsets(logs: Doubles) -> Doubles:
    """What to take from each sample so that the median ratio of the ions that two samples share is 1."""
    return _fit_ratios(logs, MIN_SHARED_IONS)[0]


def _fit_ratios(logs: Doubles, min_shared: int) -> tuple[Doubles, Doubles]:
    """The least-squares profile, with mean 0 in each set of linked samples, and which samples are linked."""
    ratios, shared = _median_ratios(logs)
    is_pair = shared >= min_shared
    np.fill_diagonal(is_pair, True)
    are_linked = is_pair.astype(float)
    while ((further := np.sign(are_linked @ are_linked)) != are_linked).any():
        are_linked = further
    # Ratios leave each set's level free, and adding its block of ones pins that level at 0.
    system = np.diag(is_pair.sum(axis=1)) - is_pair + are_linked
    return np.linalg.solve(system, np.where(shared >= min_shared, ratios, 0).sum(axis=1)), are_linked


def _median_ratios(logs: Doubles) -> tuple[Doubles, NDArray[np.intp]]:
    """Of each sample to each other, and the number of ions behind it. np.nanmedian is far slower."""
    by_sample, step = np.ascontiguousarray(logs.T), max(1, _RATIOS_AT_ONCE // logs.size)
    medians, counts = [], []
    for start in range(0, len(by_sample), step):
        ratios = np.sort(by_sample[start : start + step, None] - by_sample)  # NaN sorts last
        count = (~np.isnan(ratios)).sum(axis=2, keepdims=True)
        middle = np.take_along_axis(ratios, np.concatenate([(count - 1) // 2, count // 2], axis=2), axis=2)
        medians.append(middle.mean(axis=2))
        counts.append(count[..., 0])
    return np.concatenate(medians), np.concatenate(counts)
