"""Robust fits, for errors with a few wild values."""

from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Doubles


class Curve(NamedTuple):
    """Straight between its knots, and level beyond them."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    @classmethod
    def flat(cls, level: float) -> "Curve":
        return cls((0.0,), (level,))

    def at(self, x: Doubles) -> Doubles:
        return np.interp(x, self.x, self.y)


def median_curve(x: Doubles, y: Doubles, per_knot: int, most_knots: int) -> Curve:
    groups = np.array_split(np.argsort(x, kind="stable"), np.clip(len(x) // per_knot, 1, most_knots))
    return Curve(*(tuple(float(np.median(values[group])) for group in groups) for values in (x, y)))


def t_scale(errors: Doubles) -> float:
    """The scale of Student's t with 3 degrees that these errors about zero suggest."""
    return float(np.median(np.abs(errors)) / 0.765)
