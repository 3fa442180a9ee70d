"""Find where in its protein a proteoform starts and ends, from the unshifted fragments of each end."""

from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES, WATER
from ionsearch.core.arrays import Doubles, Record, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import BREAK, METHIONINE
from ionsearch.database.whole_proteins import ProteinIndex
from ionsearch.matching.proteoforms.picking import ACETYL, NO_PROTEIN, PYROGLUTAMATE
from ionsearch.matching.proteoforms.precursors import exact_fit, wide_fit
from ionsearch.matching.proteoforms.readings import (
    C_SIDE,
    N_SIDE,
    REACH,
    Readings,
    match_evidence,
    readings_of,
)

MOST_RESIDUES = 700
GLUTAMINE = RESIDUES.index("Q")
FREES_METHIONINE = sum(1 << RESIDUES.index(residue) for residue in "ACGPSTV")  # as the second residue
# All of these are guesses.
EXPECTED_START_PRIOR, OTHER_START_PRIOR = log(0.7), log(0.07)  # with or without the first methionine
TRUNCATION_PRIOR = log(0.2 / 100)  # at one place
SHIFTED_FIT, UNMEASURED_FIT = -7.0, -12.0  # what a stretch will pay for a shift, with a precursor and without
KEPT_STRETCHES, KEPT_OF_A_PROTEIN = 12, 4
BEST_ENDS = 2  # of each side, which are tried with every end of the other

STRETCH = np.dtype(
    [
        ("score", np.float64),
        ("prior", np.float64),
        ("mass", np.float64),  # with the fixed modifications
        ("protein", np.int64),
        ("start", np.int64),  # in the text
        ("end", np.int64),
        ("target", np.int64),
    ]
)


class Limits(NamedTuple):
    min_shift: float
    max_shift: float
    min_length: int


class _Protein(NamedTuple):
    """For each place before, between and after its residues."""

    first: int  # in the text
    tag_evidence: float  # which stands in where both ends are shifted
    sums: Doubles  # of the masses before it
    evidence: Doubles  # [side, place]: of the fragments, if the proteoform starts or ends there
    priors: Doubles


@kernel
def find_stretches(
    picked: Records, targets: Records, readings: Readings, index: ProteinIndex, limits: Limits
) -> Records:
    """[spectrum, KEPT_STRETCHES], in no order. Those that are not used score -inf."""
    kept, own = np.zeros((len(picked), KEPT_STRETCHES), STRETCH), np.zeros(KEPT_OF_A_PROTEIN, STRETCH)
    draft, first_target = np.zeros(1, STRETCH)[0], 0
    for spectrum in range(len(picked)):
        _clear(kept[spectrum])
        end_target = first_target
        while end_target < len(targets) and targets[end_target].spectrum == spectrum:
            end_target += 1
        for pick in picked[spectrum]:
            number = pick.protein
            if number == NO_PROTEIN:
                continue
            places = index.offsets[number + 1] - index.offsets[number]
            protein = _Protein(
                index.offsets[number],
                pick.tag_evidence,
                np.zeros(places),
                np.zeros((2, places)),
                np.empty((2, places)),
            )
            _weigh_ends(protein, np.zeros(2), readings, spectrum, index)
            _clear(own)
            for target in range(first_target, end_target):
                draft.protein, draft.target = number, target
                _pair_ends(own, draft, protein, targets[target], limits)
            for stretch in own:
                _enter(kept[spectrum], stretch)
        first_target = end_target
    return kept


@device
def _clear(kept: Records) -> None:
    for one in kept:
        one.score, one.start = -np.inf, -1


@device
def _weigh_ends(
    protein: _Protein, modified: Doubles, readings: Readings, spectrum: int, index: ProteinIndex
) -> None:
    text, sums, first = index.text, protein.sums, protein.first
    for place in range(len(sums)):
        if place:
            sums[place] = sums[place - 1] + index.masses[text[first + place - 1]]
        protein.priors[N_SIDE, place] = _start_prior(text, first + place)
        protein.priors[C_SIDE, place] = 0.0 if text[first + place] == BREAK else TRUNCATION_PRIOR
    _add_ladders(protein.evidence[C_SIDE], protein, readings, spectrum, C_SIDE, 0.0, len(sums), index)
    _add_ladders(protein.evidence[N_SIDE], protein, readings, spectrum, N_SIDE, 0.0, len(sums), index)
    for shift in (ACETYL, PYROGLUTAMATE):
        modified[0] = modified[1] = 0.0
        _add_ladders(modified, protein, readings, spectrum, N_SIDE, shift, 2, index)
        for place in range(2):
            if shift == ACETYL or text[first + place] == GLUTAMINE:
                protein.evidence[N_SIDE, place] = max(protein.evidence[N_SIDE, place], modified[place])


