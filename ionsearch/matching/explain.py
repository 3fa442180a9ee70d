"""For a peptide and a precursor, find the likeliest story of the difference in their masses.

A story's score is its evidence plus its log prior, so the simpler one wins unless the fragments object.
"""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Doubles, Int64s, Record, Records
from ionsearch.chemistry.alphabet import LetterTable
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, WATER
from ionsearch.chemistry.unimod import Position
from ionsearch.database.digest import Peptides, allows
from ionsearch.database.proteome import PROLINE, Mark, extend_hash
from ionsearch.database.rows import MAX_LENGTH, NO_ROW, row_length, row_start
from ionsearch.kernels import device, kernel
from ionsearch.matching.evidence import Finder, cleavage_evidence, find_ion, turn_to
from ionsearch.matching.shifts import (
    ANY_RESIDUE,
    FIRST_ISOTOPE,
    ISOTOPE_PRIORS,
    MISSED_CLEAVAGE_PRIOR,
    TRUNCATION_PRIOR,
    UNNAMED_PRIOR,
    VARIABLE_MOD_PRIOR,
    WIDE_ERROR,
    WIDE_PRIOR,
    MatchType,
)
from ionsearch.matching.space import Limits
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import width_at

SHORTLIST = 8
NO_SITE = NO_ENTRY = -1
TIE = 1e-3  # scores this close are equal, and the earlier story stands
MIN_UNNAMED_SHIFT = 0.5  # anything smaller is a precursor error

MATCH = np.dtype(
    [
        ("observed_mass", np.float64),
        ("expected_mass", np.float64),  # with fixed and expected modifications, after any truncation
        ("shift", np.float64),  # what the story adds; the fragments carry it if there is a site
        ("peptide_hash", np.int64),  # of the bare sequence
        ("spectrum", np.int32),
        ("start", np.int32),  # in the text of the index
        ("entry", np.int32),  # in the shift table
        ("score", np.float32),
        ("prior", np.float32),
        ("site_probability", np.float32),
        ("length", np.int8),
        ("site", np.int8),  # from 0
        ("charge", np.int8),
        ("match_type", np.int8),
        ("missed_cleavages", np.int8),
        ("variable_mods", np.int8),
        ("is_decoy", np.bool_),
    ],
    align=True,
)


class Ladder(NamedTuple):
    """One peptide against one spectrum. Cleavage i follows residue i."""

    b_mass: Doubles
    y_mass: Doubles
    b_weight: Doubles
    y_weight: Doubles
    site_evidence: Doubles  # of the whole peptide, with the shift being tried on residue i
    site_score: Doubles  # of the best story so far that puts a shift on residue i


def empty_shortlists(spectra: int) -> Records:
    """For each spectrum, room for its best MATCH records: one a sequence, best first."""
    shortlists = np.zeros((spectra, SHORTLIST), MATCH)
    shortlists["score"] = -np.inf
    return shortlists


def new_ladder() -> Ladder:
    return Ladder(*np.empty((len(Ladder._fields), MAX_LENGTH)))


@kernel
def explain(
    shortlists: Records,
    found: Int64s,
    precursors: Precursors,
    finder: Finder,
    ladder: Ladder,
    peptides: Peptides,
    letters: LetterTable,
    shifts: Records,
    limits: Limits,
) -> None:
    """Explain the rows found for each precursor, and enter the best in its spectrum's shortlist."""
    draft = np.zeros(1, MATCH)
    match = draft[0]
    for query in range(len(found)):
        turn_to(finder, precursors.spectrum[query])
        for row in found[query]:
            if row == NO_ROW:
                break
            match.spectrum, match.charge = precursors.spectrum[query], precursors.charge[query]
            match.observed_mass, match.score = precursors.mass[query], -np.inf
            match.start, match.length = row_start(row), row_length(row)
            _climb(ladder, finder, match, peptides, letters)
            unshifted = _unshifted_evidence(ladder, match.length)
            _try_isotopes(match, unshifted, limits)
            if limits.is_open:
                _try_known_shifts(match, ladder, finder, unshifted, peptides, letters, shifts, limits)
                _try_any_shift(match, ladder, finder, unshifted, peptides, letters, limits)
            if match.score > -np.inf:
                _complete(match, ladder, peptides, letters)
                _enter(shortlists[match.spectrum], match)


