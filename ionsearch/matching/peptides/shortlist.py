"""A match as one record, and each spectrum's shortlist of the best: one a sequence, best first."""

import numpy as np

from ionsearch.core.arrays import Int64s, Record, Records
from ionsearch.core.kernels import device
from ionsearch.matching.scoring.annotate import Placements

SHORTLIST = 8  # a guess
NO_ENTRY = -1
TIE = 1e-3  # scores this close are equal, and the earlier match stands

MATCH = np.dtype(
    [
        ("observed_mass", np.float64),
        ("expected_mass", np.float64),  # with fixed and variable modifications, after any truncation
        ("shift", np.float64),  # what the explanation adds; the fragments carry it if there is a site
        (
            "second_shift",
            np.float64,
        ),  # of a modification that is frequent in the study, beside the explanation
        ("peptide_hash", np.int64),  # of the bare sequence
        ("spectrum", np.int32),
        ("start", np.int32),  # in the text of the index
        ("entry", np.int32),  # in the shift table
        ("second_entry", np.int32),
        ("score", np.float32),
        ("prior", np.float32),
        ("loss", np.float32),  # what fragments that carry the shift may lose; 0 if nothing
        ("error", np.float32),  # of the precursor, that the explanation leaves; NaN if it would fit any mass
        ("site_probability", np.float32),
        ("length", np.int8),
        ("site", np.int8),  # from 0
        ("second_site", np.int8),
        ("charge", np.int8),
        ("isotope", np.int8),  # the peak that was picked
        ("match_type", np.int8),
        ("missed_cleavages", np.int8),
        ("variable_mods", np.int8),
        ("preceding", np.uint8),  # the residue before it; len(RESIDUES) if there is none
        ("known", np.uint8),  # Mark.VARIANT or Mark.ANNOTATED, if any of its residues has one
        ("is_decoy", np.bool_),
    ],
    align=True,
)


def empty_shortlists(spectra: int) -> Records:
    shortlists = np.zeros((spectra, SHORTLIST), MATCH)
    shortlists["score"] = -np.inf
    return shortlists


def placements_of(matches: Records) -> Placements:
    return Placements.of(matches["spectrum"], matches["site"], matches["loss"])


def without_peptides(shortlists: Records, peptide_hash: Int64s) -> Records:
    """Strike one peptide from each shortlist."""
    struck = shortlists.copy()
    struck["score"][struck["peptide_hash"] == peptide_hash[:, None]] = -np.inf
    return np.take_along_axis(struck, np.argsort(-struck["score"], kind="stable"), axis=1)


@device
def enter(shortlist: Records, match: Record) -> None:
    place = len(shortlist) - 1
    for other in range(len(shortlist)):
        if shortlist[other].peptide_hash == match.peptide_hash:
            place = other
    if match.score > shortlist[place].score + TIE:
        while place > 0 and shortlist[place - 1].score < match.score:
            shortlist[place] = shortlist[place - 1]
            place -= 1
        shortlist[place] = match
