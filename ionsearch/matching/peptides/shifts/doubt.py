"""How likely the name that a PSM was given is to be wrong.

The posterior among the rivals knows only the explanations that were tried. What it leaves out, such as a
relative of the peptide that the database lacks, shows in gaps among the fragments and in unexplained peaks.
A logistic model puts these together. `scripts/fit_name_model.py` prints its weights, which were fitted on
changes planted in the training library that models/README.md credits.
"""

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles, Int64s
from ionsearch.matching.peptides.shifts.settling import Rivals
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.known_shifts import MatchType

SCORE_FEATURES = ("lead", "explained", "intensity_correlation")
# Guesses at where more says no more.
SUREST, MOST_SUPPORT, MOST_SHIFTED, MOST_DELTA, MOST_ERROR = 1e-4, 20, 12.0, 6.0, 8.0

LEAST_USUAL_ERROR = 5e-7
DECOYS_PER_ERROR = 0.18
WEIGHTS = {
    "intercept": 1.5,
    "doubt": 0.05,
    "peptide_doubt": 0.06,
    "delta_score": -0.28,
    "support": -0.47,
    "supported_doubt": 0.15,
    "shifted_evidence": -0.81,
    "gap_at_site": 0.99,
    "supported_gap": -0.04,
    "unnamed_gap": 0.94,
    "worst_gap": 0.11,
    "precursor_error": 0.04,
    "more_correlated": -3.19,
    "more_explained": -1.65,
    "is_unnamed": 0.35,
    "is_pair": 1.8,
    "is_labile": 1.88,
    "is_wide": 1.67,
    "is_isotope": 0.93,
    "is_truncated": 2.04,
    "is_substitution": 1.22,
}


def against_the_usual(psms: pl.DataFrame) -> pl.DataFrame:
    """Add what is to be read against the study's accepted PSMs, so that the model suits any instrument."""

    def usual(value: pl.Expr) -> pl.Expr:
        return value.fill_nan(None).filter("accepted").median()

    correlation, explained = pl.col("intensity_correlation"), pl.col("explained")
    return psms.with_columns(
        more_correlated=(correlation - usual(correlation)).fill_null(0),
        more_explained=(explained - usual(explained)).fill_null(0),
        usual_error=usual(pl.col("error").abs() / pl.col("observed_mass"))
        .fill_null(0)
        .clip(LEAST_USUAL_ERROR),
    )


def doubt_features(rivals: Rivals, chosen: Int64s, psms: pl.DataFrame) -> dict[str, Doubles]:
    """For one chosen rival of each PSM, after `against_the_usual`."""
    forms, is_used = rivals.forms[chosen], rivals.mass[chosen] != 0
    doubt = _log_odds(rivals.posterior_against(chosen))
    fewest_others = np.where(is_used, rivals.support[chosen], rivals.support[chosen, :1]).min(axis=1)
    support, gap = np.log1p(fewest_others.clip(0, MOST_SUPPORT)), np.sqrt(forms["gap_at_site"])
    is_unnamed, is_labile = rivals.is_unnamed[chosen].any(axis=1), forms["shifted_evidence"] == 0
    is_labile &= forms["site"][:, 0] == NO_SITE
    error = np.abs(forms["error"]) / forms["observed_mass"] / psms["usual_error"].to_numpy()
    features = {
        "intercept": np.ones(psms.height),
        "doubt": doubt,
        "peptide_doubt": _log_odds(psms["pep"].to_numpy()),
        "delta_score": psms["lead"].to_numpy().clip(0, MOST_DELTA),
        "support": support,
        "supported_doubt": support * doubt,
        "shifted_evidence": np.log1p(forms["shifted_evidence"].clip(0, MOST_SHIFTED)),
        "gap_at_site": gap,
        "supported_gap": support * gap,
        "unnamed_gap": is_unnamed * gap,
        "worst_gap": np.sqrt(forms["worst_gap"]),
        "precursor_error": np.nan_to_num(error).clip(0, MOST_ERROR),
        "more_correlated": psms["more_correlated"].to_numpy(),
        "more_explained": psms["more_explained"].to_numpy(),
        "is_unnamed": is_unnamed,
        "is_pair": is_used[:, 1],
        "is_labile": is_labile,
        "is_wide": forms["is_wide"],
        "is_isotope": forms["isotope"] != 0,
        "is_truncated": forms["is_truncated"],
        "is_substitution": forms["match_type"] == MatchType.SUBSTITUTION,
    }
    return {name: values.astype(float) for name, values in features.items()}


def _log_odds(chance: Doubles) -> Doubles:
    chance = chance.clip(SUREST, 1 - SUREST)
    return np.log(chance / (1 - chance))


def log_odds_of_error(features: dict[str, Doubles]) -> Doubles:
    return np.sum([weight * features[name] for name, weight in WEIGHTS.items()], axis=0)
