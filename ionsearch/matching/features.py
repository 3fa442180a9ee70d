"""The features of the score, each declared once with its name and meaning.

None may tell a decoy from a false target, so none looks at other matches of a peptide or protein.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Doubles, Records
from ionsearch.matching.annotate import Series
from ionsearch.matching.shifts import MatchType


class Facts(NamedTuple):
    """What is known of each shortlisted match."""

    match: Records
    tally: Records
    score: Doubles
    best_other: Doubles  # score of the spectrum's best other peptide
    background: Doubles  # score of the last on the spectrum's shortlist
    spectrum_ions: Doubles

    @property
    def cleavages(self) -> Doubles:
        return self.match["length"] - 1.0

    def total(self, field: str, *series: Series) -> Doubles:
        return self.tally[field][:, list(series)].sum(axis=1)


class Feature(NamedTuple):
    name: str
    meaning: str
    value: Callable[[Facts], np.ndarray]


Y_IONS = (Series.Y, Series.Y_MULTIPLY_CHARGED)
B_IONS = (Series.B, Series.B_MULTIPLY_CHARGED)
LEAD_LIMIT = 12.0  # a lead beyond this adds no certainty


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


def _type_feature(kind: MatchType) -> Feature:
    name = kind.name.lower()
    return Feature(
        f"is_{name}", f"Whether the match type is `{name}`", lambda f: f.match["match_type"] == kind
    )


def _precursor_error(facts: Facts) -> Doubles:
    match = facts.match
    error = match["observed_mass"] - match["expected_mass"] - match["shift"]
    is_fitted = np.isin(match["match_type"], [MatchType.WIDE, MatchType.UNNAMED])
    return np.where(is_fitted, np.nan, np.log1p(np.abs(error) / match["observed_mass"] * 1e6))


FEATURES = [
    Feature("fixed_score", "Log odds of the match: its evidence plus its prior", lambda f: f.score),
    Feature(
        "prior",
        "Log prior of the peptide and its shift, with the precursor's fit",
        lambda f: f.match["prior"],
    ),
    Feature(
        "lead",
        "Fixed score less that of the spectrum's best other peptide",
        lambda f: np.clip(f.score - f.best_other, -LEAD_LIMIT, LEAD_LIMIT),
    ),
    Feature(
        "margin", "Fixed score less that of the last shortlisted peptide", lambda f: f.score - f.background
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
    Feature("precursor_error", "Log of the precursor error in ppm that the story leaves", _precursor_error),
    Feature("length", "Log of the number of residues", lambda f: np.log(f.match["length"], dtype=float)),
    Feature(
        "missed_cleavages", "Uncut sites, but for those before proline", lambda f: f.match["missed_cleavages"]
    ),
    Feature("variable_mods", "Number of expected modifications", lambda f: f.match["variable_mods"]),
    Feature("charge_1", "Whether the precursor has charge 1", lambda f: f.match["charge"] == 1),
    Feature("charge_3", "Whether it has charge 3", lambda f: f.match["charge"] == 3),
    Feature("charge_4", "Whether it has charge 4 or more", lambda f: f.match["charge"] >= 4),
    Feature(
        "spectrum_ions", "Log of the number of ions in the spectrum", lambda f: np.log1p(f.spectrum_ions)
    ),
    *(_type_feature(kind) for kind in MatchType if kind != MatchType.EXACT),
]
FEATURE_NAMES = [feature.name for feature in FEATURES]
