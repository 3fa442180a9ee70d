"""Which precursors to search for each spectrum: what the file states, and what MS1 shows."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON
from ionsearch.core.arrays import Bools, Doubles, Records
from ionsearch.spectra.batch import MAX_CHARGE, Precursors, SpectrumBatch

# These values are guesses.
USUAL_CHARGES = 1 << 2 | 1 << 3 | 1 << 4
SAME_PEAK_PPM = 15.0
INEXACT_MZ = 0.08  # a guess
MOST_ISOTOPES_OFF = 4
CONTRADICTED_PRIOR = -4.0  # MS1 shows that the stated peak is an isotope, or has another charge
NEIGHBOUR_PRIOR = -1.0  # besides its share of the window


class Hypotheses(NamedTuple):
    """Precursors in order of spectrum, of which each spectrum has at least one that is its target."""

    precursors: Precursors
    prior: Doubles  # log
    is_target: Bools  # what the instrument meant to fragment, as against its neighbours

    def take(self, chosen: np.ndarray) -> "Hypotheses":
        return Hypotheses(self.precursors.take(chosen), self.prior[chosen], self.is_target[chosen])


def stated_precursors(batch: SpectrumBatch) -> Precursors:
    """One for each charge that the file states, or for charges 2 to 4 where it states none."""
    charges = np.where(batch.charges == 0, USUAL_CHARGES, batch.charges)
    tried = np.flatnonzero(charges[:, None] >> np.arange(MAX_CHARGE + 1) & 1)
    spectrum, charge = np.divmod(tried, MAX_CHARGE + 1)
    return Precursors(spectrum, charge, (batch.precursor_mz[spectrum] - PROTON) * charge)


def hypotheses_of(batch: SpectrumBatch, envelopes: Records) -> Hypotheses:
    """An envelope that holds the stated peak corrects its mass and charge; any other is a neighbour."""
    stated = stated_precursors(batch)
    spectrum, slot = np.nonzero(envelopes["charge"])
    seen = envelopes[spectrum, slot]
    steps = (batch.precursor_mz[spectrum] - seen["mz"]) * seen["charge"] / ISOTOPE_STEP
    isotope = np.clip(np.rint(steps), 0, MOST_ISOTOPES_OFF)
    holds_target = np.abs(steps - isotope) / seen["charge"] < SAME_PEAK_PPM * 1e-6 * seen["mz"]

    has_stated_charge = batch.charges[spectrum] >> seen["charge"] & 1 == 1
    confirms = holds_target & (isotope == 0) & has_stated_charge
    # Some instruments state the m/z that they were set to, which only lies near the peak.
    is_near = has_stated_charge & (np.abs(steps - isotope) / seen["charge"] < INEXACT_MZ)
    is_near &= ~np.isin(spectrum, spectrum[holds_target])
    holds_target |= is_near
    confirmed, corrected = np.zeros((2, batch.size), np.int64)  # charges, as bits
    np.bitwise_or.at(confirmed, spectrum[confirms], 1 << seen["charge"][confirms])
    corrected[spectrum[holds_target]] = 1
    is_doubted = (corrected[stated.spectrum] == 1) & (confirmed[stated.spectrum] >> stated.charge & 1 == 0)

    # An open search is costly, so a doubted precursor leaves it to a correction of the same charge.
    replaced = np.zeros(batch.size, np.int64)
    replaces = holds_target & ~is_near
    np.bitwise_or.at(replaced, spectrum[replaces], 1 << seen["charge"][replaces])
    is_replaced = is_doubted & (replaced[stated.spectrum] >> stated.charge & 1 == 1)

    neighbour_prior = NEIGHBOUR_PRIOR + np.log(seen["purity"] / envelopes["purity"].max(axis=1)[spectrum])
    from_file = (*stated, CONTRADICTED_PRIOR * is_doubted, ~is_replaced)
    from_survey = (
        *(spectrum, seen["charge"], (seen["mz"] - PROTON) * seen["charge"]),
        *(np.where(holds_target, 0, neighbour_prior), holds_target),
    )
    columns: list[np.ndarray] = [
        np.r_[one, other[~confirms]] for one, other in zip(from_file, from_survey, strict=True)
    ]
    *precursors, prior, is_target = columns
    return Hypotheses(Precursors(*precursors), prior, is_target).take(
        np.argsort(precursors[0], kind="stable")
    )
