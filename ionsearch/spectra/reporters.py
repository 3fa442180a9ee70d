"""The peaks of isobaric labels, which say nothing about a sequence."""

import numpy as np

from ionsearch.chemistry.labels import LABELS, Label
from ionsearch.core.arrays import is_near_any
from ionsearch.spectra.batch import PeakLists

REPORTER_WIDTH = 0.004  # m/z; the nearest common peptide ions are 0.02 away
LABELLED_SHARE = 0.3  # of spectra with several reporters; a guess


def without_reporters(peaks: PeakLists, label: Label, width: float) -> PeakLists:
    tags = [*label.all_reporters.values(), label.whole_tag]
    return peaks.filter(~is_near_any(peaks.mz, tags, max(width, REPORTER_WIDTH)))


def shown_label(peaks: PeakLists) -> str | None:
    """The label whose reporters these high-resolution spectra show."""

    def shown(mz: list[float], count: int) -> bool:
        return share_showing(peaks, mz, count) > LABELLED_SHARE

    for smaller, larger in ("tmt", "tmtpro"), ("itraq4", "itraq8"):
        shared = list(LABELS[smaller].reporters.values())
        if shown(shared, 2):
            own = [mz for mz in LABELS[larger].reporters.values() if mz not in shared]
            # An experiment may use only the shared channels, but the whole tag still tells the two apart.
            is_larger = shown(own, 2) or shown([LABELS[larger].whole_tag], 1)
            return larger if is_larger and not shown([LABELS[smaller].whole_tag], 1) else smaller
    return None


def reporter_share(peaks: PeakLists, label: str) -> float:
    """The share of the spectra that show several of its reporters."""
    return share_showing(peaks, list(LABELS[label].reporters.values()), 2)


def share_showing(peaks: PeakLists, mz: list[float], count: int = 1) -> float:
    """The share of these high-resolution spectra that have `count` peaks at these m/z."""
    places = np.flatnonzero((peaks.mz > min(mz) - REPORTER_WIDTH) & (peaks.mz < max(mz) + REPORTER_WIDTH))
    places = places[is_near_any(peaks.mz[places], mz, REPORTER_WIDTH)]
    return float((np.diff(np.searchsorted(places, peaks.offsets)) >= count).mean())