@device
def _climb(ladder: Ladder, finder: Finder, match: Record, peptides: Peptides, letters: LetterTable) -> None:
    """Look up the ions of the peptide as it is expected."""
    prefix = letters.n_term
    for place in range(match.length):
        prefix += letters.mass[peptides.text[match.start + place]]
        ladder.b_mass[place], ladder.site_score[place] = prefix + PROTON, -np.inf
    match.expected_mass = prefix + letters.c_term + WATER
    for cut in range(match.length - 1):
        ladder.y_mass[cut] = match.expected_mass + 2 * PROTON - ladder.b_mass[cut]
        ladder.b_weight[cut] = find_ion(finder, ladder.b_mass[cut])[1]
        ladder.y_weight[cut] = find_ion(finder, ladder.y_mass[cut])[1]


@device
def _unshifted_evidence(ladder: Ladder, length: int) -> float:
    total = 0.0
    for cut in range(length - 1):
        total += cleavage_evidence(ladder.b_weight[cut], ladder.y_weight[cut], cut == 0)
    return total


@device
def _try_every_site(ladder: Ladder, finder: Finder, length: int, shift: float) -> None:
    # Moving the shift one residue right changes one cleavage only, so a running sum tries every site.
    on_first_residue = gain = ladder.site_evidence[0] = 0.0
    for cut in range(length - 1):
        shifted_b = find_ion(finder, ladder.b_mass[cut] + shift)[1]
        shifted_y = find_ion(finder, ladder.y_mass[cut] + shift)[1]
        after_site = cleavage_evidence(shifted_b, ladder.y_weight[cut], cut == 0)
        on_first_residue += after_site
        gain += cleavage_evidence(ladder.b_weight[cut], shifted_y, cut == 0) - after_site
        ladder.site_evidence[cut + 1] = gain
    for site in range(length):
        ladder.site_evidence[site] += on_first_residue


@device
def _precursor_fit(error: float, width: float) -> float:
    """Log density of a precursor error: Student's t with 3 degrees, a quarter of the tolerance wide."""
    scale = width / 4
    return -math.log(2.72 * scale * (1 + (error / scale) ** 2 / 3) ** 2)


@device
def _offer(
    match: Record, evidence: float, prior: float, match_type: int, shift: float, site: int, entry: int
) -> bool:
    is_better = evidence + prior > match.score + TIE
    if is_better:
        match.score, match.prior, match.match_type = evidence + prior, prior, match_type
        match.shift, match.site, match.entry = shift, site, entry
    return is_better


@device
def _try_isotopes(match: Record, evidence: float, limits: Limits) -> None:
    width = width_at(limits.precursor, match.observed_mass)
    for step, prior in enumerate(ISOTOPE_PRIORS):
        shift = (FIRST_ISOTOPE + step) * ISOTOPE_STEP
        error = match.observed_mass - match.expected_mass - shift
        if abs(error) <= width:
            match_type = MatchType.ISOTOPE.value if shift else MatchType.EXACT.value
            _offer(
                match, evidence, prior + _precursor_fit(error, width), match_type, shift, NO_SITE, NO_ENTRY
            )


@device
def _try_known_shifts(
    match: Record,
    ladder: Ladder,
    finder: Finder,
    unshifted: float,
    peptides: Peptides,
    letters: LetterTable,
    shifts: Records,
    limits: Limits,
) -> None:
    observed, width = (
        match.observed_mass - match.expected_mass,
        width_at(limits.precursor, match.observed_mass),
    )
    tried = np.inf
    for entry in range(_first_shift_from(shifts, observed - width), len(shifts)):
        known = shifts[entry]
        if known.shift > observed + width:
            break
        prior = known.prior + _precursor_fit(observed - known.shift, width)
        if known.match_type == MatchType.UNLOCALISED:
            _offer(match, unshifted, prior, known.match_type, known.shift, NO_SITE, entry)
            continue
        for site in range(match.length):
            if _may_sit(known, match, site, peptides, letters):
                if abs(known.shift - tried) > 1e-4:
                    tried = known.shift
                    _try_every_site(ladder, finder, match.length, tried)
                ladder.site_score[site] = max(ladder.site_score[site], ladder.site_evidence[site] + prior)
                _offer(match, ladder.site_evidence[site], prior, known.match_type, known.shift, site, entry)


