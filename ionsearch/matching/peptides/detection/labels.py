"""Which labels are worth a trial search: those whose y1 ions or mass shifts the sample shows."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import LABELS, Channel, parse_label
from ionsearch.chemistry.masses import PROTON
from ionsearch.matching.peptides.detection.evidence import distinct
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.reporters import share_showing

# Each follows the labels whose channels it extends, so that it has to do better than they do.
ISOTOPE_LABELS = (
    *("silac:K4", "silac:K6", "silac:K8", "silac:R6", "silac:R10"),
    *("silac:K4,R6", "silac:K6,R6", "silac:K6,R10", "silac:K8,R6", "silac"),
    *("silac:K4/K8", "silac:K4,R6/K8,R10"),
    *("dimethyl", "dimethyl:0/6", "dimethyl:0/8", "dimethyl:0/4/8", "15n"),
)
AMINE_LABELS = (*LABELS, "dimethyl")  # they leave no plain peptide, so a failed search is their sign
# In the public label-free runs, at most 4% of the spectra have a peak at a heavy lysine's y1 ion, and
# 33 to 98% of the tryptic HCD spectra have one at the plain lysine's.
HEAVY_Y1_SHARE, PLAIN_Y1_SHARE = 0.08, 0.6
FEWEST_SHIFTED, SHIFTED_SHARE, SHIFT_WIDTH = 5, 0.03, 0.03  # peptidoforms, and daltons; guesses

_PLAIN = Channel("", {})


class Signs(NamedTuple):
    """A sample, and its PSMs from a search with no label but `isobaric`."""

    peaks: PeakLists
    psms: pl.DataFrame
    isobaric: str

    def has_plain_lysines(self) -> bool:
        """Many peptides end in a bare K, which rules out most labels and enzymes."""
        return self._y1_share(_PLAIN) >= PLAIN_Y1_SHARE

    def labels(self) -> list[str]:
        """As `--label` takes them."""
        shifted = distinct(self.psms).filter(pl.col("mass_shift") > 3.5)
        needed = max(FEWEST_SHIFTED, SHIFTED_SHARE * self.psms["peptidoform"].n_unique())

        def is_frequent(gains: list[float]) -> bool:
            return (np.abs(shifted["mass_shift"].to_numpy() - gains) < SHIFT_WIDTH).sum() >= needed

        def is_shown(channel: Channel) -> bool:
            # Heavy arginine's y1 ion is no sign: it lies 7 ppm from the b2 ion of AL.
            has_y1 = channel.gain_at("K") > 0 and self._y1_share(channel) >= HEAVY_Y1_SHARE
            if "K" in channel.tags and "R" in channel.tags:
                channel = channel._replace(tags={"K": channel.tags["K"]})
            return has_y1 or is_frequent([channel.gain(peptide) for peptide in shifted["peptide"]])

        shown = []
        for label in ISOTOPE_LABELS:
            is_possible = not (self.isobaric and label.startswith("dimethyl"))
            if is_possible and all(map(is_shown, parse_label(label).channels[1:])):
                shown.append(label)
        if self.isobaric:
            return [f"{label}+{self.isobaric}" for label in shown]
        amines = [1 + peptide.count("K") for peptide in shifted["peptide"]]
        return shown + [name for name in LABELS if is_frequent([_tag_mass(name) * count for count in amines])]

    def _y1_share(self, channel: Channel) -> float:
        mass = _PLAIN.mass("K") + channel.gain_at("K") + _tag_mass(self.isobaric)
        return share_showing(self.peaks, [mass + PROTON])


def _tag_mass(isobaric: str) -> float:
    return LABELS[isobaric].whole_tag - PROTON if isobaric else 0.0
