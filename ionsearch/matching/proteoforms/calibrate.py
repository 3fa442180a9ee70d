"""Measure a run's mass errors on its richest spectra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ionsearch.core.curves import Curve, t_scale
from ionsearch.matching.proteoforms.describe import Candidate
from ionsearch.matching.proteoforms.matcher import ProteoformMatcher
from ionsearch.matching.proteoforms.precursors import Spreads
from ionsearch.matching.proteoforms.readings import REACH
from ionsearch.spectra.calibration import Calibration, Drift
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra

# All of these are guesses.
SAMPLE_SIZE = 60
SURE_SCORE = 25.0
FEWEST_FRAGMENTS, FEWEST_PRECURSORS = 30, 8
SPREADS_PER_SCALE = 1.4  # the errors have long tails, and the score takes them to be normal
LEAST_SPREADS = Spreads(precursor=2.5, fragment=1.5)


def richest(spectra: DeconvolutedSpectra, count: int = SAMPLE_SIZE) -> DeconvolutedSpectra:
    return spectra.take(np.sort(np.argsort(-np.diff(spectra.peaks.offsets), kind="stable")[:count]))


def sure_winners(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The candidates are those of one search pass."""
    winners = {one.facts["spectrum"]: one for one in reversed(candidates)}.values()
    return [one for one in winners if one.facts["likelihood"] > SURE_SCORE and not one.columns["is_decoy"]]


def calibrated(matcher: ProteoformMatcher, sure: Sequence[Candidate]) -> ProteoformMatcher:
    """Deconvolution hides the m/z that an error follows, so the correction is one figure for the run."""
    found = [(one.fragments.error / one.fragments.mass)[one.fragments.is_main] for one in sure]
    fragments = 1e6 * np.concatenate([np.empty(0), *found])
    if len(fragments) < FEWEST_FRAGMENTS:
        return matcher
    precursors = np.array([one.facts["precursor_error"] for one in sure if not one.facts["unnamed"]])
    precursors = precursors[np.isfinite(precursors)]
    drifts, spreads = [], []
    each = (precursors, fragments), LEAST_SPREADS, matcher.spreads, matcher.is_given
    for errors, least, most, is_given in zip(*each, strict=True):
        is_known = len(errors) >= FEWEST_PRECURSORS
        offset = float(np.median(errors if is_known else fragments))
        drifts.append(Drift(Curve.flat(offset)))
        spreads.append(
            min(max(SPREADS_PER_SCALE * t_scale(errors - offset), least), most)
            if is_known and not is_given
            else most
        )
    return replace(matcher, spreads=Spreads(*spreads), calibration=Calibration(*drifts))


def facts_of(matcher: ProteoformMatcher) -> dict[str, Any]:
    """For a run's entry in the summary."""
    precursor, fragment = (f"{REACH * spread:.1f}ppm" for spread in matcher.spreads)
    return {
        "precursor_tol": precursor,
        "fragment_tol": fragment,
        "calibration": matcher.calibration.as_json(),
    }