@device
def is_protein_start(text: np.ndarray, place: int) -> bool:
    """The text ends in a break, which so stands before its first place too."""
    return text[place - 1] == BREAK or (text[place - 1] == METHIONINE and text[place - 2] == BREAK)


@device
def _start_prior(text: np.ndarray, place: int) -> float:
    if not is_protein_start(text, place):
        return TRUNCATION_PRIOR
    has_lost = text[place - 1] != BREAK
    if not has_lost and text[place] != METHIONINE:
        return EXPECTED_START_PRIOR
    second = text[place + (not has_lost)]
    should_lose = second < len(RESIDUES) and FREES_METHIONINE >> second & 1 == 1
    return EXPECTED_START_PRIOR if has_lost == should_lose else OTHER_START_PRIOR


@device
def _add_ladders(
    evidence: Doubles,
    protein: _Protein,
    readings: Readings,
    spectrum: int,
    side: int,
    shift: float,
    starts: int,
    index: ProteinIndex,
) -> None:
    """Each main reading votes for both borders of every stretch of its mass, among the first `starts`."""
    sums, odds, (first, end) = protein.sums, readings.cleavage_odds, readings_of(readings, spectrum, side)
    for reading in readings.records[first:end]:
        mass, right = reading.mass - shift, 0
        for left in range(min(starts, len(sums)) * reading.is_main):
            while right < len(sums) and sums[right] - sums[left] < mass - REACH * reading.spread:
                right += 1
            if right == len(sums):
                break
            error = mass - (sums[right] - sums[left])
            if error > -REACH * reading.spread:
                cut = protein.first + (right if side == N_SIDE else left)
                own = odds[readings.activation[spectrum], index.text[cut - 1], index.text[cut]]
                evidence[left if side == N_SIDE else right] += match_evidence(reading, error, own)


@device
def _pair_ends(kept: Records, draft: Record, protein: _Protein, target: Record, limits: Limits) -> None:
    places = len(protein.sums)
    for start in range(2 if limits.min_length < places <= MOST_RESIDUES else 0):
        _try(kept, draft, protein, start, places - 1, target, limits)
    for side in (N_SIDE, C_SIDE):
        ceiling = np.inf
        for _ in range(BEST_ENDS):
            best, best_score = 0, -np.inf
            for place in range(places):
                score = protein.evidence[side, place] + protein.priors[side, place]
                if best_score < score < ceiling:
                    best, best_score = place, score
            ceiling = best_score
            for length in range(limits.min_length, min(MOST_RESIDUES, places)):
                start = best if side == N_SIDE else best - length
                if start >= 0 and start + length < places:
                    _try(kept, draft, protein, start, start + length, target, limits)


@device
def _try(
    kept: Records, draft: Record, protein: _Protein, start: int, end: int, target: Record, limits: Limits
) -> None:
    draft.mass = protein.sums[end] - protein.sums[start] + WATER
    fit = max(exact_fit(target, draft.mass), wide_fit(target, draft.mass))
    if start < 2:
        fit = max(fit, exact_fit(target, draft.mass + ACETYL), wide_fit(target, draft.mass + ACETYL))
    if limits.min_shift <= target.mass - draft.mass <= limits.max_shift:
        fit = max(fit, SHIFTED_FIT)
    if not target.charge:
        fit = max(fit, UNMEASURED_FIT)
    if fit > -np.inf and draft.mass < MOST_RESIDUES * 200:
        draft.start, draft.end = protein.first + start, protein.first + end
        draft.prior = protein.priors[N_SIDE, start] + protein.priors[C_SIDE, end]
        evidence = protein.evidence[N_SIDE, start] + protein.evidence[C_SIDE, end]
        draft.score = max(evidence, protein.tag_evidence) + draft.prior + fit
        _enter(kept, draft)


@device
def _enter(kept: Records, draft: Record) -> None:
    worst = 0
    for place, one in enumerate(kept):
        if one.start == draft.start and one.end == draft.end and one.target == draft.target:
            worst = place
            break
        worst = place if one.score < kept[worst].score else worst
    if draft.score > kept[worst].score:
        kept[worst] = draft
