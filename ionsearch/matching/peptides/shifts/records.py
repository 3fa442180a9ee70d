"""An explanation of a precursor's mass, and the peptidoform that it becomes once its shifts are placed."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.alphabet import LetterTable
from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Bytes, Floats, Records
from ionsearch.matching.peptides.shifts.table import ShiftArrays

UNEXPECTED_SLOTS = 2
SLOTS = UNEXPECTED_SLOTS + 10  # the most variable modifications that the settings allow
OTHER_SITES, LEAST_SITE_PROBABILITY = 8, 0.05

_EXPLANATION_FIELDS: list[tuple] = [
    ("observed_mass", np.float64),
    ("expected_mass", np.float64),  # with fixed and variable modifications
    ("free_mass", np.float64),  # of the unnamed shift, if there is one
    ("peptide_hash", np.int64),  # of the bare sequence
    ("spectrum", np.int32),
    ("seed", np.int32),  # the place of what it was proposed for
    ("start", np.int32),  # in the text of the proteome
    ("group", np.int32),  # of an unexpected shift, or NO_GROUP
    ("second_group", np.int32),
    ("combination", np.int32),  # of variable modifications
    ("score", np.float32),  # the evidence of b and y ions, plus both priors below
    ("prior", np.float32),  # of the peptide and its precursor
    ("shift_prior", np.float32),  # of its shifts, with their diagnostic ions
    ("hypothesis_prior", np.float32),  # the part of `prior` that is for this mass and charge
    ("error", np.float32),  # of the precursor, that is left; NaN if any mass would fit
    ("length", np.int8),
    ("charge", np.int8),
    ("channel", np.int8),  # of an isotope label, from the lightest; its table holds the groups above
    ("isotope", np.int8),  # the peak that was picked
    ("missed_cleavages", np.int8),
    ("variable_mods", np.int8),
    ("preceding", np.uint8),  # the residue before it; len(RESIDUES) if there is none
    ("known", np.uint8),  # Mark.VARIANT or Mark.ANNOTATED, if any of its residues has one
    ("is_wide", np.bool_),  # the precursor is inexact, or another ion's
    ("is_truncated", np.bool_),
    ("is_excluded", np.bool_),  # it is under --min-length: it may win a spectrum, but is not reported
    ("is_decoy", np.bool_),
]
EXPLANATION = np.dtype(_EXPLANATION_FIELDS, align=True)
FORM = np.dtype(
    [
        *_EXPLANATION_FIELDS,
        ("match_type", np.int8),
        # A slot for each shift: the unexpected ones, the rarer first, and then the variable ones.
        ("site", np.int8, SLOTS),  # from 0; NO_SITE if it is labile
        ("entry", np.int32, SLOTS),  # NO_ENTRY in a slot that is not used
        ("site_probability", np.float32, SLOTS),
        # The other sites that they may have.
        ("other_site", np.int8, OTHER_SITES),
        ("other_entry", np.int32, OTHER_SITES),
        ("other_probability", np.float32, OTHER_SITES),  # 0 where not used
        ("log_odds", np.float32),  # as `score`, but over all placements and with predicted intensities
        ("shifted_evidence", np.float32),  # the weight of the ions that carry an unexpected shift
        ("gap_at_site", np.float32),  # the evidence against the worst stretch that touches one
        ("worst_gap", np.float32),  # the same, anywhere in the peptide
    ],
    align=True,
)


class Limits(NamedTuple):
    precursor: Tolerance
    precursor_spread: Tolerance  # the scale of its errors
    fragment: Tolerance
    is_open: bool
    min_shift: float
    max_shift: float
    shortest: int  # of the peptides that compete; those under min_length are not reported
    min_length: int
    specific_ends: int
    cuts_after: bool  # the enzyme knows its sites by the last residue of a peptide
    may_truncate: bool  # otherwise the index already holds the truncated peptides

    def with_tolerances(self, precursor: Tolerance, fragment: Tolerance) -> "Limits":
        """Until a run shows its errors, their spread is taken as a quarter of the tolerance."""
        spread = Tolerance(precursor.ppm / 4, precursor.da / 4)
        return self._replace(precursor=precursor, precursor_spread=spread, fragment=fragment)


class Context(NamedTuple):
    """All that an explanation consults, but for the spectrum."""

    text: Bytes
    marks: Bytes
    letters: LetterTable
    shifts: ShiftArrays
    end_priors: Floats
    limits: Limits


def as_forms(explanations: Records) -> Records:
    forms = np.zeros(len(explanations), FORM)
    for name, *_ in _EXPLANATION_FIELDS:
        forms[name] = explanations[name]
    return forms


def as_explanations(forms: Records) -> Records:
    return forms[[name for name, *_ in _EXPLANATION_FIELDS]].astype(EXPLANATION)


def packed(forms: Records) -> list[bytes]:
    """For a binary column."""
    return np.ascontiguousarray(forms).view(f"V{FORM.itemsize}").tolist()


def unpacked(column: pl.Series) -> Records:
    """All the forms of a binary column, end to end."""
    return np.frombuffer(b"".join(column.to_list()), FORM)
