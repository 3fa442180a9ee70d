"""The known shifts as kernels read them.

No spectrum tells apart names of one formula, so kernels work with groups of entries that have one mass:

    group +14.0157  ->  Methyl on K | Methyl on R | Asp->Glu | Gly->Ala | ...

Each unexpected group has a decoy: the same sites and priors, at a mass that no modification has.
"""

from collections.abc import Iterator
from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Position
from ionsearch.core.arrays import Doubles, Int32s, Records
from ionsearch.core.errors import InputError
from ionsearch.matching.scoring.chances import TERMINAL_FACTORS
from ionsearch.matching.scoring.known_shifts import KnownShift, Role
from ionsearch.matching.scoring.shift_masses import decoy_masses, formula_numbers
from ionsearch.predict.folds import FOLDS

NO_GROUP = NO_ENTRY = ANY_RESIDUE = -1

MOST_VARIABLE_KINDS = 8  # different variable modifications on one peptide
MOST_COMBINATIONS = 20_000
# Guesses. A pair needs one member that is common, and an unnamed shift joins only one that is frequent.
COMMON_PRIOR, MOST_COMMON = log(3e-4), 40
FREQUENT_PRIOR, MOST_FREQUENT = log(5e-3), 6
LIKELY_PAIR_PRIOR = log(1e-6)  # such a pair is tried from the first scan on

DECOY_RESIDUES, DECOY_RESIDUE_COUNT = "ALGV", 2  # common, and as inert as residues are


ENTRY = np.dtype(
    [
        ("prior", np.float32, FOLDS),
        ("base_prior", np.float32),  # before anything was learned
        ("loss", np.float32),  # 0 if none
        ("marker", np.float32),  # m/z of a diagnostic ion; 0 if none
        ("group", np.int32),
        ("residue", np.int8),
        ("position", np.uint8),
        ("match_type", np.uint8),
        ("is_cluster", np.bool_),  # an unnamed shift that the study showed on several peptides
        ("takes_residue", np.bool_),  # if not, it sits on the terminus, and the residue may carry another
    ],
    align=True,
)
GROUP = np.dtype(
    [
        ("mass", np.float64),  # what it adds to the plain peptide
        ("first", np.int32),  # it owns entries first:end
        ("end", np.int32),
        ("residues", np.int32, len(Position)),  # for each position, a bit for each residue that can hold it
        ("decoy_residues", np.int32),  # likewise: a few that cannot, to test its sites with
        ("is_common", np.uint8, FOLDS),
        ("is_frequent", np.uint8, FOLDS),
        ("role", np.uint8),
        ("is_labile", np.bool_),
        ("is_decoy", np.bool_),
    ],
    align=True,
)
PAIR = np.dtype(
    [("mass", np.float64), ("prior", np.float32), ("group", np.int32), ("second_group", np.int32)], align=True
)
COMBINATION = np.dtype(
    [
        ("mass", np.float64),
        ("group", np.int32, MOST_VARIABLE_KINDS),
        ("count", np.int8, MOST_VARIABLE_KINDS),  # 0 for the slots that are not used
        ("total", np.int8),
    ],
    align=True,
)


class ShiftArrays(NamedTuple):
    entries: Records
    groups: Records  # the unexpected ones come first, sorted by mass
    unexpected: int  # how many those are
    common: Int32s  # the groups that are common in any fold, sorted by mass
    pairs: Records  # those that are likely in every fold, sorted by mass
    combinations: Records  # of variable modifications, sorted by mass; one of them is empty
    unnamed: int  # these three are groups
    unnamed_labile: int
    disulfide: int


class ShiftTable(NamedTuple):
    known: list[KnownShift]  # without decoys
    source: Int32s  # for each entry, its place in `known`; a decoy has that of its model
    arrays: ShiftArrays
    max_variable_mods: int

    def entry(self, number: int) -> KnownShift:
        return self.known[self.source[number]]


def tabulate_shifts(known: list[KnownShift], max_variable_mods: int) -> ShiftTable:
    mass = np.array([one.shift for one in known])
    role, is_labile = np.array([(one.role, one.is_labile) for one in known], int).reshape(-1, 2).T
    modelled = np.flatnonzero((role == Role.UNEXPECTED) & [bool(one.modification) for one in known])
    decoy_mass = decoy_masses(mass[modelled], mass[role == Role.UNEXPECTED])
    modelled, decoy_mass = modelled[np.isfinite(decoy_mass)], decoy_mass[np.isfinite(decoy_mass)]
    source, mass = np.r_[np.arange(len(known)), modelled], np.r_[mass, decoy_mass]
    is_decoy = np.arange(len(source)) >= len(known)

    entries = np.array([_entry_row(one) for one in known], ENTRY)[source]
    entries["prior"][is_decoy] = entries["base_prior"][is_decoy, None]
    formula = formula_numbers(mass)
    keys = np.column_stack([role[source], formula, is_labile[source], is_decoy])
    order = np.lexsort((-entries["prior"].max(axis=1), *keys.T[::-1]))
    entries, keys, source = entries[order], keys[order], source[order]
    opens = np.diff(keys, axis=0, prepend=-1).any(axis=1)
    entries["group"], first = np.cumsum(opens) - 1, np.flatnonzero(opens)

    groups = np.zeros(len(first), GROUP)
    groups["mass"], groups["first"], groups["end"] = mass[order][first], first, np.r_[first[1:], len(order)]
    groups["role"], _, groups["is_labile"], groups["is_decoy"] = keys[first].T
    groups["residues"] = residues_of(entries, len(groups))
    groups["decoy_residues"] = _decoy_residues(groups["residues"][:, Position.ANYWHERE])
    abundance = _abundance(groups, entries)
    _mark_common(groups, abundance)

    def group_of(wanted: Role, labile: bool = False) -> int:
        found = np.flatnonzero((groups["role"] == wanted) & (groups["is_labile"] == labile))
        return int(found[0]) if len(found) else NO_GROUP

    arrays = ShiftArrays(
        entries,
        groups,
        unexpected=int((groups["role"] == Role.UNEXPECTED).sum()),
        common=np.flatnonzero(groups["is_common"].any(axis=1)).astype(np.int32),
        pairs=_likely_pairs(groups, abundance.min(axis=1)),
        combinations=_combinations(groups, entries, max_variable_mods),
        unnamed=group_of(Role.FREE),
        unnamed_labile=group_of(Role.FREE, labile=True),
        disulfide=group_of(Role.DISULFIDE),
    )
    return ShiftTable(known, source.astype(np.int32), arrays, max_variable_mods)


