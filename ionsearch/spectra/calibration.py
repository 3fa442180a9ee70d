"""A run's systematic mass errors, by m/z and by time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ionsearch.core.arrays import Doubles
from ionsearch.core.curves import Curve, median_curve, t_scale
from ionsearch.spectra.batch import PeakLists, SpectrumBatch

# Both are guesses.
MOST_KNOTS = 12
LEAST_GAIN = 0.02  # in spread, for a trend to be believed


class Drift(NamedTuple):
    """The error in ppm, as a term for m/z plus one for time."""

    by_mz: Curve = Curve.flat(0.0)
    by_time: Curve = Curve.flat(0.0)

    def ppm(self, mz: Doubles, time: Doubles) -> Doubles:
        return self.by_mz.at(mz) + np.nan_to_num(self.by_time.at(time))

    def corrected(self, mz: Doubles, time: Doubles) -> Doubles:
        return mz * (1 - 1e-6 * self.ppm(mz, time))


class Calibration(NamedTuple):
    precursor: Drift = Drift()
    fragment: Drift = Drift()

    def as_json(self) -> dict[str, Any]:
        return {
            kind: {term: {"x": list(curve.x), "y": list(curve.y)} for term, curve in drift._asdict().items()}
            for kind, drift in self._asdict().items()
        }

    @classmethod
    def from_json(cls, drifts: Mapping[str, Any]) -> "Calibration":
        return cls(
            **{
                kind: Drift(**{term: Curve(**curve) for term, curve in terms.items()})
                for kind, terms in drifts.items()
            }
        )

    def apply(self, batch: SpectrumBatch) -> SpectrumBatch:
        survey_time = np.full(len(batch.surveys.offsets) - 1, np.nan)
        survey_time[batch.survey_of[batch.survey_of >= 0]] = batch.rt[batch.survey_of >= 0]
        return batch._replace(
            precursor_mz=self.precursor.corrected(batch.precursor_mz, batch.rt),
            peaks=_corrected(batch.peaks, batch.rt, self.fragment),
            surveys=_corrected(batch.surveys, survey_time, self.precursor),
        )


def fit_drift(mz: Doubles, time: Doubles, ppm: Doubles, per_knot: int) -> Drift:
    """Medians of `per_knot` errors or more, so that no one PSM can pull the curve towards itself."""

    def trend(x: Doubles, errors: Doubles) -> Curve:
        known = np.isfinite(x)
        flat = Curve.flat(float(np.median(errors)))
        if known.sum() < 2 * per_knot:
            return flat
        curve = median_curve(x[known], errors[known], per_knot, MOST_KNOTS)
        spreads = [t_scale(errors[known] - fitted.at(x[known])) for fitted in (curve, flat)]
        return curve if spreads[0] < (1 - LEAST_GAIN) * spreads[1] else flat

    by_mz = trend(mz, ppm)
    return Drift(by_mz, trend(time, ppm - by_mz.at(mz)))


def _corrected(peaks: PeakLists, time: Doubles, drift: Drift) -> PeakLists:
    by_time = np.repeat(np.nan_to_num(drift.by_time.at(time)), np.diff(peaks.offsets))
    return peaks._replace(mz=peaks.mz * (1 - 1e-6 * (drift.by_mz.at(peaks.mz) + by_time)))
