"""The modifications that a proteoform may carry, in groups of one mass, and the sets of the declared ones."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, product
from math import comb, log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position, Rule, Unimod
from ionsearch.core.arrays import Doubles, Floats, Int32s, Records
from ionsearch.matching.scoring.chances import REAGENT_CLASSES
from ionsearch.matching.scoring.known_shifts import (
    KnownShift,
    Role,
    unexpected_shifts,
    variable_shifts,
)
from ionsearch.matching.scoring.shift_masses import decoy_masses, formula_numbers

UNEXPECTED_SLOTS, SLOTS, NO_GROUP = 2, 6, -1
USUAL_STARTS = ("Acetyl@Protein N-term", "Gln->pyro-Glu@N-term Q")  # are tried without being declared
MOST_ANNOTATED = 32  # kinds; each is a bit
LEAST_SHIFT = 3.5  # daltons; less cannot be told from an error of deconvolution
# These are guesses. The priors are for one site, and so lower than a peptide's.
MOST_DISULFIDES, MOST_COMBINATIONS = 4, 20_000
VARIABLE_PRIOR, ANNOTATED_PRIOR, START_PRIOR = log(0.03), log(0.15), log(0.3)
DISULFIDE_PRIOR = {
    False: log(0.3),
    True: log(0.03),
}  # for each of its cysteines, by whether they are alkylated
COMMON_GAIN, REAGENT_GAIN = log(3), log(0.1)
COMMON_PRIOR = log(1e-3)
UNNAMED_PRIOR = log(0.25 / 650 / 100)  # for a dalton and a site

GROUP = np.dtype(
    [
        ("mass", np.float64),
        ("annotation", np.uint32),
        ("role", np.int8),
        ("is_decoy", np.bool_),
        ("is_common", np.bool_),
    ],
    align=True,
)
COMBINATION = np.dtype(
    [
        ("mass", np.float64),
        ("group", np.int32, SLOTS - UNEXPECTED_SLOTS),
        ("count", np.int8, SLOTS - UNEXPECTED_SLOTS),
        ("annotations", np.uint32),  # that the stretch must have
        ("cysteines", np.int8),  # that it must have
        ("start", np.int32),  # the one of its groups that is of the N-terminus, or NO_GROUP
        ("is_simple", np.bool_),  # it is also tried beside an unexpected shift
        ("is_plain", np.bool_),  # and beside two
    ],
    align=True,
)


class Groups(NamedTuple):
    records: Records
    site_prior: Floats  # [group, Position, residue]


class ShiftTable(NamedTuple):
    members: list[list[KnownShift]]  # of each group, the likeliest first; a decoy has its model's
    groups: Groups
    named: Int32s  # the unexpected groups with a mass, decoys too, in order of it
    named_masses: Doubles
    common: Int32s  # those that may be one of a pair
    unnamed: int
    combinations: Records  # by mass
    most_variable: int  # in any of those


def tabulate(
    unimod: Unimod,
    alphabet: Alphabet,
    variable: Sequence[Rule],
    annotated: Sequence[Rule],
    most_variable: int,
    window: tuple[float, float],
) -> ShiftTable:
    known = unexpected_shifts(unimod, alphabet, *window)
    named = [_reweighed(one) for one in known if one.role == Role.UNEXPECTED and not one.is_labile]
    usual = unimod.rules(rule for rule in USUAL_STARTS if unimod.get(rule.partition("@")[0]))
    is_declared = {(entry.name, *site[:2]) for entry, site in (*variable, *usual)}
    named = [one for one in named if (one.name, *one.site[:2]) not in is_declared]
    members = _by_formula([one for one in named if abs(one.shift) > LEAST_SHIFT])
    masses = np.array([group[0].shift for group in members])
    false = decoy_masses(masses, masses)
    modelled = np.flatnonzero(np.isfinite(false)).tolist()
    is_common = [any(one.site.common and one.prior > COMMON_PRIOR for one in group) for group in members]
    rows = [(mass, 0, Role.UNEXPECTED, False, own) for mass, own in zip(masses, is_common, strict=True)]
    rows += [(false[model], 0, Role.UNEXPECTED, True, is_common[model]) for model in modelled]
    members += [members[model] for model in modelled]
    unexpected = len(rows)

    def add(group: list[KnownShift], prior: float, annotation: int = 0) -> int:
        members.append([one._replace(prior=prior) for one in group])
        rows.append((group[0].shift, annotation, group[0].role, False, False))
        return len(rows) - 1

    def declared(rules: Sequence[Rule]) -> list[list[KnownShift]]:
        return _by_formula([one for one in variable_shifts(rules, alphabet) if abs(one.shift) > LEAST_SHIFT])

    unnamed = add([one for one in known if one.role == Role.FREE and not one.is_labile], UNNAMED_PRIOR)
    starts = [add(group, START_PRIOR) for group in declared(usual)]
    halves = [
        add([one], DISULFIDE_PRIOR["C" in alphabet.fixed]) for one in known if one.role == Role.DISULFIDE
    ]
    varying = [
        add(group, VARIABLE_PRIOR) for group in declared([rule for rule in variable if rule not in usual])
    ]
    for bit, rule in enumerate(annotated):
        varying += [add(group, ANNOTATED_PRIOR, 1 << bit) for group in declared([rule])]

    groups = Groups(np.array(rows, GROUP), _site_priors(members))
    order = np.argsort(groups.records["mass"][:unexpected]).astype(np.int32)
    combinations, most = _combinations(groups, starts, halves, varying, most_variable)
    common = np.flatnonzero(is_common).astype(np.int32)
    return ShiftTable(
        members, groups, order, groups.records["mass"][order], common, unnamed, combinations, most
    )


def _reweighed(known: KnownShift) -> KnownShift:
    """Intact proteins are seldom treated with reagents, and the usual modifications pile up on them."""
    is_reagent = known.site.classification in REAGENT_CLASSES
    gain = REAGENT_GAIN if is_reagent else COMMON_GAIN * known.site.common
    return known._replace(prior=known.prior + gain)


def _by_formula(known: list[KnownShift]) -> list[list[KnownShift]]:
    groups: dict[int, list[KnownShift]] = {}
    known = sorted(known, key=lambda one: -one.prior)
    for number, one in zip(formula_numbers(np.array([one.shift for one in known])), known, strict=True):
        groups.setdefault(number, []).append(one)
    return list(groups.values())


def _site_priors(members: list[list[KnownShift]]) -> Floats:
    priors = np.full((len(members), len(Position), len(RESIDUES)), -np.inf, np.float32)
    for own, group in zip(priors, members, strict=True):
        for one in reversed(group):
            own[one.site.position, RESIDUES.index(one.site.residue) if one.site.residue else slice(None)] = (
                one.prior
            )
    return priors


def _combinations(
    groups: Groups, starts: list[int], halves: list[int], varying: list[int], most: int
) -> tuple[Records, int]:
    """With the most of `varying` that one holds, which is under `most` if they would be too many."""
    bonds = [(), *((half,) * 2 * count for half in halves for count in range(1, MOST_DISULFIDES + 1))]
    rows: list[tuple] = []
    for size in range(most + 1):
        sets = comb(len(varying) + size - 1, size) if size else 1
        if len(rows) + (len(starts) + 1) * len(bonds) * sets > MOST_COMBINATIONS:
            most = size - 1
            break
        for start, bonded, chosen in product(
            [(), *zip(starts)], bonds, combinations_with_replacement(varying, size)
        ):
            held = [*start, *bonded, *chosen]
            kinds, counts = np.unique(np.array(held, int), return_counts=True)
            if (spare := SLOTS - UNEXPECTED_SLOTS - len(kinds)) >= 0:
                own = groups.records[held]
                slots = [*kinds, *[NO_GROUP] * spare], [*counts, *[0] * spare]
                needs = np.bitwise_or.reduce(own["annotation"]), len(bonded), start[0] if start else NO_GROUP
                rows.append((own["mass"].sum(), *slots, *needs, size <= (not bonded), not (size or bonded)))
    combinations = np.array(rows, COMBINATION)
    return combinations[np.argsort(combinations["mass"], kind="stable")], most
