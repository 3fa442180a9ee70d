"""Learn from a run's confident PSMs which ion types its electron activation gives."""

import math

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bytes, Int64s
from ionsearch.matching.scoring.annotate import Placements, annotate
from ionsearch.matching.scoring.evidence import NO_ION, new_finder
from ionsearch.spectra.batch import Activation
from ionsearch.spectra.ions import C_AS_B, READINGS, Z_AS_Y, Z_PLUS_H_AS_Y, CleanPeaks, Readings, ions_of

# The mass that makes each a b or y ion, and as which of the two it is then found.
ION_TYPES = {"b/y": (0.0, "by"), "c": (C_AS_B, "b"), "z": (Z_AS_Y, "y"), "z+1": (Z_PLUS_H_AS_Y, "y")}
# These are guesses.
CHANCE_SHIFTS = (-7.0035, 7.0035)  # no ion type lies there, but as many other peaks do
STARTING_IONS = 30.0  # the starting weights count as much as so many matched ions
LEAST_SHARE = 0.08  # a rarer type brings more chance matches than true ones


def learn_readings(
    peaks: CleanPeaks, activation: Bytes, spectrum: Int64s, forms: Peptidoforms, tolerance: Tolerance
) -> Readings:
    """An ion type costs the log of its share among the ions that are matched beyond chance."""
    placements = Placements.plain(spectrum, forms)
    activation_of_cleavage = np.repeat(activation[spectrum], np.diff(forms.offsets))

    def matched(shift: float) -> dict[str, Int64s]:
        """By series and activation."""
        ions = ions_of(peaks, tolerance, activation, {kind: [(shift, 0.0)] for kind in Activation})
        found = annotate(placements, forms, new_finder(ions, tolerance))
        return {
            series: np.bincount(activation_of_cleavage[ion != NO_ION], minlength=len(Activation))
            for series, ion in (("b", found.b_ion), ("y", found.y_ion))
        }

    by_chance = [matched(shift) for shift in CHANCE_SHIFTS]
    excess = {}
    for shift, series in ION_TYPES.values():
        seen = matched(shift)
        beyond = [seen[one] - np.mean([counts[one] for counts in by_chance], axis=0) for one in series]
        excess[shift] = np.sum(beyond, axis=0).clip(0)
    readings = dict(READINGS)
    for kind in {Activation.ETD, Activation.ETHCD} & set(activation[spectrum].tolist()):
        start = {shift: STARTING_IONS * math.exp(-cost) for shift, cost in READINGS[kind]}
        counts = {shift: excess[shift][kind] + start.get(shift, 0) for shift in excess}
        shares = {shift: count / sum(counts.values()) for shift, count in counts.items()}
        readings[Activation(kind)] = [
            (shift, -math.log(share)) for shift, share in shares.items() if share >= LEAST_SHARE
        ]
    return readings


def learned_shares(readings: Readings) -> dict[Activation, dict[str, float]]:
    """By the names of the ion types."""
    names = {shift: name for name, (shift, _) in ION_TYPES.items()}
    return {
        kind: {names[shift]: round(math.exp(-cost), 2) for shift, cost in listed}
        for kind, listed in readings.items()
        if listed != READINGS[kind]
    }
