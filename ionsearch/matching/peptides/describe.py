"""From the shortlists of a batch to a table of candidates with their features."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bools, Bytes, Doubles, Int64s, Records
from ionsearch.matching.peptides.candidates import choose_candidates
from ionsearch.matching.peptides.features import SPECTRUM_FEATURES
from ionsearch.matching.peptides.shifts.channels import end_to_end, renumbered
from ionsearch.matching.peptides.shifts.placing import Outlook, placed
from ionsearch.matching.peptides.shifts.records import FORM, Context, packed
from ionsearch.matching.peptides.shifts.rivals import rivals_of
from ionsearch.matching.peptides.shifts.sites import TRIAL, no_trials, tried_with_decoys
from ionsearch.matching.peptides.shifts.spelling import Speller, monoisotopic_mz
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, ShiftArrays
from ionsearch.matching.scoring.agreement import Agreement, compare
from ionsearch.matching.scoring.annotate import annotate
from ionsearch.matching.scoring.candidates import FLOOR_SCORE, best_of_each_spectrum, best_of_others
from ionsearch.matching.scoring.evidence import Finder
from ionsearch.matching.scoring.features import Facts, likelihood
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity.adaptation import FoldedIntensity
from ionsearch.predict.intensity.model import observed_intensity
from ionsearch.predict.retention.model import RetentionModel, predict_retention
from ionsearch.spectra.envelopes import Windows, measure_envelopes

HOPELESS_GAP = 7.0  # behind the shortlist's best, a guess; the runner-up is described all the same

# Guesses: a match this likely, and this near the best, may be accepted, so its rival explanations are kept.
RIVALS_SCORE, RIVALS_GAP = 10.0, 4.0

KEPT_FIELDS = (
    "spectrum",
    "channel",
    "charge",
    "observed_mass",
    "error",
    "peptide_hash",
    "is_decoy",
    "preceding",
    "match_type",
)


class Predictors(NamedTuple):
    """None where a prediction is switched off."""

    intensity: FoldedIntensity | None
    retention: RetentionModel | None


class Assessed(NamedTuple):
    """The matches of one search pass that have any hope, in order of spectrum."""

    match: Records
    tally: Records
    agreement: Agreement
    score: Doubles  # the likelihood
    background: Doubles
    spectrum_ions: Int64s
    is_electron: Bools
    rivals: np.ndarray  # for each match, its FORM records as bytes, or None
    trial: Records

    def take(self, chosen: np.ndarray) -> "Assessed":
        fields = {name: field[chosen] for name, field in self._asdict().items() if name != "agreement"}
        return Assessed(**fields, agreement=Agreement(*(field[chosen] for field in self.agreement)))

    @classmethod
    def merged(cls, parts: Sequence["Assessed"]) -> "Assessed":
        """Those of each channel, as one."""
        if len(parts) == 1:
            return parts[0]
        fields = {
            name: end_to_end([getattr(part, name) for part in parts])
            for name in cls._fields
            if name != "agreement"
        }
        agreement = Agreement(*map(end_to_end, zip(*(part.agreement for part in parts), strict=True)))
        return cls(**fields, agreement=agreement).take(np.argsort(fields["match"]["spectrum"], kind="stable"))

    def winners(self) -> Int64s:
        return best_of_each_spectrum(self.match, self.score)


class ChannelInPass(NamedTuple):
    number: int
    context: Context
    first_entry: int  # where its shifts start among those of all channels


def assess(
    shortlists: Records,
    finder: Finder,
    is_electron: Bools,
    windows: Windows,
    channel: ChannelInPass,
    speller: Speller,
    intensity: FoldedIntensity | None,
) -> Assessed:
    """The matches of one channel."""
    context, is_own = channel.context, shortlists["channel"] == channel.number
    rough = np.maximum(shortlists["score"], FLOOR_SCORE)
    is_close = (rough > rough[:, :1] - HOPELESS_GAP) | (np.arange(rough.shape[1]) < 2)
    explanations = shortlists[np.isfinite(shortlists["score"]) & is_close & is_own]
    outlook, every = Outlook.usual(explanations["length"]), np.arange(len(explanations))
    matches = placed(explanations, outlook, every, finder, context)
    spectrum, charge = matches["spectrum"].astype(np.int64), matches["charge"].astype(np.int64)
    numbered = renumbered(matches.copy(), channel.first_entry)
    _, forms, placements = speller.spell(numbered)
    tallies = annotate(placements, forms, finder).tallies
    agreement = Agreement.unknown(len(matches))
    if intensity is not None:
        predicted = intensity.predict(
            speller.unlabelled(numbered, forms), charge, fold_of(matches["peptide_hash"])
        )
        observed = observed_intensity(forms, spectrum, finder.ions, finder.tolerance)
        agreement = compare(predicted, observed, forms.offsets).without(is_electron[spectrum])
        outlook = outlook.with_prediction(predicted, ~is_electron[spectrum])
    score = likelihood(matches, tallies, agreement)

    best = np.full(len(shortlists), -np.inf)
    np.maximum.at(best, spectrum, score)
    is_plain = (matches["isotope"] == 0) & (matches["entry"] == NO_ENTRY).all(axis=1)
    chosen = np.flatnonzero(~is_plain & (score > np.maximum(RIVALS_SCORE, best[spectrum] - RIVALS_GAP)))
    rivals = np.full(len(matches), None)
    others = rivals_of(matches, outlook, chosen, finder, windows, context)
    rivals[chosen] = _by_seed(renumbered(others, channel.first_entry), len(chosen))
    trials = no_trials(len(matches))
    trials[chosen] = tried_with_decoys(matches, outlook, chosen, finder, context)
    spectrum_ions = np.diff(finder.ions.offsets)[spectrum]
    return Assessed(
        numbered,
        tallies,
        agreement,
        score,
        rough[spectrum, -1],
        spectrum_ions,
        is_electron[spectrum],
        rivals,
        trials,
    )


def _by_seed(forms: Records, seeds: int) -> np.ndarray:
    data, bounds = forms.tobytes(), FORM.itemsize * np.searchsorted(forms["seed"], np.arange(seeds + 1))
    return np.array([data[start:end] for start, end in pairwise(bounds.tolist())], object)


def describe(
    assessed: Assessed,
    search_pass: int,
    windows: Windows,
    shifts: ShiftArrays,
    speller: Speller,
    retention: RetentionModel | None,
) -> pl.DataFrame:
    matches = assessed.match
    spectrum, charge = matches["spectrum"].astype(np.int64), matches["charge"].astype(np.int64)
    envelope = measure_envelopes(windows, spectrum, monoisotopic_mz(matches, shifts), charge)
    facts = Facts(*assessed[:-2], best_of_others(matches, assessed.score), envelope, search_pass)

    letters, forms, _ = speller.spell(matches)
    is_winner = np.isin(np.arange(len(matches)), assessed.winners())
    is_taken = np.isin(spectrum, spectrum[is_winner & matches["is_excluded"]])
    chosen = np.flatnonzero(choose_candidates(facts, forms) & ~is_taken & ~matches["is_excluded"])
    residues = np.frombuffer(RESIDUES.encode(), np.uint8)[forms.residue]
    return pl.DataFrame(
        {
            "peptide": _as_column(residues, forms.offsets)[chosen].cast(pl.String),
            "letters": _as_column(letters + 1, forms.offsets)[chosen],
            "form": pl.Series(packed(matches[chosen]), dtype=pl.Binary),
            "rivals": pl.Series(assessed.rivals[chosen].tolist(), dtype=pl.Binary),
            **{name: assessed.trial[name][chosen] for name in TRIAL.names or ()},
            "form_hash": _form_hash(matches["peptide_hash"], forms)[chosen],
            "search_pass": np.full(len(chosen), search_pass, np.int8),
            "is_subtracted": is_winner[chosen],
            "predicted_rt": _retention(forms.take(chosen), retention),
            **{name: matches[name][chosen] for name in KEPT_FIELDS},
            **{name: value(facts)[chosen].astype(np.float32) for name, _, value in SPECTRUM_FEATURES},
        }
    )


def _form_hash(peptide_hash: Int64s, forms: Peptidoforms) -> Int64s:
    """The same for matches whose residues carry the same masses."""
    place = np.arange(len(forms.residue)) - np.repeat(forms.offsets[:-1], np.diff(forms.offsets))
    terms = np.rint(forms.shift * 100).astype(np.int64) * (place + 1) ** 7
    return peptide_hash + np.diff(np.r_[0, np.cumsum(terms)][forms.offsets])


def _retention(forms: Peptidoforms, model: RetentionModel | None) -> Doubles:
    return np.full(len(forms.offsets) - 1, np.nan) if model is None else predict_retention(forms, model)


def _as_column(values: Bytes, offsets: Int64s) -> pl.Series:
    """One binary string for each range of the non-zero values."""
    lengths = np.diff(offsets)
    padded = np.zeros((len(lengths), lengths.max(initial=1)), np.uint8)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = values
    return pl.Series(padded.view(f"S{padded.shape[1]}")[:, 0], dtype=pl.Binary)
