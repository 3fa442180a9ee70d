"""The features of a proteoform's score, each declared once. None looks at other PSMs of its protein."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Records

DELTA_LIMIT = 15.0  # a guess

# What is known of each candidate.
FACTS = np.dtype(
    [
        *((name, np.int64) for name in ("spectrum", "peptide_hash", "search_pass", "length", "peaks")),
        *(
            (name, np.int64)
            for name in ("n_fragments", "c_fragments", "cleavages", "named", "unnamed", "truncations")
        ),
        *(
            (name, np.float64)
            for name in ("likelihood", "best_other", "prior", "explained", "explained_peaks")
        ),
        *((name, np.float64) for name in ("fragment_error", "precursor_error", "is_wide")),
    ]
)


class Feature(NamedTuple):
    name: str
    meaning: str
    value: Callable[[Records], np.ndarray]


def _delta_score(facts: Records) -> np.ndarray:
    return np.clip(facts["likelihood"] - facts["best_other"], -DELTA_LIMIT, DELTA_LIMIT)


def _damped(score: np.ndarray) -> np.ndarray:
    """Rich spectra score in the hundreds, which says no more than 50 does."""
    return 30 * np.arcsinh(score / 30)


PROTEOFORM_FEATURES = [
    Feature("fixed_score", "The initial score", lambda f: _damped(f["likelihood"]) + _delta_score(f)),
    Feature("likelihood", "Log odds from the fragments and the prior", lambda f: _damped(f["likelihood"])),
    Feature("lead", "The likelihood less that of the spectrum's best other protein", _delta_score),
    Feature("prior", "Log prior of its ends, with the precursor's fit", lambda f: f["prior"]),
    Feature("n_fragments", "Square root of the number of b and c ions", lambda f: f["n_fragments"] ** 0.5),
    Feature("c_fragments", "Square root of the number of y and z ions", lambda f: f["c_fragments"] ** 0.5),
    Feature("coverage", "Share of cleavages with such an ion", lambda f: f["cleavages"] / (f["length"] - 1)),
    Feature("explained", "Share of intensity in all ions", lambda f: f["explained"]),
    Feature("explained_peaks", "Share of the masses that are explained", lambda f: f["explained_peaks"]),
    Feature(
        "fragment_error", "Root mean square error of the ions, in tolerances", lambda f: f["fragment_error"]
    ),
    Feature(
        "precursor_error",
        "Log of the precursor error in ppm",
        lambda f: np.log1p(np.abs(f["precursor_error"])),
    ),
    Feature("length", "Log of the number of residues", lambda f: np.log(f["length"])),
    Feature("spectrum_ions", "Log of the number of masses in the spectrum", lambda f: np.log(f["peaks"])),
    Feature("truncations", "Number of its ends that are not the protein's", lambda f: f["truncations"]),
    Feature("named_shifts", "Number of unexpected modifications with a name", lambda f: f["named"]),
    Feature("unnamed_shifts", "Number of those without", lambda f: f["unnamed"]),
    Feature("is_wide", "Whether the stated precursor is not its own", lambda f: f["is_wide"]),
    Feature(
        "is_coeluting",
        "Whether it matches the masses that other proteoforms left",
        lambda f: f["search_pass"] > 0,
    ),
]
PROTEOFORM_MEANINGS = {name: meaning for name, meaning, _ in PROTEOFORM_FEATURES}
