"""Choose among the glycans that fit one mass, by their oxonium ions, their Y ions and the precursor."""

from itertools import product
from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import SUGAR_MASSES, Glycan, Linkage
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records, offsets_of
from ionsearch.matching.glycans.evidence import Scans, y_ion_weights
from ionsearch.matching.glycans.table import GlycanTable
from ionsearch.spectra.envelopes import Windows, measure_envelopes
from ionsearch.spectra.oxonium import DIAGNOSTIC_IONS, OXONIUM_IONS

# The chances are guesses, from what the literature says of collisional spectra; none was fitted.
FAINT, TALL = 0.004, 0.04  # a diagnostic ion, against the tallest oxonium ion
# That a sugar's ions are absent, faint or tall: if the glycan has it, and if it has not.
ION_CHANCES = {
    "neuac": ((0.01, 0.04, 0.95), (0.85, 0.12, 0.03)),
    "neugc": ((0.01, 0.04, 0.95), (0.93, 0.06, 0.01)),
    "fuc": ((0.6, 0.3, 0.1), (0.95, 0.045, 0.005)),  # a fucose on the core gives none
    "phospho": ((0.1, 0.3, 0.6), (0.985, 0.01, 0.005)),
}
CORE_SEEN, FAR_SEEN = 0.3, 0.04  # that a Y ion is seen, within the core and beyond it
TRUST = 0.6  # in Y ions, which come and go together
ION_CHANCE = 0.2  # that an ion's weight takes for granted; see spectra/ions.py
ENVELOPE_WEIGHT, CLEAR_ENVELOPE = 25.0, 0.9
UNLISTED_PRIOR = log(1e-5)  # that the glycan is not in the list, and yet fits a listed mass
DECOY_STEM_SHIFT = 11.004  # daltons; no sugars differ by it

RIVAL = np.dtype(
    [
        ("peptide", np.int64),
        ("load", np.int64),
        ("error", np.float64),
        ("fit", np.float64),  # log likelihood of the precursor and the diagnostic ions
        ("y_evidence", np.float64),
    ]
)


def _stems() -> Int64s:
    """What collisions may leave on a peptide. Sialic acids fall first, so it keeps two at most."""
    counts = product(range(1, 8), range(11), range(3), range(3), range(3))
    stems = [Glycan(*one) for one in counts if one[3] + one[4] <= min(2, one[0], one[1] + 1)]
    return np.array([stem for stem in stems if stem.hexnac > 1 or stem.hex <= 1], np.int64)


STEMS = _stems()
STEM_MASSES = STEMS @ SUGAR_MASSES
_STEM = Glycan(*STEMS.T)
IS_CORE = (_STEM.hexnac <= 2) & (_STEM.hex <= 3) & (_STEM.fuc <= 1) & (_STEM.neuac + _STEM.neugc == 0)
IS_SHARED = IS_CORE & (_STEM.fuc == 0)  # decoys keep these, or any target would beat them
# An N-glycan's antennae hang on the two HexNAc and the mannoses of its core.
IS_N_STEM = np.where(_STEM.hexnac == 1, _STEM.hex == 0, (_STEM.hexnac == 2) | (_STEM.hex >= 2))
IS_N_STEM &= _STEM.neuac + _STEM.neugc <= np.minimum(_STEM.hexnac - 2, _STEM.hex - 2).clip(0)


class Peptides(NamedTuple):
    """Those whose glycans are to be chosen, in order of event."""

    event: Int64s
    mass: Doubles
    precursor_mass: Doubles
    charge: Int64s
    linkage: Int64s
    site_count: Int64s


class Measured(NamedTuple):
    scans: Scans
    oxonium: Doubles  # [event, OXONIUM_IONS]; all 0 without a scan that shows them
    windows: Windows  # of each event
    tolerance: Tolerance  # of precursors
    spread: Tolerance


class Choice(NamedTuple):
    """For each peptide."""

    load: Int64s
    error: Doubles
    prior: Doubles  # of any of its loads, with their fit
    y_evidence: Doubles
    doubt: Doubles  # log odds that the composition is wrong
    first_doubt: Doubles  # the same for the winner, if decoys compete
    is_decoy_first: Bools


