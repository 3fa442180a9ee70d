"""The explanations that may account for the difference in mass between a peptide and a precursor.

Each offers itself to the match with its evidence plus its log prior, so the simpler one wins unless the
fragments object.
"""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import LetterTable
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Bytes, Floats, Record, Records
from ionsearch.core.kernels import device
from ionsearch.database.digest import allows
from ionsearch.database.proteome import Mark
from ionsearch.matching.peptides.shifts.ladder import Ladder, truncated_evidence, try_every_site
from ionsearch.matching.peptides.shifts.table import (
    ANY_RESIDUE,
    FIRST_ISOTOPE,
    ISOTOPE_PRIORS,
    TRUNCATION_PRIOR,
    UNNAMED_PRIOR,
    WIDE_ERROR,
    WIDE_PRIOR,
    MatchType,
)
from ionsearch.matching.peptides.shortlist import NO_ENTRY, TIE
from ionsearch.matching.peptides.space import Limits
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.evidence import Finder, find_ion
from ionsearch.spectra.ions import width_at

# These are guesses.
MIN_UNNAMED_SHIFT = 0.5  # anything smaller is a precursor error
MONOISOTOPIC_PRIOR = ISOTOPE_PRIORS[-FIRST_ISOTOPE]
HINDERED_PRIOR = math.log(0.1)
MARKER_SHARE = 0.6  # of a diagnostic ion's weight


class Bench(NamedTuple):
    """All that an explanation consults."""

    ladder: Ladder
    finder: Finder
    text: Bytes
    marks: Bytes
    letters: LetterTable
    shifts: Records
    end_priors: Floats
    limits: Limits


@device
def _gap(match: Record) -> float:
    return match.observed_mass - match.expected_mass - match.second_shift


@device
def _precursor_fit(error: float, match: Record, limits: Limits) -> float:
    """Log density of a precursor error: Student's t with 3 degrees."""
    scale = width_at(limits.precursor_spread, match.observed_mass)
    return -math.log(2.72 * scale * (1 + (error / scale) ** 2 / 3) ** 2)


@device
def _offer(match: Record, evidence: float, prior: float, kind: int, shift: float, error: float) -> bool:
    """Take the explanation if it is the best so far, as one without a site; the caller may add to it."""
    is_better = evidence + prior > match.score + TIE
    if is_better:
        match.score, match.prior, match.match_type = evidence + prior, prior, kind
        match.shift, match.error = shift, error
        match.site, match.entry, match.isotope, match.loss = NO_SITE, NO_ENTRY, 0, 0.0
    return is_better


@device
def try_isotopes(match: Record, unshifted: float, limits: Limits) -> None:
    for step, prior in enumerate(ISOTOPE_PRIORS):
        isotope = FIRST_ISOTOPE + step
        error = _gap(match) - isotope * ISOTOPE_STEP
        if abs(error) <= width_at(limits.precursor, match.observed_mass):
            kind = MatchType.ISOTOPE.value if isotope else MatchType.EXACT.value
            if _offer(match, unshifted, prior + _precursor_fit(error, match, limits), kind, 0.0, error):
                match.isotope = isotope


@device
def try_wide_error(match: Record, unshifted: float) -> None:
    if abs(_gap(match)) <= WIDE_ERROR:
        _offer(match, unshifted, WIDE_PRIOR, MatchType.WIDE.value, _gap(match), np.nan)


@device
def try_known_shifts(match: Record, unshifted: float, isotope: int, fold: int, bench: Bench) -> None:
    ladder, gap = bench.ladder, _gap(match) - isotope * ISOTOPE_STEP
    width = width_at(bench.limits.precursor, match.observed_mass)
    tried_shift = tried_loss = np.inf
    for place in range(_first_shift_from(bench.shifts, gap - width), len(bench.shifts)):
        known = bench.shifts[place]
        error = gap - known.shift
        if error < -width:
            break
        is_placed = known.match_type != MatchType.UNLOCALISED
        prior = np.nan
        for site in range(match.length if is_placed else 1):
            if is_placed and not may_sit(known, match, site, bench):
                continue
            if np.isnan(prior):
                prior = known.prior[fold] + ISOTOPE_PRIORS[isotope - FIRST_ISOTOPE] - MONOISOTOPIC_PRIOR
                prior += _precursor_fit(error, match, bench.limits) + _marker_evidence(
                    known, match, bench.finder
                )
            evidence, site_prior = unshifted, prior
            if is_placed:
                if abs(known.shift - tried_shift) > 1e-4 or known.loss != tried_loss:
                    tried_shift, tried_loss = known.shift, known.loss
                    try_every_site(ladder, bench.finder, match.length, tried_shift, tried_loss)
                evidence = ladder.site_evidence[site]
                site_prior += _hindrance(match, site, bench) * (known.position == Position.ANYWHERE)
                ladder.site_score[site] = max(ladder.site_score[site], evidence + site_prior)
            if _offer(match, evidence, site_prior, known.match_type, known.shift, error):
                match.site = site if is_placed else NO_SITE
                match.entry, match.isotope, match.loss = known.entry, isotope, known.loss


