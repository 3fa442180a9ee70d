"""Match between runs: look for ions where they should elute, each against a decoy of another mass."""

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.confidence.qvalues import best_of_each, q_values
from ionsearch.core.arrays import Bools, Doubles, Int64s, Records
from ionsearch.quant.chromatograms import Spreads, Surveys, find_peaks

# How far from its expected time an ion is sought, in spreads and in seconds; guesses.
LEEWAY_SPREADS, LEAST_LEEWAY, MOST_LEEWAY = 5.0, 15.0, 180.0
# Peptide masses crowd at steps of this size, so a decoy meets as many other ions as its target does.
NOMINAL_DALTON = 1.000495
DECOY_STEPS = np.array([-11, -7, -5, 5, 7, 11])  # a guess: beyond the ion's own isotopes, yet near its mass
SAME_ION_PPM = 10.0  # a guess


def find_transfers(
    surveys: Surveys, queries: Records, owned: tuple[Doubles, Doubles], tolerance: Tolerance, spreads: Spreads
) -> tuple[Records, Bools]:
    """The better peak of each ion and its decoy, and whether that is the decoy's. Its area is 0 if none.

    `owned` has the m/z and apex of the peaks that the run identified; those are nobody else's.
    """
    both = np.concatenate([queries, queries])
    both["leeway"] = np.clip(LEEWAY_SPREADS * spreads.seconds, LEAST_LEEWAY, MOST_LEEWAY)
    both["mz"][len(queries) :] += np.resize(DECOY_STEPS, len(queries)) * NOMINAL_DALTON / queries["charge"]
    peaks = find_peaks(surveys, both, tolerance, spreads)
    scores = np.r_[np.full(len(owned[0]), np.inf), peaks["score"]]
    is_lost = _is_outbid(np.r_[owned[0], both["mz"]], np.r_[owned[1], peaks["apex"]], scores)[len(owned[0]) :]
    peaks["area"][is_lost], peaks["score"][is_lost] = 0, -np.inf
    targets, decoys = np.split(peaks, 2)
    is_decoy = decoys["score"] >= targets["score"]
    return np.where(is_decoy, decoys, targets), is_decoy


def transfer_q_values(score: Doubles, is_decoy: Bools, run: Int64s) -> Doubles:
    """Runs share their numbers, but a run with many decoys cannot hide among the others."""
    q = q_values(score, is_decoy)
    for own in (run == one for one in np.unique(run)):
        q[own] = np.maximum(q[own], q_values(score[own], is_decoy[own], unseen=0))
    return q


def _is_outbid(mz: Doubles, apex: Doubles, score: Doubles) -> Bools:
    """Of those that claim one peak, only the best has it."""
    order = np.lexsort((mz, apex))
    is_new = (np.diff(apex[order]) != 0) | (np.diff(mz[order]) > SAME_ION_PPM * 1e-6 * mz[order][1:])
    peak = np.empty(len(mz), np.int64)
    peak[order] = np.cumsum(np.r_[False, is_new])[: len(mz)]
    is_outbid = np.ones(len(mz), bool)
    is_outbid[best_of_each(peak, score, mz)] = False
    return is_outbid
