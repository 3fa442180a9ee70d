"""From the shortlists of a batch to a table of candidates with their features."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.arrays import Bytes, Doubles, Int64s, Records
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.matching.agreement import Agreement, compare
from ionsearch.matching.annotate import annotate
from ionsearch.matching.candidates import choose_candidates
from ionsearch.matching.evidence import Finder
from ionsearch.matching.features import SPECTRUM_FEATURES, Facts, likelihood
from ionsearch.matching.spelling import Speller
from ionsearch.predict.adaptation import FoldedIntensity
from ionsearch.predict.folds import fold_of
from ionsearch.predict.intensity import observed_intensity
from ionsearch.predict.retention import RetentionModel, predict_retention

FLOOR_SCORE = -10.0  # stands in for rivals that were not found
HOPELESS_GAP = 12.0  # behind the best of the shortlist; the runner-up is described all the same

KEPT_FIELDS = (
    *("spectrum", "charge", "observed_mass", "expected_mass", "peptide_hash", "is_decoy"),
    *("match_type", "shift", "entry", "site", "site_probability"),
)


class Predictors(NamedTuple):
    """None where a prediction is switched off."""

    intensity: FoldedIntensity | None
    retention: RetentionModel | None


def describe(shortlists: Records, finder: Finder, speller: Speller, predictors: Predictors) -> pl.DataFrame:
    rough = np.maximum(shortlists["score"], FLOOR_SCORE)
    is_close = (rough > rough[:, :1] - HOPELESS_GAP) | (np.arange(rough.shape[1]) < 2)
    is_described = np.isfinite(shortlists["score"]) & is_close
    matches = shortlists[is_described]
    letters, forms = speller.spell(matches)
    tallies = annotate(matches, forms, finder).tallies
    agreement = _agreement(matches, forms, finder, predictors.intensity)
    score = likelihood(matches, tallies, agreement)
    facts = Facts(
        match=matches,
        tally=tallies,
        agreement=agreement,
        score=score,
        best_other=_best_other(score, is_described),
        background=rough[matches["spectrum"], -1],
        spectrum_ions=np.diff(finder.ions.offsets)[matches["spectrum"]],
    )

    chosen = np.flatnonzero(choose_candidates(facts, forms))
    residues = np.frombuffer(RESIDUES.encode(), np.uint8)[forms.residue]
    retention = predictors.retention
    return pl.DataFrame(
        {
            "peptide": _as_column(residues, forms.offsets)[chosen].cast(pl.String),
            "letters": _as_column(letters + 1, forms.offsets)[chosen],
            "predicted_rt": (
                np.full(len(chosen), np.nan)
                if retention is None
                else predict_retention(forms.take(chosen), retention)
            ),
            **{name: matches[name][chosen] for name in KEPT_FIELDS},
            **{name: value(facts)[chosen].astype(np.float32) for name, _, value in SPECTRUM_FEATURES},
        }
    )


def _agreement(
    matches: Records, forms: Peptidoforms, finder: Finder, intensity: FoldedIntensity | None
) -> Agreement:
    if intensity is None:
        return Agreement.unknown(len(matches))
    spectrum, charge = matches["spectrum"].astype(np.int64), matches["charge"].astype(np.int64)
    predicted = intensity.predict(forms, charge, fold_of(matches["peptide_hash"]))
    observed = observed_intensity(forms, spectrum, finder.ions, finder.tolerance)
    return compare(predicted, observed, forms.offsets)


def _best_other(score: Doubles, is_described: np.ndarray) -> Doubles:
    table = np.full(is_described.shape, FLOOR_SCORE)
    table[is_described] = np.maximum(score, FLOOR_SCORE)
    ranked = np.sort(table)[np.nonzero(is_described)[0]]
    best, second = ranked[:, -1], ranked[:, -2]
    return np.where(score >= best, second, best)


def _as_column(values: Bytes, offsets: Int64s) -> pl.Series:
    """One binary string for each range of the non-zero values."""
    lengths = np.diff(offsets)
    padded = np.zeros((len(lengths), lengths.max(initial=1)), np.uint8)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = values
    return pl.Series(padded.view(f"S{padded.shape[1]}")[:, 0], dtype=pl.Binary)
