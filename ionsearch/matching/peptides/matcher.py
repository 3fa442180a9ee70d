"""One batch of spectra through the search: a pass for each spectrum, then more for the peaks left over."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.core.arrays import Bools, Records
from ionsearch.matching.peptides.describe import Assessed, ChannelInPass, Predictors, assess, describe
from ionsearch.matching.peptides.scans.survivors import ShiftPoints, shift_points
from ionsearch.matching.peptides.search_pass import SearchPass, shortlists_of
from ionsearch.matching.peptides.shifts.records import Limits
from ionsearch.matching.peptides.shifts.spelling import Speller
from ionsearch.matching.peptides.shifts.table import ShiftTable
from ionsearch.matching.peptides.shortlist import is_repeat, without_peptides
from ionsearch.matching.peptides.space import SearchSpace
from ionsearch.matching.scoring.annotate import annotate
from ionsearch.matching.scoring.candidates import with_spectra
from ionsearch.matching.scoring.evidence import Finder, new_finder
from ionsearch.predict.tags.ranking import TagModels
from ionsearch.spectra.batch import Activation, SpectrumBatch
from ionsearch.spectra.calibration import Calibration
from ionsearch.spectra.envelopes import Windows, find_envelopes, windows_of
from ionsearch.spectra.ions import READINGS, CleanPeaks, Ions, Readings, clean_peaks, ions_of
from ionsearch.spectra.precursors import Hypotheses, hypotheses_of, stated_precursors
from ionsearch.spectra.reporters import without_reporters

# The three thresholds are guesses.
SUBTRACTED_SCORE = 28.0  # a winner this likely gives up its peaks, and the rest are searched again
FEWEST_IONS_LEFT = 12
HOPELESS_SCORE = 0.0  # most spectra hold no further peptide, and their best guess is not worth describing


@dataclass(frozen=True)
class Matcher:
    """Set up for one run. It holds only what is read, so threads may share it."""

    space: SearchSpace
    limits: Limits
    tag_models: TagModels
    predictors: Predictors
    calibration: Calibration = field(default_factory=Calibration)
    passes: int = 1
    readings: Readings = field(default_factory=READINGS.copy)

    def match(self, raw: SpectrumBatch) -> pl.DataFrame:
        """The candidates of each spectrum, with their features."""
        batch = self.calibration.apply(raw)
        windows = windows_of(batch)
        passes = self._search_passes(batch, windows)
        candidates = pl.concat(
            describe(
                assessed,
                number,
                windows,
                self.shifts.arrays,
                self.speller,
                self.predictors.retention,
            )
            for number, assessed in enumerate(passes)
        )
        return with_spectra(candidates, batch, self.calibration)

    def ions(self, raw: SpectrumBatch) -> Ions:
        """As the first search pass sees them."""
        return ions_of(self.peaks(raw), self.limits.fragment, raw.activation, self.readings)

    def peaks(self, raw: SpectrumBatch) -> CleanPeaks:
        return self._clean(self.calibration.apply(raw))

    @cached_property
    def speller(self) -> Speller:
        return Speller(self.space.chemistry.alphabets, self.shifts, self.space.peptide_index.peptides.text)

    @cached_property
    def shifts(self) -> ShiftTable:
        """As the forms of its candidates number them."""
        return self.space.chemistry.joined_shifts()

    @cached_property
    def _shift_points(self) -> list[ShiftPoints]:
        return [shift_points(one.shifts, self.limits) for one in self.space.chemistry.channels]

    def _clean(self, batch: SpectrumBatch) -> CleanPeaks:
        label, tolerance = self.space.chemistry.label, self.limits.fragment
        peaks = without_reporters(batch.peaks, label, tolerance.da) if label else batch.peaks
        return clean_peaks(peaks, stated_precursors(batch), tolerance)

    def _search_passes(self, batch: SpectrumBatch, windows: Windows) -> list[Assessed]:
        hypotheses = hypotheses_of(batch, find_envelopes(windows))
        peaks, is_electron = self._clean(batch), batch.activation != Activation.COLLISIONAL
        passes: list[Assessed] = []
        subtracted: list[np.ndarray] = []
        is_free = np.ones(len(hypotheses.prior), bool)
        while True:
            ions = ions_of(peaks, self.limits.fragment, batch.activation, self.readings)
            finder = new_finder(ions, self.limits.fragment)
            has_ions = np.diff(finder.ions.offsets)[
                hypotheses.precursors.spectrum
            ] >= FEWEST_IONS_LEFT * bool(subtracted)
            hypotheses, is_free = hypotheses.take(has_ions), is_free[has_ions]
            channels = [
                SearchPass(space, self.limits, self.tag_models, self._shift_points[number], finder, number)
                for number, space in enumerate(self.space.channels)
            ]
            shortlists = shortlists_of(channels, hypotheses, is_free, is_first=not subtracted)
            for earlier_winners in subtracted:
                shortlists = without_peptides(shortlists, earlier_winners)
            if subtracted:
                shortlists["score"][shortlists["score"][:, 0] < HOPELESS_SCORE] = -np.inf
            assessed = self._assess(shortlists, finder, is_electron, windows)

            places = assessed.winners()
            winners = assessed.match[places[assessed.score[places] > SUBTRACTED_SCORE]]
            subtracted.append(_by_spectrum(winners, winners, len(shortlists)))
            # A peptide that wins on peaks of its own was no rival in the earlier passes.
            passes = [
                earlier.take(~is_repeat(earlier.match, subtracted[-1][earlier.match["spectrum"]]))
                for earlier in passes
            ]
            passes.append(assessed)
            if len(passes) == self.passes or not len(winners):
                return passes
            peaks = self._subtract(peaks, winners, finder)
            hypotheses, is_free = _remaining(hypotheses, is_free, winners, len(shortlists))

    def _assess(self, shortlists: Records, finder: Finder, is_electron: Bools, windows: Windows) -> Assessed:
        parts, first_entry, intensity = [], 0, self.predictors.intensity
        for number, space in enumerate(self.space.channels):
            channel = ChannelInPass(number, space.context(self.limits), first_entry)
            parts.append(assess(shortlists, finder, is_electron, windows, channel, self.speller, intensity))
            first_entry += len(space.chemistry.shifts.source)
        return Assessed.merged(parts)

    def _subtract(self, peaks: CleanPeaks, winners: Records, finder: Finder) -> CleanPeaks:
        """Without the winners' peaks, and without any of the spectra that have no winner."""
        ions, offsets = finder.ions, peaks.raw.offsets
        _, forms, placements = self.speller.spell(winners)
        is_explained = annotate(placements, forms, finder).is_explained
        is_left = np.repeat(_by_spectrum(winners, True, len(offsets) - 1), np.diff(offsets))
        is_left[(np.repeat(offsets[:-1], np.diff(ions.offsets)) + ions.peak)[is_explained]] = False
        return peaks._replace(height=peaks.height * is_left)


def _by_spectrum(winners: Records, values: np.ndarray | bool, spectra: int) -> np.ndarray:
    """Zero where a spectrum has no winner."""
    spread = np.zeros(spectra, np.asarray(values).dtype)
    spread[winners["spectrum"]] = values
    return spread


def _remaining(
    hypotheses: Hypotheses, is_free: Bools, winners: Records, spectra: int
) -> tuple[Hypotheses, Bools]:
    """The hypotheses for the next search pass, and which of them no winner accounts for."""
    spectrum, _, mass = hypotheses.precursors
    is_own = ~winners["is_wide"]
    steps = (
        mass - _by_spectrum(winners, winners["observed_mass"] * is_own, spectra)[spectrum]
    ) / ISOTOPE_STEP
    is_taken = (np.abs(steps) < 3.5) & (np.abs(steps - np.rint(steps)) < 0.02)
    goes_on = _by_spectrum(winners, True, spectra)[spectrum]
    return hypotheses.take(goes_on), (is_free & ~is_taken)[goes_on]
