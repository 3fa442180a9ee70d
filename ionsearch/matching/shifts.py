"""Every story that can account for a mass shift, and how likely each is before the spectrum is seen.

Priors come from Unimod's own classes and from general knowledge of digests. Each is the log of the
chance that one peptide, or one residue, is affected; for a shift of any mass, it is the chance a dalton.
"""

from collections.abc import Iterator
from enum import IntEnum
from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.arrays import Records
from ionsearch.chemistry.alphabet import Alphabet, mass_of
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.chemistry.unimod import Modification, Position, Site, Unimod


class MatchType(IntEnum):
    EXACT = 0
    ISOTOPE = 1
    WIDE = 2
    MODIFIED = 3
    UNLOCALISED = 4
    UNNAMED = 5
    SUBSTITUTION = 6
    SEMI = 7


FIRST_ISOTOPE = -1
ISOTOPE_PRIORS = tuple(log(chance) for chance in (0.004, 0.7, 0.05, 0.012, 0.003))
WIDE_ERROR = 7.5  # daltons
WIDE_PRIOR = log(0.05 / (2 * WIDE_ERROR))
UNNAMED_PRIOR = log(1e-6)
TRUNCATION_PRIOR = log(2e-3)
MISSED_CLEAVAGE_PRIOR = log(0.2)
VARIABLE_MOD_PRIOR = log(0.2)

SHORT_LIST_CHANCE = 5e-4  # Unimod shows this site by default
KNOWN_NAME_CHANCE = 1e-4  # it shows another site of the same modification
CLASS_CHANCES = {
    "Artefact": 5e-5,
    "Post-translational": 5e-5,
    "Co-translational": 5e-5,
    "Multiple": 5e-5,
    "AA substitution": 2e-5,
    "Isotopic label": 1e-6,
}
OTHER_CLASS_CHANCE = 6e-6
TERMINAL_FACTORS = {Position.N_TERM: 3.0, Position.PROTEIN_N_TERM: 200.0}  # most proteins are acetylated
FALLS_OFF_FACTOR = 0.03  # a shift seen in MS1 only, unless it is known to be labile
FIXED_MISSING_CHANCE = 2e-3

MODIFIABLE_RESIDUES = {"Cys": "C", "Lys": "K", "Arg": "R", "Met": "M"}  # as substitutions name them

ANY_RESIDUE = -1
SHIFT = np.dtype(
    [
        ("shift", np.float64),  # what it adds to the expected peptide
        ("prior", np.float32),
        ("residue", np.int8),
        ("position", np.uint8),
        ("match_type", np.uint8),
    ],
    align=True,
)


class KnownShift(NamedTuple):
    site: Site
    match_type: MatchType
    prior: float
    modification: Modification | None  # None where a fixed modification is missing
    replaced: tuple[Modification, ...] = ()  # the fixed ones whose place it takes
    brought: Modification | None = None  # the fixed one of a residue that is substituted in

    @property
    def shift(self) -> float:
        return mass_of(self.modification) + mass_of(self.brought) - sum(map(mass_of, self.replaced))


class ShiftTable(NamedTuple):
    """The same shifts twice, sorted by mass: as objects, and as SHIFT records for kernels."""

    entries: list[KnownShift]
    records: Records


def build_shift_table(unimod: Unimod, alphabet: Alphabet, low: float, high: float) -> ShiftTable:
    """A Unimod entry replaces the fixed modification of its site, as one reagent keeps another out."""
    entries = [entry for modification in unimod.modifications for entry in _shifts_of(modification, alphabet)]
    entries += _missing_fixed(alphabet)
    entries = [
        entry for entry in entries if low <= mass_of(entry.modification) <= high and abs(entry.shift) > 0.5
    ]
    entries.sort(key=lambda entry: (round(entry.shift, 6), -entry.prior))
    records = [
        (
            entry.shift,
            entry.prior,
            RESIDUES.index(entry.site.residue) if entry.site.residue else ANY_RESIDUE,
            entry.site.position,
            entry.match_type,
        )
        for entry in entries
    ]
    return ShiftTable(entries, np.array(records, SHIFT))


def _shifts_of(modification: Modification, alphabet: Alphabet) -> Iterator[KnownShift]:
    name_is_known = any(site.common for site in modification.sites)
    sheds = 0.0
    for site in modification.sites:
        if site.residue not in RESIDUES:
            continue
        chance = _chance(site, name_is_known)
        prior = log(chance * TERMINAL_FACTORS.get(site.position, 1.0))
        replaced = tuple(
            filter(None, [alphabet.fixed.get(site.residue), alphabet.fixed_at_end(site.position)])
        )
        if site.classification == "AA substitution":
            brought = alphabet.fixed.get(MODIFIABLE_RESIDUES.get(modification.name.rpartition("->")[2], ""))
            yield KnownShift(site, MatchType.SUBSTITUTION, prior, modification, replaced, brought)
            continue
        yield KnownShift(site, MatchType.MODIFIED, prior, modification, replaced)
        is_labile = modification.name.startswith("Cation:") or any(
            abs(loss - modification.mass) < 0.01 for loss in site.losses
        )
        sheds = max(sheds, chance * (2.0 if is_labile else FALLS_OFF_FACTOR))
    if sheds:
        yield KnownShift(Site(""), MatchType.UNLOCALISED, log(sheds), modification)


def _chance(site: Site, name_is_known: bool) -> float:
    by_class = CLASS_CHANCES.get(site.classification, OTHER_CLASS_CHANCE)
    if site.classification == "Isotopic label":
        return by_class * (10 if site.common else 1)  # a user who labels says so
    return SHORT_LIST_CHANCE if site.common else max(by_class, KNOWN_NAME_CHANCE * name_is_known)


def _missing_fixed(alphabet: Alphabet) -> Iterator[KnownShift]:
    for place, modification in alphabet.fixed.items():
        site = Site(place) if isinstance(place, str) else Site("", place)
        yield KnownShift(site, MatchType.UNNAMED, log(FIXED_MISSING_CHANCE), None, (modification,))
