"""Give each row that a scan found its likeliest explanation, and shortlist the best."""

import math
from enum import IntEnum

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.arrays import Int64s, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import PROLINE, UNKNOWN, Mark, extend_hash
from ionsearch.database.rows import NO_ROW, row_length, row_start
from ionsearch.matching.peptides.shifts.explanations import (
    Bench,
    may_sit,
    try_isotopes,
    try_known_shifts,
    try_truncation,
    try_unnamed_shift,
    try_wide_error,
)
from ionsearch.matching.peptides.shifts.ladder import climb
from ionsearch.matching.peptides.shifts.table import (
    KNOWN_VARIANT_PRIOR,
    MISSED_CLEAVAGE_PRIOR,
    TRUNCATION_PRIOR,
    VARIABLE_MOD_PRIOR,
    MatchType,
)
from ionsearch.matching.peptides.shortlist import MATCH, NO_ENTRY, enter
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.evidence import turn_to
from ionsearch.predict.folds import FOLDS
from ionsearch.spectra.precursors import Hypotheses

# The weight and the gap are guesses.
LENGTH_WEIGHT = 12.0  # a database holds so many of all short sequences that one of them fits by chance
NO_RESIDUE = len(RESIDUES)
SECOND_CHANCE_GAP = 8.0  # a row this close to the best is also tried with each frequent modification


class Scope(IntEnum):
    """Which explanations are tried."""

    ISOTOPES = 0
    WIDE_ERRORS = 1  # alone, as nothing says that the precursor has this charge
    SHIFTS = 2  # and all the others


@kernel
def explain(
    shortlists: Records, found: Int64s, hypotheses: Hypotheses, scope: int, frequent: Int64s, bench: Bench
) -> None:
    """`found` has the rows for each hypothesis, and `frequent` the shifts that may join another."""
    precursors, draft = hypotheses.precursors, np.zeros(1, MATCH)
    match = draft[0]
    for query in range(len(found)):
        match.spectrum, match.charge = precursors.spectrum[query], precursors.charge[query]
        match.observed_mass = precursors.mass[query]
        shortlist = shortlists[match.spectrum]
        turn_to(bench.finder, match.spectrum)
        for row in found[query]:
            if row == NO_ROW:
                break
            fold, length = _hash(bench, row_start(row), row_length(row)) % FOLDS, row_length(row)
            # The first attempt is the row as it is; the others put a frequent modification on one residue.
            for attempt in range(-1, len(frequent) * length):
                match.start, match.length, match.score = row_start(row), length, -np.inf
                match.second_site, match.second_entry, match.second_shift = NO_SITE, NO_ENTRY, 0.0
                prior = hypotheses.prior[query]
                if attempt >= 0:
                    known, site = bench.shifts[frequent[attempt // length]], attempt % length
                    if not (known.is_frequent[fold] and may_sit(known, match, site, bench)):
                        continue
                    match.second_site, match.second_entry, match.second_shift = site, known.entry, known.shift
                    prior += known.prior[fold]
                _explain_row(match, scope, fold, bench)
                if match.score > -np.inf:
                    _complete(match, prior, bench)
                    enter(shortlist, match)
                is_close = match.score > shortlist[0].score - SECOND_CHANCE_GAP
                if attempt < 0 and not (
                    scope == Scope.SHIFTS and is_close and match.match_type > MatchType.WIDE
                ):
                    break


@device
def _explain_row(match: Record, scope: int, fold: int, bench: Bench) -> None:
    unshifted = climb(bench.ladder, bench.finder, match, bench.text, bench.letters)
    is_plain = match.second_site == NO_SITE
    if is_plain and scope != Scope.WIDE_ERRORS:
        try_isotopes(match, unshifted, bench.limits)
    if is_plain and scope != Scope.ISOTOPES:
        try_wide_error(match, unshifted)
    if scope == Scope.SHIFTS:
        for isotope in range(2 if is_plain else 1):
            try_known_shifts(match, unshifted, isotope, fold, bench)
        try_unnamed_shift(match, bench)
        if bench.limits.may_truncate:
            try_truncation(match, bench)


@device
def _hash(bench: Bench, start: int, length: int) -> int:
    value = 0
    for letter in bench.text[start : start + length]:
        value = extend_hash(value, bench.letters.residue[letter])
    return value


@device
def _complete(match: Record, prior: float, bench: Bench) -> None:
    """Fill in what follows from the chosen explanation, and add the priors that every explanation shares."""
    odds = 0.0
    for site in range(match.length if match.site != NO_SITE else 0):
        odds += math.exp(bench.ladder.site_score[site] - match.score)
    match.site_probability = min(1.0, 1 / odds) if match.site != NO_SITE else np.nan

    missed = variable = marks = 0
    for place in range(match.start, match.start + match.length):
        letter = bench.text[place]
        marks |= bench.marks[place]
        variable += bench.letters.variable_count[letter]
        if place > match.start and bench.marks[place] & Mark.CUT_BEFORE:
            missed += bench.letters.residue[letter] != PROLINE  # enzymes seldom cut there, so that is no miss
    match.missed_cleavages, match.variable_mods = missed, variable
    match.peptide_hash = _hash(bench, match.start, match.length)
    match.is_decoy = bench.marks[match.start] & Mark.DECOY != 0
    match.known = marks & (Mark.VARIANT | Mark.ANNOTATED)
    prior += (marks & Mark.VARIANT != 0) * KNOWN_VARIANT_PRIOR
    prior += missed * MISSED_CLEAVAGE_PRIOR + variable * VARIABLE_MOD_PRIOR
    starts_well = bench.marks[match.start] & (Mark.CUT_BEFORE | Mark.PROTEIN_START)
    ends_well = bench.marks[match.start + match.length - 1] & Mark.CUT_AFTER
    if bench.limits.specific_ends == 1 and not (starts_well and ends_well):
        prior += TRUNCATION_PRIOR
        match.match_type = MatchType.SEMI.value if match.match_type == MatchType.EXACT else match.match_type
    residues, before = bench.letters.residue, bench.text[match.start - 1] if match.start else UNKNOWN
    match.preceding = residues[before] if before < UNKNOWN else NO_RESIDUE
    ends = bench.end_priors[match.peptide_hash % FOLDS]
    prior += ends[0, match.preceding] + ends[1, residues[bench.text[match.start + match.length - 1]]]
    prior += LENGTH_WEIGHT * math.log(match.length / 10)
    match.prior += prior
    match.score += prior
