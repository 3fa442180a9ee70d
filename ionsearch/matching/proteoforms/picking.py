"""Pick each spectrum's likeliest proteins: by the fragments of their ends, and by sequence tags."""

import math
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, RESIDUES, WATER, formula_mass
from ionsearch.core.arrays import Bools, Doubles, Floats, Int64s, Records
from ionsearch.core.kernels import device, kernel
from ionsearch.database.proteome import ISOLEUCINE, METHIONINE
from ionsearch.database.whole_proteins import BIN_WIDTH, NO_MASS, TAG_BASE, TAG_LENGTH, Lists, ProteinIndex
from ionsearch.matching.proteoforms.readings import (
    C_SIDE,
    N_SIDE,
    REACH,
    Readings,
    match_evidence,
)
from ionsearch.spectra.deconvoluted import AVERAGE_STEP

ACETYL, PYROGLUTAMATE = formula_mass("C2H2O"), -AMMONIA
NO_PROTEIN = -1
PICK = np.dtype([("protein", np.int64), ("tag_evidence", np.float64)])
# All of these are guesses.
KEPT_PROTEINS = 24
VOTING_READINGS = 160  # the likeliest of each side
VOTE_REACH = 2.5  # spreads
COMPLEMENT_COST = 1.5  # the precursor's error widens a match
TAG_COST = 4.0  # a tag may stand anywhere in a protein
WHOLE_BONUS, WHOLE_GAPS = (
    5.0,
    (-8.5, 2.5),
)  # for a protein whose mass is the precursor's, within these daltons
MOST_TAG_HITS = 6_000  # that are checked for each side of a spectrum


class _Votes(NamedTuple):
    """For each protein."""

    current: Floats
    by_end: Floats  # [side, protein]: the best of all ways to read that end
    by_tag: Floats


def pick_proteins(
    readings: Readings, precursor_mass: Doubles, spread_ppm: float, index: ProteinIndex
) -> Records:
    """[spectrum, KEPT_PROTEINS]. `precursor_mass` is NaN where it is unknown."""
    count = len(index.offsets) - 1
    votes = _Votes(np.zeros(count, np.float32), np.zeros((2, count), np.float32), np.zeros(count, np.float32))
    picked = np.zeros((len(precursor_mass), KEPT_PROTEINS), PICK)
    picked["protein"] = NO_PROTEIN
    for spectrum, mass in enumerate(precursor_mass):
        if readings.offsets[2 * spectrum] == readings.offsets[2 * spectrum + 2]:
            continue
        n_side, c_side = (_voters(readings, 2 * spectrum + side) for side in (N_SIDE, C_SIDE))
        _vote(votes, n_side, c_side, mass - WATER, 1e-6 * spread_ppm * mass, index)
        score = np.maximum(votes.by_end.sum(axis=0), votes.by_tag - TAG_COST)
        score += WHOLE_BONUS * _is_whole(index, mass)
        # Many proteins tie on two fragments. The bar takes all of them or none, so that it favours no side.
        bar = np.partition(score, -KEPT_PROTEINS - 1)[-KEPT_PROTEINS - 1] if count > KEPT_PROTEINS else -1
        best = np.flatnonzero((score > bar) if (score > bar).any() else (score == bar) & (bar > 0))
        best = best[np.argsort(best * 2654435761 % 2**32)][:KEPT_PROTEINS]
        own = picked[spectrum, : len(best)]
        own["protein"], own["tag_evidence"] = best, votes.by_tag[best] - TAG_COST
    return picked


def _is_whole(index: ProteinIndex, precursor_mass: float) -> Bools:
    """Which proteins weigh what the precursor does, but for their start, disulfides and isotopes."""
    methionine, is_whole = index.masses[METHIONINE], np.zeros(len(index.protein_masses), bool)
    for start in 0.0, methionine, ACETYL, PYROGLUTAMATE:
        gap = precursor_mass - WATER - start - index.protein_masses
        is_whole |= (gap > WHOLE_GAPS[0]) & (gap < WHOLE_GAPS[1])
    return is_whole


def _voters(readings: Readings, owner: int) -> Records:
    own = readings.records[readings.offsets[owner] : readings.offsets[owner + 1]]
    main = np.flatnonzero(own["is_main"])
    return own[
        np.sort(
            main[np.argsort(-(own["odds"] * own["spread"] ** 0.5)[main], kind="stable")[:VOTING_READINGS]]
        )
    ]


