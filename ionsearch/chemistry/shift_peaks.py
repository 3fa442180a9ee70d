"""Which measurements of unnamed mass shifts count as one shift."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles

PEAK_HALF_WIDTH = 0.01  # daltons; a guess, as 5 ppm of 2,000 Da


def shift_peaks(frame: pl.DataFrame, mass: pl.Expr, by: Sequence[str]) -> pl.Series:
    """The `cluster` of each row, numbered in the order of `by` and `mass`.

    A peak is at most twice PEAK_HALF_WIDTH wide, and has no gap wider than PEAK_HALF_WIDTH.
    Rows that agree in `by` and have no mass are one peak.
    """
    shift = pl.col("_shift")
    rows = frame.select(*by, _shift=mass.cast(pl.Float64)).with_row_index("_row").sort(*by, shift)
    is_apart = pl.any_horizontal(
        *(key.ne_missing(key.shift()) for key in (*map(pl.col, by), shift.is_null())),
        (shift.diff() > PEAK_HALF_WIDTH).fill_null(False),
    )
    is_first = rows.select(is_apart).to_series().to_numpy().copy()
    masses, bounds = rows["_shift"].to_numpy(), np.r_[np.flatnonzero(is_first), rows.height]
    is_wide = masses[bounds[1:] - 1] - masses[bounds[:-1]] > 2 * PEAK_HALF_WIDTH
    for start, end in zip(bounds[:-1][is_wide], bounds[1:][is_wide], strict=True):
        is_first[start:end] = np.diff(_apexes(masses[start:end]), prepend=-1) != 0
    clusters = np.empty(rows.height, np.int64)
    clusters[rows["_row"].to_numpy()] = is_first.cumsum()
    return pl.Series("cluster", clusters)


def _apexes(masses: Doubles) -> np.ndarray:
    """For each of the sorted masses, the place of its apex. The densest mass takes its neighbours first."""

    def within(width: float) -> tuple[np.ndarray, np.ndarray]:
        return np.searchsorted(masses, masses - width), np.searchsorted(masses, masses + width, "right")

    (low, high), (near_low, near_high) = within(PEAK_HALF_WIDTH), within(PEAK_HALF_WIDTH / 2)
    apexes = np.full(len(masses), -1)
    for place in np.lexsort((low - high, near_low - near_high)).tolist():
        if apexes[place] < 0:
            own = apexes[low[place] : high[place]]
            own[own < 0] = place
    return apexes