@device
def _first_shift_from(shifts: Records, mass: float) -> int:
    low, high = 0, len(shifts)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if shifts[middle].shift < mass else (low, middle)
    return low


@device
def may_sit(known: Record, match: Record, site: int, bench: Bench) -> bool:
    letter = bench.text[match.start + site]
    if known.residue == ANY_RESIDUE:
        is_free = bench.letters.position[letter] == Position.ANYWHERE
    else:
        is_free = letter == known.residue  # a letter with a variable modification is no plain residue
    is_free = is_free and site != match.second_site
    return is_free and allows(known.position, bench.marks, match.start, match.length, site)


@device
def _hindrance(match: Record, site: int, bench: Bench) -> float:
    """An enzyme seldom cuts after a residue that is changed."""
    ending = bench.marks[match.start + site] & (Mark.CUT_AFTER | Mark.PROTEIN_END)
    is_cut = site == match.length - 1 and ending == Mark.CUT_AFTER
    return HINDERED_PRIOR if is_cut and bench.limits.cuts_after else 0.0


@device
def _marker_evidence(known: Record, match: Record, finder: Finder) -> float:
    """The better of the modification's diagnostic ion and the precursor less its neutral loss."""
    weight = 0.0
    for mass in (np.float64(known.marker), (match.observed_mass + PROTON - known.loss) * (known.loss > 0)):
        weight = max(weight, find_ion(finder, mass)[1])
    return MARKER_SHARE * weight


@device
def try_unnamed_shift(match: Record, bench: Bench) -> None:
    ladder, limits, shift = bench.ladder, bench.limits, _gap(match)
    least = max(MIN_UNNAMED_SHIFT, width_at(limits.precursor, match.observed_mass))
    if limits.min_shift <= shift <= limits.max_shift and abs(shift) > least:
        try_every_site(ladder, bench.finder, match.length, shift, 0.0)
        for site in range(match.length):
            if site != match.second_site:
                evidence, prior = ladder.site_evidence[site], UNNAMED_PRIOR + _hindrance(match, site, bench)
                ladder.site_score[site] = max(ladder.site_score[site], evidence + prior)
                if _offer(match, evidence, prior, MatchType.UNNAMED.value, shift, np.nan):
                    match.site = site


@device
def try_truncation(match: Record, bench: Bench) -> None:
    """To be tried last, as it cuts the match down if it wins."""
    limits, most_cut = bench.limits, match.length - bench.limits.min_length
    for cut in range(1, (most_cut if match.second_site == NO_SITE else min(most_cut, match.second_site)) + 1):
        lost = bench.ladder.b_mass[cut - 1] - PROTON - bench.letters.n_term
        error = _gap(match) + lost
        if abs(error) <= width_at(limits.precursor, match.observed_mass):
            # What is left may be a peptide that the enzyme makes anyway.
            is_regular = bench.marks[match.start + cut] & (Mark.CUT_BEFORE | Mark.PROTEIN_START)
            if is_regular and match.second_site != NO_SITE:
                return
            prior = (MONOISOTOPIC_PRIOR if is_regular else TRUNCATION_PRIOR) + _precursor_fit(
                error, match, limits
            )
            evidence = truncated_evidence(bench.ladder, bench.finder, match.length, cut, lost)
            kind = MatchType.EXACT.value if is_regular else MatchType.SEMI.value
            if _offer(match, evidence, prior, kind, 0.0, error):
                match.start, match.length = match.start + cut, match.length - cut
                match.expected_mass -= lost
                match.second_site -= cut * (match.second_site != NO_SITE)
            return
