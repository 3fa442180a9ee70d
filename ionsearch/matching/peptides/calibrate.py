"""Measure a run's mass errors with a quick closed search of its sample, and choose its tolerances."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.confidence.levels import is_confident
from ionsearch.core.arrays import Doubles
from ionsearch.core.curves import t_scale
from ionsearch.matching.peptides.describe import Predictors
from ionsearch.matching.peptides.ion_types import learn_readings, learned_shares
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.shifts.records import Limits, unpacked
from ionsearch.matching.schema import ACTIVATION_NAMES
from ionsearch.matching.scoring.annotate import fragment_errors
from ionsearch.matching.scoring.evidence import new_finder
from ionsearch.matching.scoring.known_shifts import MatchType
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.calibration import Calibration, fit_drift
from ionsearch.spectra.ions import READINGS, Readings

ORBITRAP = Tolerance(ppm=20.0), Tolerance(ppm=20.0)
# Precursor and fragment tolerances to start from: after the first, a poorly calibrated instrument, an ion
# trap behind a high-resolution MS1, and an ion trap alone.
TRIALS = (
    ORBITRAP,
    (Tolerance(ppm=60.0), Tolerance(ppm=60.0)),
    (Tolerance(ppm=20.0), Tolerance(da=0.5)),
    (Tolerance(da=1.0), Tolerance(da=0.5)),
)
# The rest are guesses.
SAMPLE_SIZE = 700
GOOD_SHARE = 0.15  # of the sample; with so many matches, no other start is tried
FEWEST_MATCHES = 15
LEAST_COVERAGE = 0.5
CROWDED_ERROR = 0.45  # of the tolerance
LOOSE_FDR = 0.1  # medians do not mind a few false matches, and small runs need them all
PRECURSORS_PER_KNOT, FRAGMENTS_PER_KNOT = 40, 300
PRECURSOR_SPREADS, FRAGMENT_SPREADS = 10.0, 8.0  # tolerances, in scales of the errors that are left
LEAST_PRECURSOR_PPM, LEAST_FRAGMENT_PPM = 10.0, 15.0


class GivenTolerances(NamedTuple):
    """None where the user left the choice to the search."""

    precursor: Tolerance | None = None
    fragment: Tolerance | None = None

    @classmethod
    def parse(cls, *texts: str | None) -> "GivenTolerances":
        return cls(*(Tolerance.parse(text) if text else None for text in texts))


class RunSetup(NamedTuple):
    """The fields of a Matcher that are each run's own."""

    limits: Limits
    calibration: Calibration
    readings: Readings = READINGS

    def summary(self) -> dict[str, Any]:
        learned = {ACTIVATION_NAMES[kind]: shares for kind, shares in learned_shares(self.readings).items()}
        return {
            "precursor_tol": str(self.limits.precursor),
            "fragment_tol": str(self.limits.fragment),
            "calibration": self.calibration.as_json(),
        } | ({"ion_types": learned} if learned else {})


def calibrate(matcher: Matcher, sample: SpectrumBatch, given: GivenTolerances) -> RunSetup:
    """A tolerance that the user set stays as it is."""
    sample = sample.thinned(SAMPLE_SIZE)
    trial, matches = _best_trial(matcher, sample, given)
    limits = trial.limits._replace(is_open=matcher.limits.is_open)
    if matches.height < FEWEST_MATCHES:
        return RunSetup(limits, Calibration())

    mass, time = matches["observed_mass"].to_numpy(), matches["rt"].to_numpy()
    mz, ppm = mass / matches["charge"].to_numpy() + PROTON, 1e6 * matches["error"].to_numpy() / mass
    precursor = fit_drift(mz, time, ppm, PRECURSORS_PER_KNOT)
    spread = _spread(ppm - precursor.ppm(mz, time), mass, limits.precursor)
    limits = limits._replace(precursor_spread=_clip(spread, 1.2, 1.0, limits.precursor))
    if not given.precursor:
        limits = limits._replace(
            precursor=_clip(spread, PRECURSOR_SPREADS, LEAST_PRECURSOR_PPM, limits.precursor)
        )

    spectrum, forms = matches["spectrum"].to_numpy(), trial.speller.spell(unpacked(matches["form"])).forms
    errors = fragment_errors(spectrum, forms, new_finder(trial.ions(sample), limits.fragment))
    time = time[errors.match]
    fragment = fit_drift(errors.mz, time, errors.ppm, FRAGMENTS_PER_KNOT)
    if not given.fragment:
        spread = _spread(errors.ppm - fragment.ppm(errors.mz, time), errors.mz, limits.fragment)
        limits = limits._replace(
            fragment=_clip(spread, FRAGMENT_SPREADS, LEAST_FRAGMENT_PPM, limits.fragment)
        )
    readings = READINGS
    if sample.activation[spectrum].any():
        readings = learn_readings(trial.peaks(sample), sample.activation, spectrum, forms, limits.fragment)
    return RunSetup(limits, Calibration(precursor, fragment), readings)


def _best_trial(
    matcher: Matcher, sample: SpectrumBatch, given: GivenTolerances
) -> tuple[Matcher, pl.DataFrame]:
    """The first start that works, unless a later one finds clearly more."""
    is_ion_trap = sample.low_resolution.mean() > 0.5
    starts = [
        (given.precursor or one, given.fragment or other)
        for one, other in TRIALS
        if other.da or not is_ion_trap
    ]
    results: list[tuple[Matcher, pl.DataFrame]] = []
    for precursor, fragment in dict.fromkeys(starts):
        limits = matcher.limits.with_tolerances(precursor, fragment)._replace(is_open=False)
        trial = replace(matcher, limits=limits, predictors=Predictors(None, None), passes=1)
        candidates = trial.match(sample)
        # In a small database the precursor alone finds peptides, whatever the fragment tolerance.
        is_useful = (pl.col("match_type") == MatchType.EXACT) & (pl.col("coverage") >= LEAST_COVERAGE)
        matches = candidates.filter(is_confident(candidates, LOOSE_FDR), is_useful)
        if not results or matches.height > max(1.25 * results[-1][1].height, FEWEST_MATCHES):
            results.append((trial, matches))
        if matches.height > GOOD_SHARE * sample.size and _fits_well(matches, precursor):
            break
    return results[-1]


def _fits_well(matches: pl.DataFrame, precursor: Tolerance) -> bool:
    """Errors that fill the tolerance evenly are the edge of a wider spread."""
    width = precursor.da + precursor.ppm * 1e-6 * matches["observed_mass"].to_numpy()
    errors = matches["error"].to_numpy() / width, matches["fragment_error"].to_numpy()
    return all(np.median(np.abs(error)) < CROWDED_ERROR for error in errors)


def _spread(ppm: Doubles, mass: Doubles, like: Tolerance) -> Tolerance:
    """The scale of these errors, in the unit of `like`."""
    return Tolerance(ppm=t_scale(ppm)) if like.ppm else Tolerance(da=t_scale(ppm * mass * 1e-6))


def _clip(spread: Tolerance, times: float, least_ppm: float, most: Tolerance) -> Tolerance:
    if most.ppm:
        return Tolerance(ppm=round(min(max(times * spread.ppm, least_ppm), most.ppm), 1))
    return Tolerance(da=round(min(max(times * spread.da, least_ppm * 1e-3), most.da), 3))
