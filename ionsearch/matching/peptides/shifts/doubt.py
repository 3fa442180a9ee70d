"""How likely the name that a PSM was given is to be wrong.

The posterior among the rivals knows only the explanations that were tried. What it leaves out, such as a
relative of the peptide that the database lacks, shows in gaps among the fragments and in unexplained peaks.
A logistic model puts these together. `scripts/fit_name_model.py` prints its weights, which were fitted on
changes planted in the training library that models/README.md credits.
"""

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles, Int64s
from ionsearch.matching.peptides.shifts.known import MatchType
from ionsearch.matching.peptides.shifts.settling import Rivals
from ionsearch.matching.peptides.shifts.table import NO_ENTRY

SCORE_FEATURES = (
    "lead",
    "explained",
    "predicted_seen",
    "coverage",
    "evidence_per_cleavage",
    "length",
    "intensity_correlation",
)
SUREST = 1e-4  # a posterior beyond this says no more
DECOYS_PER_ERROR = 0.29
WEIGHTS = {
    "intercept": 0.11,
    "doubt": 0.1,
    "peptide_doubt": 0.12,
    "support": -0.8,
    "is_unnamed": 2.01,
    "is_pair": 2.06,
    "is_labile": -0.36,
    "is_wide": 1.36,
    "is_isotope": 0.97,
    "is_truncated": 0.51,
    "is_substitution": 1.9,
    "shifted_evidence": -1.16,
    "gap_at_site": 0.96,
    "worst_gap": 0.92,
    "site_probability": 0.01,
    "lead": -0.03,
    "explained": -1.75,
    "predicted_seen": -1.76,
    "coverage": 1.1,
    "evidence_per_cleavage": 0.78,
    "length": 0.79,
    "intensity_correlation": -2.94,
}


def doubt_features(rivals: Rivals, chosen: Int64s, psms: pl.DataFrame) -> dict[str, Doubles]:
    """For one chosen rival of each PSM."""
    forms, is_used = rivals.forms[chosen], rivals.forms["entry"][chosen, :2] != NO_ENTRY
    sure = np.bincount(rivals.psm, rivals.posterior * rivals.agree_with(chosen), psms.height).clip(
        SUREST, 1 - SUREST
    )
    support = np.where(is_used, rivals.support[chosen], rivals.support[chosen, :1]).min(axis=1)
    is_unnamed = rivals.is_unnamed[chosen].any(axis=1)
    pep = psms["pep"].to_numpy().clip(SUREST, 1 - SUREST)
    features = {
        "intercept": np.ones(psms.height),
        "doubt": np.log((1 - sure) / sure),
        "peptide_doubt": np.log(pep / (1 - pep)),
        "support": np.log1p(support.clip(0, 20)),
        "is_unnamed": is_unnamed,
        "is_pair": is_used[:, 1],
        "is_labile": forms["match_type"] == MatchType.UNLOCALISED,
        "is_wide": forms["is_wide"],
        "is_isotope": forms["isotope"] != 0,
        "is_truncated": forms["is_truncated"],
        "is_substitution": forms["match_type"] == MatchType.SUBSTITUTION,
        "shifted_evidence": np.log1p(forms["shifted_evidence"]),
        "gap_at_site": np.sqrt(forms["gap_at_site"]),
        "worst_gap": np.sqrt(forms["worst_gap"]),
        "site_probability": np.nan_to_num(forms["site_probability"][:, 0], nan=1),
        **{name: psms[name].to_numpy() for name in SCORE_FEATURES},
    }
    return {name: values.astype(float) for name, values in features.items()}


def log_odds_of_error(features: dict[str, Doubles]) -> Doubles:
    return np.sum([weight * features[name] for name, weight in WEIGHTS.items()], axis=0)
