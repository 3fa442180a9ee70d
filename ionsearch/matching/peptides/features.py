"""The features of the score: the shared ones, and those of mass shifts and retention."""

from ionsearch.matching.peptides.shifts.table import NO_GROUP
from ionsearch.matching.scoring.features import ELECTRON_FEATURE, FRAGMENT_FEATURES, Feature
from ionsearch.matching.scoring.known_shifts import MatchType


def _type_feature(kind: MatchType) -> Feature:
    name = kind.name.lower()
    return Feature(
        f"is_{name}", f"Whether the match type is `{name}`", lambda f: f.match["match_type"] == kind
    )


SPECTRUM_FEATURES = [
    *FRAGMENT_FEATURES,
    Feature(
        "has_second_shift",
        "Whether it has two unexpected modifications",
        lambda f: f.match["second_group"] != NO_GROUP,
    ),
    ELECTRON_FEATURE,
    *(_type_feature(kind) for kind in MatchType if kind != MatchType.EXACT),
    Feature(
        "shift_and_error",
        "Whether an unexpected modification also needs a wrong precursor or a truncation",
        lambda f: (
            (f.match["group"] != NO_GROUP)
            & (f.match["is_wide"] | f.match["is_truncated"] | (f.match["isotope"] != 0))
        ),
    ),
]

# These need a whole run, so they join the candidates later.
RUN_FEATURES = {
    "retention_error": "Log of the distance from the predicted retention, in spreads of confident PSMs",
    "retention_evidence": "Log odds of that distance, for a right PSM against a wrong one",
}
FEATURE_MEANINGS = {name: meaning for name, meaning, _ in SPECTRUM_FEATURES} | RUN_FEATURES
FEATURE_NAMES = list(FEATURE_MEANINGS)