def weigh_rivals(peptides: Peptides, measured: Measured, table: GlycanTable) -> Records:
    """Every load that makes up a peptide's precursor, decoys too, in order of peptide."""
    gap, mass = peptides.precursor_mass - peptides.mass, peptides.precursor_mass
    width = measured.tolerance.da + 1e-6 * measured.tolerance.ppm * mass + 1e-6
    first, end = (np.searchsorted(table.loads["mass"], gap + side * width) for side in (-1, 1))
    own = np.repeat(np.arange(len(gap)), end - first)
    load = np.arange(len(own)) + (first - offsets_of(end - first)[:-1])[own]
    loads = table.loads[load]
    fits = (loads["linkage"] == peptides.linkage[own]) & (loads["fewest_sites"] <= peptides.site_count[own])
    own, loads, rivals = own[fits], loads[fits], np.zeros(fits.sum(), RIVAL)
    rivals["peptide"], rivals["load"], rivals["error"] = own, load[fits], gap[own] - loads["mass"]

    counts, spread = table.counts[loads["total"]], measured.spread.da + 1e-6 * measured.spread.ppm * mass[own]
    rivals["fit"] = 1 - 2 * np.log1p((rivals["error"] / spread) ** 2 / 3)
    rivals["fit"] += _diagnostic_fit(Glycan(*counts.T), measured.oxonium[peptides.event[own]])
    rivals["fit"] += _envelope_fit(peptides, own, loads["isotope"], measured.windows)
    rivals["y_evidence"] = _y_evidence(peptides, own, counts, loads["is_decoy"], measured.scans)
    return rivals


def _diagnostic_fit(glycans: Glycan, oxonium: Doubles) -> Doubles:
    """At most 0, which is for the glycan that suits the ions best."""
    tallest, fit = oxonium.max(axis=1), np.zeros(len(oxonium))
    for sugar, ions in DIAGNOSTIC_IONS.items():
        height = oxonium[:, [name in ions for name in OXONIUM_IONS]].max(axis=1)
        level = (height > FAINT * tallest).astype(int) + (height > TALL * tallest)
        with_it, without = np.log(ION_CHANCES[sugar])[:, level]
        fit += np.where(getattr(glycans, sugar) > 0, with_it, without) - np.maximum(with_it, without)
    return fit * (tallest > 0)


def _envelope_fit(peptides: Peptides, own: Int64s, isotope: np.ndarray, windows: Windows) -> Doubles:
    """Only an MS1 envelope that some rival fits well has a say."""
    charge = peptides.charge[own]
    mz = (peptides.precursor_mass[own] - isotope * ISOTOPE_STEP) / charge + PROTON
    fit, best = (
        np.nan_to_num(measure_envelopes(windows, peptides.event[own], mz, charge)["fit"]),
        np.zeros(len(peptides.mass)),
    )
    np.maximum.at(best, own, fit)
    return ENVELOPE_WEIGHT * (fit - best[own]).clip(-0.2) * (best[own] > CLEAR_ENVELOPE)


def _y_evidence(peptides: Peptides, own: Int64s, counts: Int64s, is_decoy: Bools, scans: Scans) -> Doubles:
    masses = np.r_[STEM_MASSES, STEM_MASSES + DECOY_STEM_SHIFT * ~IS_SHARED]
    weights = y_ion_weights(scans, peptides.event, peptides.mass, masses).reshape(-1, 2, len(STEMS))
    seen = np.where(IS_CORE, CORE_SEEN, FAR_SEEN)
    said = np.log1p(seen * (np.expm1(weights) / ION_CHANCE - 1)) * weights.any(axis=(1, 2))[:, None, None]
    said[peptides.linkage == Linkage.N] *= IS_N_STEM
    distinct, glycan = np.unique(counts, axis=0, return_inverse=True)
    left = distinct[:, None] - STEMS
    is_part: np.ndarray = (left.min(axis=2) >= 0) & (left.max(axis=2) > 0)
    return TRUST * np.einsum("ij,ij->i", said[own, is_decoy.astype(int)], is_part[glycan])


def log_posteriors(rivals: Records, table: GlycanTable) -> Doubles:
    """Not normalised."""
    return table.loads["prior"][rivals["load"]] + rivals["fit"] + rivals["y_evidence"]


def choose(rivals: Records, table: GlycanTable) -> Choice:
    """Each peptide has a rival that is a target."""
    own, loads, odds = rivals["peptide"], table.loads[rivals["load"]], log_posteriors(rivals, table)
    starts, is_target = np.flatnonzero(np.diff(own, prepend=-1)), ~loads["is_decoy"]
    glycan = np.unique(table.counts[loads["total"]], axis=0, return_inverse=True)[1] * 2 + loads["is_decoy"]

    def summed(values: Doubles, wanted: Bools) -> Doubles:
        return np.logaddexp.reduceat(np.where(wanted, values, -np.inf), starts)

    def doubt_of(chosen: Int64s) -> Doubles:
        is_same = glycan == glycan[chosen][own]
        unlisted = UNLISTED_PRIOR + rivals["y_evidence"][chosen].clip(0)
        return np.logaddexp(summed(odds, is_target & ~is_same), unlisted) - summed(odds, is_same)

    best, first = np.lexsort((-odds, ~is_target, own))[starts], np.lexsort((-odds, own))[starts]
    return Choice(
        load=rivals["load"][best],
        error=rivals["error"][best],
        prior=summed(loads["prior"] + rivals["fit"], is_target),
        y_evidence=rivals["y_evidence"][best],
        doubt=doubt_of(best),
        first_doubt=doubt_of(first),
        is_decoy_first=~is_target[first],
    )