@kernel
def _vote(
    votes: _Votes, n_side: Records, c_side: Records, residues: float, spread: float, index: ProteinIndex
) -> None:
    """`residues` is the mass of all the precursor's, by which a fragment also tells its complement."""
    for protein in range(len(votes.current)):
        votes.by_end[N_SIDE, protein] = votes.by_end[C_SIDE, protein] = votes.by_tag[protein] = 0
    methionine, by_n, by_c = index.masses[METHIONINE], votes.by_end[N_SIDE], votes.by_end[C_SIDE]
    for start in (0.0, methionine, ACETYL, methionine + ACETYL, PYROGLUTAMATE):
        _vote_at(by_n, votes.current, n_side, 1, -start, 0.0, index.by_prefix)
    _vote_at(by_c, votes.current, c_side, 1, 0.0, 0.0, index.by_suffix)
    for isotope in range(-1, 2 if residues > 0 else -1):
        whole = residues - isotope * AVERAGE_STEP
        for start in (0.0, methionine):
            _vote_at(by_n, votes.current, c_side, -1, whole - start, spread, index.by_prefix)
        _vote_at(by_c, votes.current, n_side, -1, whole, spread, index.by_suffix)
    links = np.empty((max(len(n_side), len(c_side)), TAG_BASE), np.int64)
    _vote_by_tags(votes.by_tag, n_side, 1, links, index)
    _vote_by_tags(votes.by_tag, c_side, -1, links, index)


@device
def _vote_at(
    best: Floats, current: Floats, voters: Records, sign: int, offset: float, spread: float, lists: Lists
) -> None:
    for voter in voters:
        mass, width = sign * voter.mass + offset, VOTE_REACH * math.hypot(voter.spread, spread)
        first, end = int((mass - width) / BIN_WIDTH), int((mass + width) / BIN_WIDTH) + 1
        if first > 0 and end < len(lists.offsets) - 1:
            weight = math.log1p(voter.odds) - COMPLEMENT_COST * (spread > 0)
            for entry in range(lists.offsets[first], lists.offsets[end]):
                current[lists.values[entry]] += weight
    for protein in range(len(best)):
        best[protein], current[protein] = max(best[protein], current[protein]), 0


@device
def _vote_by_tags(votes: Floats, voters: Records, step: int, links: Int64s, index: ProteinIndex) -> None:
    """Tags of four residues go first, and those of three while there are hits to spare."""
    _link(links, voters, index.masses)
    hits = 0
    for length in (TAG_LENGTH, TAG_LENGTH - 1):
        for first in range(len(voters)):
            for code in range(TAG_BASE**2):
                second = links[first, code // TAG_BASE]
                third = links[second, code % TAG_BASE] if second >= 0 else -1
                for rest in range(TAG_BASE ** (length - 2) if third >= 0 else 0):
                    last = links[third, rest // TAG_BASE if length == TAG_LENGTH else rest]
                    if last >= 0 and length == TAG_LENGTH:
                        last = links[last, rest % TAG_BASE]
                    if last >= 0 and hits < MOST_TAG_HITS:
                        tag = code * TAG_BASE ** (length - 2) + rest
                        hits += _check_tag(votes, voters, first, tag, length, step, index)


@device
def _link(links: Int64s, voters: Records, masses: Doubles) -> None:
    """[voter, residue]: the voter that is heavier by that residue, or -1."""
    for residue in range(len(RESIDUES)):
        other = 0
        for first, voter in enumerate(voters):
            wanted, width = voter.mass + masses[residue], VOTE_REACH * 1.4 * voter.spread
            while other < len(voters) and voters[other].mass < wanted - width:
                other += 1
            is_linked = other < len(voters) and voters[other].mass <= wanted + width
            links[first, residue] = other if is_linked and residue != ISOLEUCINE else -1


@device
def _check_tag(
    votes: Floats, voters: Records, first: int, tag: int, length: int, step: int, index: ProteinIndex
) -> int:
    """Weigh the whole ladder wherever the tag stands, and count those places."""
    key = tag
    if step < 0:  # the fragments of the C-terminus spell it backwards
        key = 0
        for _ in range(length):
            key, tag = key * TAG_BASE + tag % TAG_BASE, tag // TAG_BASE
    keys = TAG_BASE ** (TAG_LENGTH - length)
    start, end = index.by_tag.offsets[key * keys], index.by_tag.offsets[(key + 1) * keys]
    for entry in range(start, end):
        place = index.by_tag.values[entry] + (length - 1) * (step < 0)
        evidence = _ladder(voters, first, 1, place, step, index)
        evidence += _ladder(voters, first, -1, place - step, -step, index)
        protein = np.searchsorted(index.offsets, place, side="right") - 1 if evidence > 0 else 0
        votes[protein] = max(votes[protein], evidence)
    return end - start


@device
def _ladder(voters: Records, first: int, direction: int, place: int, step: int, index: ProteinIndex) -> float:
    """The evidence of the voters on one side of `first`, for the residues from `place` on."""
    mass, evidence = voters[first].mass, 0.0
    for other in range(first + direction, len(voters) if direction > 0 else -1, direction):
        voter = voters[other]
        while direction * (voter.mass - mass) > REACH * voter.spread:
            if place < 0 or index.masses[index.text[place]] == NO_MASS:
                return evidence
            mass, place = mass + direction * index.masses[index.text[place]], place + step
        evidence += match_evidence(voter, (voter.mass - mass) / 1.4, 1.0)
    return evidence