@device
def _first_shift_from(shifts: Records, mass: float) -> int:
    low, high = 0, len(shifts)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if shifts[middle].shift < mass else (low, middle)
    return low


@device
def _may_sit(known: Record, match: Record, site: int, peptides: Peptides, letters: LetterTable) -> bool:
    letter = peptides.text[match.start + site]
    if known.residue == ANY_RESIDUE:
        is_free = letters.position[letter] == Position.ANYWHERE
    else:
        is_free = letter == known.residue  # a letter with a variable modification is no plain residue
    return is_free and allows(known.position, peptides.marks, match.start, match.length, site)


@device
def _try_any_shift(
    match: Record,
    ladder: Ladder,
    finder: Finder,
    unshifted: float,
    peptides: Peptides,
    letters: LetterTable,
    limits: Limits,
) -> None:
    """The stories that need no name: a wide error, a shift that Unimod lacks, and a truncation."""
    shift = match.observed_mass - match.expected_mass
    width = width_at(limits.precursor, match.observed_mass)
    if width < abs(shift) <= WIDE_ERROR:
        _offer(match, unshifted, WIDE_PRIOR, MatchType.WIDE.value, shift, NO_SITE, NO_ENTRY)
    if limits.min_shift <= shift <= limits.max_shift and abs(shift) > max(MIN_UNNAMED_SHIFT, width):
        _try_every_site(ladder, finder, match.length, shift)
        for site in range(match.length):
            evidence = ladder.site_evidence[site]
            ladder.site_score[site] = max(ladder.site_score[site], evidence + UNNAMED_PRIOR)
            _offer(match, evidence, UNNAMED_PRIOR, MatchType.UNNAMED.value, shift, site, NO_ENTRY)
    for cut in range(1, match.length - limits.min_length + 1):
        lost = ladder.b_mass[cut - 1] - PROTON - letters.n_term
        if abs(shift + lost) <= width:
            evidence = 0.0
            for rest in range(cut, match.length - 1):
                b_weight = find_ion(finder, ladder.b_mass[rest] - lost)[1]
                evidence += cleavage_evidence(b_weight, ladder.y_weight[rest], rest == cut)
            # What is left may be a peptide that the enzyme makes anyway.
            is_regular = peptides.marks[match.start + cut] & (Mark.CUT_BEFORE | Mark.PROTEIN_START)
            prior = ISOTOPE_PRIORS[-FIRST_ISOTOPE] if is_regular else TRUNCATION_PRIOR
            match_type = MatchType.EXACT.value if is_regular else MatchType.SEMI.value
            if _offer(
                match,
                evidence,
                prior + _precursor_fit(shift + lost, width),
                match_type,
                0.0,
                NO_SITE,
                NO_ENTRY,
            ):
                match.start, match.length = match.start + cut, match.length - cut
                match.expected_mass -= lost
            break


@device
def _complete(match: Record, ladder: Ladder, peptides: Peptides, letters: LetterTable) -> None:
    """Fill in what follows from the chosen story, and add the prior of the peptide itself."""
    odds = 0.0
    for site in range(match.length if match.site != NO_SITE else 0):
        odds += math.exp(ladder.site_score[site] - match.score)
    match.site_probability = min(1.0, 1 / odds) if match.site != NO_SITE else np.nan

    value = missed = variable = 0
    for place in range(match.start, match.start + match.length):
        letter = peptides.text[place]
        value = extend_hash(value, letters.residue[letter])
        variable += letters.variable_count[letter]
        if place > match.start and peptides.marks[place] & Mark.CUT_BEFORE:
            missed += letters.residue[letter] != PROLINE  # enzymes seldom cut there, so that is no miss
    match.peptide_hash, match.missed_cleavages, match.variable_mods = value, missed, variable
    match.is_decoy = peptides.marks[match.start] & Mark.DECOY != 0
    prior = missed * MISSED_CLEAVAGE_PRIOR + variable * VARIABLE_MOD_PRIOR
    match.prior += prior
    match.score += prior


@device
def _enter(shortlist: Records, match: Record) -> None:
    place = len(shortlist) - 1
    for other in range(len(shortlist)):
        if shortlist[other].peptide_hash == match.peptide_hash:
            place = other
    if match.score > shortlist[place].score + TIE:
        while place > 0 and shortlist[place - 1].score < match.score:
            shortlist[place] = shortlist[place - 1]
            place -= 1
        shortlist[place] = match
