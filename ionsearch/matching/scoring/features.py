"""The features that every search of peptides gives, each declared once with its name and meaning.

None may tell a decoy from a false target, so none looks at other PSMs of a peptide or protein.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.core.arrays import Bools, Doubles, Int64s, Records
from ionsearch.matching.scoring.agreement import Agreement
from ionsearch.matching.scoring.annotate import Series


class Facts(NamedTuple):
    """What is known of each shortlisted match."""

    match: Records
    tally: Records
    agreement: Agreement
    score: Doubles  # the likelihood
    background: Doubles  # score of the last on the spectrum's shortlist
    spectrum_ions: Int64s
    is_electron: Bools
    best_other: Doubles  # score of the spectrum's best other peptide
    envelope: Records
    search_pass: int

    @property
    def cleavages(self) -> Doubles:
        return self.match["length"] - 1.0

    @property
    def delta_score(self) -> Doubles:
        return np.clip(self.score - self.best_other, -DELTA_LIMIT, DELTA_LIMIT)

    def total(self, field: str, *series: Series) -> Doubles:
        return self.tally[field][:, list(series)].sum(axis=1)


class Feature(NamedTuple):
    name: str
    meaning: str
    value: Callable[[Facts], np.ndarray]


Y_IONS = (Series.Y, Series.Y_MULTIPLY_CHARGED)
B_IONS = (Series.B, Series.B_MULTIPLY_CHARGED)
DELTA_LIMIT = 15.0  # a delta score beyond this adds no certainty; a guess, as are the weights below
DELTA_WEIGHT = 2.5


def likelihood(match: Records, tally: Records, agreement: Agreement) -> Doubles:
    """Roughly the log odds of a match, with no regard to its rivals."""
    evidence = tally["evidence"] + 0.25 * tally["satellite_evidence"] + 12 * agreement.correlation
    return evidence + match["prior"] + match["shift_prior"]


def _series_features(series: Series) -> list[Feature]:
    name, words = series.name.lower(), series.name.lower().replace("_", " ")
    return [
        Feature(
            f"{name}_count",
            f"Square root of the number of {words} ions",
            lambda f: f.total("count", series) ** 0.5,
        ),
        Feature(
            f"{name}_explained",
            f"Square root of the share of intensity in {words} ions",
            lambda f: f.total("intensity", series) ** 0.5,
        ),
    ]


def _precursor_error(facts: Facts) -> Doubles:
    return np.log1p(np.abs(facts.match["error"]) / facts.match["observed_mass"] * 1e6)


FRAGMENT_FEATURES = [
    Feature(
        "fixed_score",
        "The initial score: where learning starts, and what ranks PSMs that are too few to learn from",
        lambda f: f.score + DELTA_WEIGHT * f.delta_score,
    ),
    Feature("likelihood", "Log odds from the fragments, their intensities and the prior", lambda f: f.score),
    Feature(
        "prior",
        "Log prior of the peptide and its shift, with the precursor's fit",
        lambda f: f.match["prior"] + f.match["shift_prior"],
    ),
    Feature(
        "lead",
        "The delta score: likelihood less that of the spectrum's best other peptide",
        lambda f: f.delta_score,
    ),
    Feature(
        "margin",
        "How far b and y ions put it above the last shortlisted peptide",
        lambda f: f.match["score"] - f.background,
    ),
    Feature(
        "evidence_per_cleavage", "Mean evidence of a cleavage", lambda f: f.tally["evidence"] / f.cleavages
    ),
    Feature(
        "satellite_evidence", "Weight of the ions other than b and y", lambda f: f.tally["satellite_evidence"]
    ),
    Feature(
        "shifted_evidence", "Weight of the ions that carry the shift", lambda f: f.tally["shifted_evidence"]
    ),
    Feature(
        "coverage", "Share of cleavages with a b or y ion", lambda f: f.tally["cleavages_seen"] / f.cleavages
    ),
    Feature("pairs", "Share of cleavages with both ions", lambda f: f.tally["pairs"] / f.cleavages),
    Feature("longest_y_run", "Most y ions in a row", lambda f: f.tally["longest_y_run"]),
    Feature("longest_b_run", "Most b ions in a row", lambda f: f.tally["longest_b_run"]),
    Feature("longest_gap", "Most cleavages in a row with no ion", lambda f: f.tally["longest_gap"]),
    Feature("explained", "Share of intensity in all ions", lambda f: f.total("intensity", *Series)),
    *(feature for series in Series for feature in _series_features(series)),
    Feature(
        "fragment_error",
        "Root mean square error of b and y ions, in tolerances",
        lambda f: np.sqrt((f.tally["squared_error"] + 0.3) / (f.total("count", *Y_IONS, *B_IONS) + 1)),
    ),
    Feature(
        "precursor_error", "Log of the precursor error in ppm that the explanation leaves", _precursor_error
    ),
    Feature("length", "Log of the number of residues", lambda f: np.log(f.match["length"], dtype=float)),
    Feature(
        "missed_cleavages", "Uncut sites, but for those before proline", lambda f: f.match["missed_cleavages"]
    ),
    Feature("variable_mods", "Number of variable modifications", lambda f: f.match["variable_mods"]),
    Feature("charge_1", "Whether the precursor has charge 1", lambda f: f.match["charge"] == 1),
    Feature("charge_3", "Whether it has charge 3", lambda f: f.match["charge"] == 3),
    Feature("charge_4", "Whether it has charge 4 or more", lambda f: f.match["charge"] >= 4),
    Feature(
        "spectrum_ions", "Log of the number of ions in the spectrum", lambda f: np.log1p(f.spectrum_ions)
    ),
    Feature(
        "intensity_correlation",
        "Pearson of predicted and observed square-root intensities of b and y ions",
        lambda f: f.agreement.correlation,
    ),
    Feature("y_cosine", "Cosine of the same, for y ions", lambda f: f.agreement.y_cosine),
    Feature("b_cosine", "Cosine of the same, for b ions", lambda f: f.agreement.b_cosine),
    Feature(
        "predicted_seen",
        "Share of the predicted intensity whose ions are seen",
        lambda f: f.agreement.predicted_seen,
    ),
    Feature(
        "envelope_fit",
        "Cosine of the peptide's isotopes in MS1 with those expected",
        lambda f: f.envelope["fit"],
    ),
    Feature(
        "purity", "Square root of their share of the isolation window", lambda f: f.envelope["purity"] ** 0.5
    ),
    Feature(
        "is_coeluting",
        "Whether it matches the peaks that other peptides left",
        lambda f: np.full(len(f.score), f.search_pass > 0),
    ),
]
ELECTRON_FEATURE = Feature(
    "is_electron", "Whether the spectrum is from ETD or EThcD", lambda f: f.is_electron
)


def against_rival(candidates: pl.DataFrame, rival: pl.Expr) -> pl.DataFrame:
    """With the delta score that is left beside another kind of search's best `likelihood`, if not null."""
    delta = pl.min_horizontal("lead", (pl.col("likelihood") - rival).clip(-DELTA_LIMIT, DELTA_LIMIT))
    return candidates.with_columns(
        lead=delta, fixed_score=pl.col("fixed_score") + DELTA_WEIGHT * (delta - pl.col("lead"))
    )
