"""The features that only glycopeptides have. For any other candidate they are 0."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ionsearch.core.arrays import Records


class GlycanFeature(NamedTuple):
    name: str
    meaning: str
    value: Callable[[Records], np.ndarray]  # of MATCH records


GLYCAN_FEATURES = [
    GlycanFeature("is_glycan", "Whether the match type is `glycan`", lambda match: np.ones(len(match))),
    GlycanFeature("is_o_glycan", "Whether the glycans are O-linked", lambda match: match["linkage"]),
    GlycanFeature(
        "y_ladder",
        "Square root of the evidence of the Y ions of the glycan's core",
        lambda match: match["ladder"].clip(0) ** 0.5,
    ),
    GlycanFeature(
        "y_ladder_gap",
        "How far that evidence is behind the best for the precursor",
        lambda match: match["ladder_gap"],
    ),
    GlycanFeature(
        "backbone_evidence",
        "Square root of the evidence of the peptide's cleavages, in all scans of the precursor",
        lambda match: match["backbone"].clip(0) ** 0.5,
    ),
]
GLYCAN_MEANINGS = {name: meaning for name, meaning, _ in GLYCAN_FEATURES}
