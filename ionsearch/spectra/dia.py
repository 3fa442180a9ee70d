"""Telling data-independent acquisition by its isolation windows."""

from collections.abc import Sequence

import numpy as np

SAMPLE_SIZE = 1000  # spectra; three cycles of the narrowest windows in use
# These limits, and those on the steps between windows, are guesses.
_MIN_WINDOWS = 4
_WIDE = 8.0  # m/z; more than DDA usually isolates
_ALL_IONS = 100.0


def is_data_independent(windows: Sequence[tuple[float, float]]) -> bool:
    """Whether these (low, high) windows step through the m/z range, and are wide or come round again."""
    known = np.array([window for window in windows if window[0] < window[1]])
    if len(known) < max(_MIN_WINDOWS, len(windows) / 2):
        return False
    low, high = np.unique(known.round(2), axis=0).T
    width = np.median(high - low)
    if width >= _ALL_IONS:
        return True
    if len(low) < _MIN_WINDOWS:
        return False
    steps = np.diff(low) / (high - low)[:-1]  # 1 where windows abut, 0.5 where they are staggered
    tiled = np.mean((steps > 0.4) & (steps < 1.1)) >= 0.9
    return bool(tiled and (width >= _WIDE or len(known) >= 2 * len(low)))
