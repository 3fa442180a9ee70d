"""Name the peaks of matched spectra, for people to look at. No score depends on this."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import Glycan
from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES, WATER
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.core.arrays import Bools, Bytes, Doubles, Floats, Int64s, Records
from ionsearch.predict.intensity.model import B_DOUBLE, B_SINGLE, Y_DOUBLE, Y_SINGLE
from ionsearch.spectra.batch import MAX_MZ, Activation, PeakLists
from ionsearch.spectra.ions import C_AS_B, Z_AS_Y

NO_PEAK = -1
_BACKBONE = "ybzc"  # in the order in which they claim a peak; those of the N-terminus have odd places
SERIES = _BACKBONE + "Yo"  # a Y ion is the whole peptide with part of its glycan, and o an oxonium ion
_HEXNAC = Glycan(hexnac=1).mass
_OFFSETS = {"y": WATER, "b": 0.0, "z": WATER - Z_AS_Y, "c": -C_AS_B}
_PREDICTED = {("b", 1): B_SINGLE, ("y", 1): Y_SINGLE, ("b", 2): B_DOUBLE, ("y", 2): Y_DOUBLE}

FRAGMENT = np.dtype(
    [
        ("match", np.int64),
        ("peak", np.int64),  # among all the peaks
        ("mz", np.float64),
        ("predicted", np.float32),  # intensity, as a share of the match's tallest
        ("series", np.uint8),  # place in SERIES
        ("number", np.uint16),
        ("charge", np.uint8),
        ("is_shifted", np.bool_),  # it holds an unexpected modification, or a whole glycan
        ("has_loss", np.bool_),  # that modification's neutral loss
        ("has_hexnac", np.bool_),  # all that is left of its glycan
        ("name", np.int16),  # of a Y or oxonium ion: place in AnnotatedSpectra.names
        ("isotope", np.int8),  # by how many daltons deconvolution missed it
    ]
)


class Matched(NamedTuple):
    forms: Peptidoforms  # without their glycans
    charge: Int64s
    activation: Bytes
    is_unexpected: Bools  # for each residue: whether an unexpected modification sits on it
    loss: Doubles  # for each residue: what its modification may lose, or 0
    glycan: Doubles  # for each residue: the mass of its glycan, or 0
    may_hold_glycan: Bools  # for each residue; true of every S and T where the site is unknown


class AnnotatedSpectra(NamedTuple):
    peaks: PeakLists  # as measured, one list a match
    fragments: Records  # those that are seen or predicted, in order of match
    calibrated_mz: Doubles  # of each peak
    names: Sequence[str] = ()


def list_fragments(matched: Matched, root_intensity: Floats | None) -> Records:
    """Every fragment that the matches may give, in the order in which they claim a peak."""
    forms, lengths = matched.forms, np.diff(matched.forms.offsets)
    match = np.repeat(np.arange(len(lengths)), lengths)
    charge, activation = matched.charge[match], matched.activation[match]

    def sums(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of what follows each cleavage, and of what precedes it."""
        running = np.r_[0, np.cumsum(values)]
        return running[forms.offsets[1:]][match] - running[1:], running[1:] - running[forms.offsets[:-1]][
            match
        ]

    mass, number = sums(RESIDUE_MASSES[forms.residue] + forms.shift), sums(np.ones(len(match), int))
    shifted, losers, loss = sums(matched.is_unexpected), sums(matched.loss > 0), sums(matched.loss)
    glycan, holders, glycosites = (
        sums(matched.glycan),
        sums(matched.may_hold_glycan),
        sums(matched.glycan > 0),
    )
    parts, variants = [], [(False, False), (True, False), (False, True)]
    for (has_loss, has_hexnac), z, (code, series) in product(variants, (1, 2, 3), enumerate(_BACKBONE)):
        side, keeps_glycan = code % 2, series in "cz"  # collisions break a glycan first; electrons spare it
        is_formed = activation != (Activation.ETD if series in "by" else Activation.COLLISIONAL)
        if has_hexnac:
            is_formed &= (holders[side] > 0) & (not keeps_glycan)
        is_charged = charge >= z + (z == 3)
        rows = np.flatnonzero(
            is_formed & is_charged & (number[0] > 0) & ((losers[side] > 0) | (not has_loss))
        )
        part = np.zeros(len(rows), FRAGMENT)
        lost = loss[side][rows] / losers[side][rows] if has_loss else 0.0
        sugars = glycan[side][rows] if keeps_glycan else has_hexnac * _HEXNAC
        part["match"], part["has_hexnac"] = match[rows], has_hexnac
        part["mz"] = (mass[side][rows] + _OFFSETS[series] - lost + sugars) / z + PROTON
        part["series"], part["number"], part["charge"] = code, number[side][rows], z
        part["is_shifted"], part["has_loss"], part["peak"] = shifted[side][rows] > 0, has_loss, NO_PEAK
        part["is_shifted"] |= keeps_glycan & (glycosites[side][rows] > 0)
        if root_intensity is not None and not (has_loss or has_hexnac) and (series, z) in _PREDICTED:
            is_modelled = activation[rows] == Activation.COLLISIONAL
            part["predicted"] = is_modelled * root_intensity[rows, _PREDICTED[series, z]] ** 2
        parts.append(part)
    fragments, tallest = np.concatenate(parts), np.full(len(lengths), 1e-9, np.float32)
    np.maximum.at(tallest, fragments["match"], np.ascontiguousarray(fragments["predicted"]))
    fragments["predicted"] /= tallest[fragments["match"]]
    return fragments


def with_isotope_errors(fragments: Records, step: float) -> Records:
    """Then each again, one isotope `step` heavier and lighter."""
    repeated = np.tile(fragments, 3)
    repeated["isotope"] = np.repeat([0, 1, -1], len(fragments))
    repeated["mz"] += step * repeated["isotope"]
    return repeated


def with_repeats(fragments: Records, peaks: PeakLists, width: Doubles) -> Records:
    """Deconvolution gives a mass once for each charge, so a seen fragment takes the free peaks beside it."""
    keys, wanted = _keys(peaks), fragments["match"] * MAX_MZ + fragments["mz"]
    first, end = np.searchsorted(keys, [wanted - width, wanted + width])
    repeats = np.repeat(fragments, end - first)
    repeats["peak"] = np.arange(len(repeats)) + np.repeat(end - np.cumsum(end - first), end - first)
    both = np.concatenate([fragments, repeats])
    return both[np.unique(both["peak"], return_index=True)[1]]


def _keys(peaks: PeakLists) -> Doubles:
    """They rise through all the lists."""
    return np.repeat(np.arange(len(peaks.offsets) - 1), np.diff(peaks.offsets)) * MAX_MZ + peaks.mz


def assign_peaks(fragments: Records, peaks: PeakLists, width: Doubles, least_predicted: float) -> Records:
    """Each takes the nearest peak within its `width`, unless one before it did. Faint, unseen ones go."""
    keys = _keys(peaks)
    wanted = fragments["match"] * MAX_MZ + fragments["mz"]
    nearest = np.searchsorted((keys[1:] + keys[:-1]) / 2, wanted)
    near = np.flatnonzero(np.abs(keys[nearest] - wanted) <= width)
    claimed, first = np.unique(nearest[near], return_index=True)
    fragments["peak"][near[first]] = claimed
    kept = fragments[(fragments["peak"] != NO_PEAK) | (fragments["predicted"] >= least_predicted)]
    return kept[np.argsort(kept["match"], kind="stable")]
