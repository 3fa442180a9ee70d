"""Drop the MS1 peaks that a search never looks at, which are nearly all of them."""

import numpy as np

from ionsearch.spectra.batch import PeakLists, SpectrumBatch
from ionsearch.spectra.envelopes import MARGIN, windows_of

_MOST_DRIFT = 1e-3  # calibration comes later and moves the peaks, by far less than these 1,000 ppm


def with_trimmed_surveys(batch: SpectrumBatch) -> SpectrumBatch:
    """With only the MS1 peaks around the isolation windows. Its envelopes are the same."""
    windows, surveys = windows_of(batch), batch.surveys
    if not len(surveys.mz):
        return batch
    bounds = np.column_stack([windows.low - MARGIN, windows.high + MARGIN]) * [
        1 - _MOST_DRIFT,
        1 + _MOST_DRIFT,
    ]
    kept, offsets = np.zeros(len(surveys.mz), bool), surveys.offsets.tolist()
    kept[0] = True  # a batch without any MS1 peak would count as one without MS1
    for survey, around in zip(batch.survey_of.tolist(), bounds, strict=True):
        if survey >= 0:
            start = offsets[survey]
            first, end = surveys.mz[start : offsets[survey + 1]].searchsorted(around).tolist()
            kept[start + first : start + end] = True
    places = np.flatnonzero(kept)
    return batch._replace(
        surveys=PeakLists(surveys.mz[places], surveys.intensity[places], places.searchsorted(surveys.offsets))
    )
