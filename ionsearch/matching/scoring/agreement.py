"""How well the b and y ions of each match agree with their predicted intensities."""

from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s
from ionsearch.predict.intensity.model import B_DOUBLE, B_SINGLE, Y_DOUBLE, Y_SINGLE, pearson

TINY = 1e-12
MIDDLING = 0.5  # a guess, between right and wrong matches


class Agreement(NamedTuple):
    correlation: Doubles
    y_cosine: Doubles
    b_cosine: Doubles
    predicted_seen: Doubles  # share of the predicted intensity

    @classmethod
    def unknown(cls, count: int) -> "Agreement":
        return cls(*np.zeros((len(cls._fields), count)))

    def without(self, unpredicted: Bools) -> "Agreement":
        """With a middling value for the matches that the model knows nothing of."""
        return Agreement(*(np.where(unpredicted, MIDDLING, field) for field in self))


def compare(predicted: Floats, observed: Floats, offsets: Int64s) -> Agreement:
    """Both are square-root intensities, as [residue, kind of ion]."""
    both, predicted_total, observed_total, seen = (
        np.add.reduceat(values, offsets[:-1], dtype=float)
        for values in (predicted * observed, predicted**2, observed**2, predicted**2 * (observed > 0))
    )

    def cosine(*kinds: int) -> Doubles:
        norms = predicted_total[:, kinds].sum(axis=1) * observed_total[:, kinds].sum(axis=1)
        return both[:, kinds].sum(axis=1) / np.sqrt(norms + TINY)

    return Agreement(
        correlation=pearson(predicted, observed, offsets),
        y_cosine=cosine(Y_SINGLE, Y_DOUBLE),
        b_cosine=cosine(B_SINGLE, B_DOUBLE),
        predicted_seen=seen.sum(axis=1) / (predicted_total.sum(axis=1) + TINY),
    )
