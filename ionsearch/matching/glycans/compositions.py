"""Choose among the glycans that fit one mass, by their oxonium ions, their Y ions and the precursor."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ionsearch.chemistry.glycans import SUGAR_MASSES, Glycan, Linkage
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records, offsets_of
from ionsearch.matching.glycans.evidence import Scans, y_ion_weights
from ionsearch.matching.glycans.table import ISOTOPE_CHANCES, UNLISTED_GROUPS, GlycanTable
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
# A further group that is none of UNLISTED_GROUPS still has the mass defect of organic matter.
GROUP_MASS = 80.0  # daltons, on average; a guess, between a methyl and a sugar
GROUP_CROWDING = 10.0  # such masses fill about a tenth of each dalton
ERROR_AREA = math.e * math.pi * math.sqrt(3) / 2  # under the likelihood of a precursor's error, in spreads
DECOY_STEM_SHIFT = 11.004  # daltons; no sugars differ by it

RIVAL = np.dtype(
    [
        ("peptide", np.int64),
        ("load", np.int64),
        ("error", np.float64),
        ("fit", np.float64),  # log likelihood of the precursor and the diagnostic ions
        ("y_evidence", np.float64),
        # The peptide's log likelihood with any glycan and each of UNLISTED_GROUPS, or at last another group.
        ("unlisted", np.float32, len(UNLISTED_GROUPS) + 1),
    ]
)


def _stems() -> Int64s:
    """What collisions may leave on a peptide. Sialic acids fall first, so it keeps two at most."""
    counts = product(range(1, 8), range(11), range(3), range(3), range(3))
    stems = [Glycan(*one) for one in counts if one[3] + one[4] <= min(2, one[0], one[1] + 1)]
    return np.array([stem for stem in stems if stem.hexnac > 1 or stem.hex <= 1], np.int64)


ISOTOPES = np.array(sorted(ISOTOPE_CHANCES))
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
    envelopes = _envelope_fits(peptides, measured.windows)
    rivals = _fitting(peptides, measured, table.loads, envelopes)
    own, loads = rivals["peptide"], table.loads[rivals["load"]]
    oxonium, said = measured.oxonium[peptides.event], _stem_evidence(peptides, measured.scans)
    is_part = _is_part(table.counts)
    rivals["fit"] += _diagnostic_fit(Glycan(*table.counts[loads["total"]].T), oxonium[own])
    rivals["y_evidence"] = np.einsum(
        "ij,ij->i", said[own, loads["is_decoy"].astype(int)], is_part[loads["total"]]
    )
    ions = said[:, 0] @ is_part.T + _diagnostic_fit(Glycan(*table.counts.T), oxonium[:, None])
    rivals["unlisted"] = _unlisted(peptides, measured, table, envelopes, ions)[own]
    return rivals


def _daltons(tolerance: Tolerance, mass: Doubles) -> Doubles:
    return tolerance.da + 1e-6 * tolerance.ppm * mass


def _fitting(
    peptides: Peptides, measured: Measured, loads: Records, envelopes: Doubles, group: float = 0.0
) -> Records:
    """Rivals that the precursor alone has weighed. It holds the mass of `group` too."""
    gap, mass = peptides.precursor_mass - peptides.mass - group, peptides.precursor_mass
    width = _daltons(measured.tolerance, mass) + 1e-6
    first, end = (np.searchsorted(loads["mass"], gap + side * width) for side in (-1, 1))
    own = np.repeat(np.arange(len(gap)), end - first)
    load = np.arange(len(own)) + (first - offsets_of(end - first)[:-1])[own]
    near = loads[load]
    fits = (near["linkage"] == peptides.linkage[own]) & (near["fewest_sites"] <= peptides.site_count[own])
    own, near, rivals = own[fits], near[fits], np.zeros(fits.sum(), RIVAL)
    rivals["peptide"], rivals["load"], rivals["error"] = own, load[fits], gap[own] - near["mass"]
    rivals["fit"] = 1 - 2 * np.log1p((rivals["error"] / _daltons(measured.spread, mass[own])) ** 2 / 3)
    rivals["fit"] += envelopes[own, np.searchsorted(ISOTOPES, near["isotope"])]
    return rivals


def _diagnostic_fit(glycans: Glycan, oxonium: Doubles) -> Doubles:
    """At most 0, which is for the glycan that suits the ions best."""
    tallest = oxonium.max(axis=-1)
    fit = np.zeros(np.broadcast_shapes(tallest.shape, np.shape(glycans.hex)))
    for sugar, ions in DIAGNOSTIC_IONS.items():
        height = oxonium[..., [name in ions for name in OXONIUM_IONS]].max(axis=-1)
        level = (height > FAINT * tallest).astype(int) + (height > TALL * tallest)
        with_it, without = np.log(ION_CHANCES[sugar])[:, level]
        fit += np.where(getattr(glycans, sugar) > 0, with_it, without) - np.maximum(with_it, without)
    return fit * (tallest > 0)


def _envelope_fits(peptides: Peptides, windows: Windows) -> Doubles:
    """[peptide, ISOTOPES]. Only an MS1 envelope that fits one of them well has a say."""
    mz = (peptides.precursor_mass[:, None] - ISOTOPES * ISOTOPE_STEP) / peptides.charge[:, None] + PROTON
    event, charge = (np.repeat(one, len(ISOTOPES)) for one in (peptides.event, peptides.charge))
    fit = np.nan_to_num(measure_envelopes(windows, event, mz.ravel(), charge)["fit"]).reshape(mz.shape)
    best = fit.max(axis=1, keepdims=True)
    return ENVELOPE_WEIGHT * (fit - best).clip(-0.2) * (best > CLEAR_ENVELOPE)


def _stem_evidence(peptides: Peptides, scans: Scans) -> Doubles:
    """[peptide, target or decoy, stem]: what its Y ion says for a glycan that holds the stem."""
    masses = np.r_[STEM_MASSES, STEM_MASSES + DECOY_STEM_SHIFT * ~IS_SHARED]
    weights = y_ion_weights(scans, peptides.event, peptides.mass, masses).reshape(-1, 2, len(STEMS))
    seen = np.where(IS_CORE, CORE_SEEN, FAR_SEEN)
    said: Doubles = np.log1p(seen * (np.expm1(weights) / ION_CHANCE - 1))
    said *= weights.any(axis=(1, 2), keepdims=True)
    said[peptides.linkage == Linkage.N] *= IS_N_STEM
    said *= TRUST
    return said


def _is_part(counts: Int64s) -> Bools:
    """[glycan, stem]. A glycan is no part of itself."""
    is_part = counts.sum(axis=1)[:, None] > STEMS.sum(axis=1)
    for sugar in np.flatnonzero(STEMS.any(axis=0)):
        is_part &= counts[:, sugar, None] >= STEMS[:, sugar]
    return is_part


def _unlisted(
    peptides: Peptides, measured: Measured, table: GlycanTable, envelopes: Doubles, ions: Doubles
) -> Doubles:
    """As RIVAL's field. `ions` is what the Y and oxonium ions say for each [peptide, total]."""
    loads, odds = table.target_loads, np.full((len(ions), len(UNLISTED_GROUPS) + 1), -np.inf)
    for column, group in enumerate(UNLISTED_GROUPS.values()):
        rivals = _fitting(peptides, measured, loads, envelopes, group)
        own, near = rivals["peptide"], loads[rivals["load"]]
        np.logaddexp.at(odds[:, column], own, near["prior"] + rivals["fit"] + ions[own, near["total"]])

    priors = np.log(np.bincount(loads["total"], np.exp(loads["prior"])))
    is_alike = peptides.linkage[:, None] == np.array([total.linkage for total in table.totals])
    rest = (peptides.precursor_mass - peptides.mass)[:, None] - table.counts @ SUGAR_MASSES
    nearby = logsumexp(np.where(is_alike, priors + ions - np.abs(rest) / GROUP_MASS, -np.inf), axis=1)
    width = ERROR_AREA * _daltons(measured.spread, peptides.precursor_mass)
    odds[:, -1] = nearby + np.log(width * GROUP_CROWDING / (2 * GROUP_MASS))
    return odds


def unlisted_posteriors(rivals: Records, table: GlycanTable) -> Doubles:
    """[rival, each further group], on the scale of `log_posteriors`."""
    return rivals["unlisted"] + np.log(table.unlisted_shares / (1 - table.unlisted_shares.sum()))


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
        unlisted = logsumexp(unlisted_posteriors(rivals[chosen], table), axis=1)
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
