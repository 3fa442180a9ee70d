"""Each spectrum's shortlist of explanations: the best one of each sequence, best first."""

import numpy as np

from ionsearch.core.arrays import Bools, Records
from ionsearch.core.kernels import kernel
from ionsearch.matching.peptides.shifts.records import EXPLANATION
from ionsearch.matching.scoring.known_shifts import LEAST_SHIFT

SHORTLIST = 8  # a guess
TIE = 1e-3  # scores this close are equal, and the earlier explanation stands


def empty_shortlists(spectra: int) -> Records:
    shortlists = np.zeros((spectra, SHORTLIST), EXPLANATION)
    shortlists["score"] = -np.inf
    return shortlists


def is_repeat(matches: Records, winners: Records) -> Bools:
    """Whether each is that winner's peptide again, and not its lighter or heavier partner."""
    is_partner = (matches["channel"] != winners["channel"]) & (
        np.abs(matches["expected_mass"] - winners["expected_mass"]) > LEAST_SHIFT
    )
    return (matches["peptide_hash"] == winners["peptide_hash"]) & ~is_partner


def without_peptides(shortlists: Records, winners: Records) -> Records:
    """Strike one peptide from each shortlist."""
    score = np.where(is_repeat(shortlists, winners[:, None]), -np.inf, shortlists["score"])
    order = np.argsort(-score, kind="stable") + SHORTLIST * np.arange(len(score))[:, None]
    struck = shortlists.take(order)
    struck["score"] = score.take(order)
    return struck


@kernel
def enter(shortlists: Records, explanations: Records) -> None:
    for one in explanations:
        shortlist, place = shortlists[one.spectrum], SHORTLIST - 1
        if one.score <= shortlist[place].score:
            continue
        for other in range(SHORTLIST):
            if shortlist[other].peptide_hash == one.peptide_hash:
                place = other
        if one.score > shortlist[place].score + TIE:
            while place > 0 and shortlist[place - 1].score < one.score:
                shortlist[place] = shortlist[place - 1]
                place -= 1
            shortlist[place] = one
