"""Which spectra may be of glycopeptides, and which of them share a precursor."""

from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ELEMENTS, PROTON, Tolerance
from ionsearch.core.arrays import Bools, Bytes, Int64s
from ionsearch.spectra.batch import Activation, Precursors, SpectrumBatch
from ionsearch.spectra.envelopes import find_envelopes, windows_of
from ionsearch.spectra.precursors import Hypotheses, hypotheses_of, stated_precursors

NO_SCAN = -1
# All are guesses.
REDUCED_HEIGHT = 0.15  # of the tallest peak; a precursor that has taken an electron stands at least so tall
MOST_ELECTRONS = 2
PARTNER_REACH = 40  # spectra between two scans of one precursor
SAME_TARGET = 0.1  # m/z; converters may refine the precursor of only one of them
OFF_CENTRE = 0.015
OFF_CENTRE_PRIOR = -2.0


class Events(NamedTuple):
    """Each is one precursor, with its scans by their place in the batch. A lone EThcD scan serves as both."""

    collisional: Int64s
    electron: Int64s

    @property
    def leading(self) -> Int64s:
        return np.where(self.collisional == NO_SCAN, self.electron, self.collisional)

    def scans(self) -> tuple[Int64s, Int64s]:
        """Every scan once, and its event."""
        both = np.r_[self.collisional, self.electron]
        scans, first = np.unique(both, return_index=True)
        return scans[scans != NO_SCAN], first[scans != NO_SCAN] % len(self.electron)


def activation_by_ions(batch: SpectrumBatch, has_oxonium: Bools, tolerance: Tolerance) -> Bytes:
    """Electrons lower a precursor's charge and leave it every proton, which collisions never do."""
    spectrum, charge, mass = stated_precursors(batch)
    taken, peaks = np.arange(1, MOST_ELECTRONS + 1), batch.peaks.take(spectrum)
    lower = np.maximum(charge[:, None] - taken, 1)
    by_proton = mass[:, None] / lower + PROTON
    by_electron = by_proton + taken * ELEMENTS["H"] / lower
    width = tolerance.da + 1e-6 * tolerance.ppm * by_proton
    reduced, stripped = (peaks.height_near(mz, width) for mz in (by_electron, by_proton))
    tallest = np.maximum.reduceat(peaks.intensity, peaks.offsets[:-1])[:, None]
    is_reduced = (charge[:, None] > taken) & (reduced > REDUCED_HEIGHT * tallest) & (reduced > 4 * stripped)
    shows = is_reduced.any(axis=1)
    is_electron = np.isin(np.arange(batch.size), spectrum[shows]) & (
        batch.activation == Activation.COLLISIONAL
    )
    told = np.where(has_oxonium, Activation.ETHCD, Activation.ETD)
    return np.where(is_electron, told, batch.activation).astype(np.uint8)


def find_events(batch: SpectrumBatch, has_oxonium: Bools) -> Events:
    """Collisions must show oxonium ions. Electrons may give none, so their scans are all searched."""
    target, is_electron = _targets(batch), batch.activation != Activation.COLLISIONAL
    is_free, pairs = has_oxonium & ~is_electron, []
    for scan in np.flatnonzero(is_electron).tolist():
        near = np.arange(max(scan - PARTNER_REACH, 0), min(scan + PARTNER_REACH + 1, batch.size))
        is_same = (np.abs(target[near] - target[scan]) < SAME_TARGET) & (
            batch.charges[near] == batch.charges[scan]
        )
        if len(partners := near[is_free[near] & is_same]):
            partner = partners[np.abs(partners - scan).argmin()]
            is_free[partner] = False
        else:
            partner = scan if batch.activation[scan] == Activation.ETHCD else NO_SCAN
        pairs.append((partner, scan))
    pairs += [(scan, NO_SCAN) for scan in np.flatnonzero(is_free).tolist()]
    return Events(*np.array(pairs, np.int64).reshape(-1, 2).T.copy())


def event_hypotheses(batch: SpectrumBatch, events: Events) -> Hypotheses:
    """Their `spectrum` is the event. Some files state a poor m/z, and a good isolation window."""
    leading = batch.take(events.leading)
    found = hypotheses_of(leading, find_envelopes(windows_of(leading)))
    event, charge, mass = stated_precursors(leading)
    centred = (_targets(leading)[event] - PROTON) * charge
    is_off = np.abs(centred - mass) > OFF_CENTRE * charge
    more = event, charge, centred, np.full(len(event), OFF_CENTRE_PRIOR), np.ones(len(event), bool)
    *precursors, prior, is_target = (
        np.r_[one, other[is_off]]
        for one, other in zip((*found.precursors, found.prior, found.is_target), more, strict=True)
    )
    return Hypotheses(Precursors(*precursors), prior, is_target).take(
        np.argsort(precursors[0], kind="stable")
    )


def _targets(batch: SpectrumBatch) -> np.ndarray:
    centre = (batch.isolation_low + batch.isolation_high) / 2
    return np.where(np.isnan(centre), batch.precursor_mz, centre)