def residues_of(entries: Records, groups: int) -> Int32s:
    """[group, position]: a bit for each residue that one of these entries sits on."""
    residues = np.zeros((groups, len(Position)), np.int32)
    bits = np.where(entries["residue"] == ANY_RESIDUE, -1, 1 << entries["residue"].clip(0).astype(np.int32))
    np.bitwise_or.at(residues, (entries["group"], entries["position"]), bits)
    return residues


def _entry_row(known: KnownShift) -> tuple:
    residue, position, *_ = known.site
    takes_residue = position == Position.ANYWHERE or (bool(residue) and known.role != Role.VARIABLE)
    return (
        *(known.priors, known.prior, known.loss, known.marker, NO_GROUP),
        *(RESIDUES.index(residue) if residue else ANY_RESIDUE, position, known.match_type),
        bool(known.unnamed_mass),
        takes_residue or (bool(residue) and bool(known.replaced)),
    )


def _decoy_residues(allowed: Int32s) -> Int32s:
    bits = np.array([1 << RESIDUES.index(residue) for residue in DECOY_RESIDUES], np.int32)
    is_free = (allowed[:, None] & bits == 0) & (allowed[:, None] != 0)
    return (is_free & (is_free.cumsum(axis=1) <= DECOY_RESIDUE_COUNT)) @ bits


def _abundance(groups: Records, entries: Records) -> Doubles:
    """[group, fold]: the prior of its likeliest site, but for what a terminus adds."""
    factors = np.log([TERMINAL_FACTORS.get(position, 1.0) for position in Position])
    abundance = np.maximum.reduceat(entries["prior"] - factors[entries["position"], None], groups["first"])
    abundance[groups["role"] != Role.UNEXPECTED] = -np.inf
    return abundance


def _mark_common(groups: Records, abundance: Doubles) -> None:
    real = np.sort(np.r_[abundance[~groups["is_decoy"]], np.full((MOST_COMMON, FOLDS), -np.inf)], axis=0)
    groups["is_common"] = abundance >= np.maximum(real[-MOST_COMMON], COMMON_PRIOR)
    groups["is_frequent"] = abundance >= np.maximum(real[-MOST_FREQUENT], FREQUENT_PRIOR)


def _likely_pairs(groups: Records, abundance: Doubles) -> Records:
    common = np.flatnonzero(groups["is_common"].all(axis=1) & ~groups["is_decoy"] & ~groups["is_labile"])
    one, other = (common[side] for side in np.triu_indices(len(common)))
    pairs = np.empty(len(one), PAIR)
    pairs["mass"], pairs["prior"] = (
        groups["mass"][one] + groups["mass"][other],
        abundance[one] + abundance[other],
    )
    pairs["group"], pairs["second_group"] = one, other
    return np.sort(pairs[pairs["prior"] >= LIKELY_PAIR_PRIOR], order="mass")


def _combinations(groups: Records, entries: Records, limit: int) -> Records:
    variable = np.flatnonzero(groups["role"] == Role.VARIABLE).tolist()

    def most_of(group: int) -> int:
        positions = {Position(p) for p in entries["position"][groups["first"][group] : groups["end"][group]]}
        return limit if Position.ANYWHERE in positions else len({one.at_n_term for one in positions})

    def extended(held: dict[int, int], start: int) -> Iterator[dict[int, int]]:
        yield held
        for place in range(start, len(variable) if len(held) < MOST_VARIABLE_KINDS else 0):
            for count in range(1, min(most[place], limit - sum(held.values())) + 1):
                yield from extended(held | {variable[place]: count}, place + 1)

    most, rows = [most_of(group) for group in variable], []
    for held in extended({}, 0):
        spare = [0] * (MOST_VARIABLE_KINDS - len(held))
        mass = sum(groups["mass"][group] * count for group, count in held.items())
        rows.append((mass, [*held, *spare], [*held.values(), *spare], sum(held.values())))
        if len(rows) > MOST_COMBINATIONS:
            raise InputError("too many combinations of variable modifications; lower --max-variable-mods")
    return np.array(sorted(rows, key=lambda row: (row[0], row[-1])), COMBINATION)
