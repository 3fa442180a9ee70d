"""Every explanation that can account for a mass shift, and how likely each is before the spectrum is seen.

Priors come from Unimod's own classes and from general knowledge of digests. Each is the log of the
chance that one peptide, or one residue, is affected; for a shift of any mass, it is the chance a dalton.
"""

from collections.abc import Iterator
from enum import IntEnum
from math import log
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.alphabet import Alphabet, mass_of
from ionsearch.chemistry.masses import AMMONIA, CARBON_MONOXIDE, PROTON, RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.unimod import SUBSTITUTION, Modification, Position, Site, Unimod
from ionsearch.core.arrays import Int64s, Records
from ionsearch.matching.peptides.shortlist import NO_ENTRY
from ionsearch.predict.folds import FOLDS


class MatchType(IntEnum):
    EXACT = 0
    ISOTOPE = 1
    WIDE = 2
    MODIFIED = 3
    UNLOCALISED = 4
    UNNAMED = 5
    SUBSTITUTION = 6
    SEMI = 7


# Every chance in this module is a guess, which `priors` raises where a run shows otherwise.
FIRST_ISOTOPE = -1
ISOTOPE_PRIORS = tuple(log(chance) for chance in (0.004, 0.7, 0.05, 0.012, 0.003))
WIDE_ERROR = 7.5  # daltons
WIDE_PRIOR = log(0.05 / (2 * WIDE_ERROR))
UNNAMED_PRIOR = log(1e-6)
TRUNCATION_PRIOR = log(2e-3)
MISSED_CLEAVAGE_PRIOR = log(0.2)
VARIABLE_MOD_PRIOR = log(0.2)
KNOWN_VARIANT_PRIOR = log(3e-3)  # most are rare, and N to D must not outbid a deamidation that is frequent

SHORT_LIST_CHANCE = 5e-4  # Unimod shows this site by default
KNOWN_NAME_CHANCE = 1e-4  # it shows another site of the same modification
CLASS_CHANCES = {
    "Artefact": 5e-5,
    "Post-translational": 5e-5,
    "Co-translational": 5e-5,
    "Multiple": 5e-5,
    SUBSTITUTION: 2e-5,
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
        ("prior", np.float32, FOLDS),
        ("loss", np.float32),  # 0 if none
        ("marker", np.float32),  # m/z of a diagnostic ion; 0 if none
        ("entry", np.int32),  # its own place, or NO_ENTRY if it has no name
        ("residue", np.int8),
        ("position", np.uint8),
        ("match_type", np.uint8),
        ("is_frequent", np.uint8, FOLDS),
    ],
    align=True,
)


class KnownShift(NamedTuple):
    site: Site
    match_type: MatchType
    priors: tuple[float, ...]  # for each fold of peptides
    modification: Modification | None  # None for an unnamed shift, or where a fixed modification is missing
    replaced: tuple[Modification, ...] = ()  # the fixed ones whose place it takes
    brought: Modification | None = None  # the fixed one of a residue that is substituted in
    unnamed_mass: float = 0.0
    is_frequent: tuple[bool, ...] = (False,) * FOLDS

    @property
    def name(self) -> str:
        return self.modification.name if self.modification else ""

    @property
    def shift(self) -> float:
        gained = mass_of(self.modification) + mass_of(self.brought) + self.unnamed_mass
        return gained - sum(fixed.mass for fixed in self.replaced)

    @property
    def loss(self) -> float:
        """Unimod's first neutral loss that leaves something behind. Losing all of it is `unlocalised`."""
        whole = mass_of(self.modification)
        return next((loss for loss in self.site.losses if loss > 0 and abs(loss - whole) > 0.01), 0.0)

    @property
    def marker(self) -> float:
        """The lost group as an ion, as glycans show it; or else the immonium ion of the modified residue."""
        if self.site.losses and "glycosylation" in self.site.classification:
            return min(self.site.losses) + PROTON
        if self.match_type != MatchType.MODIFIED or not self.site.residue or self.site.residue not in "HKYFW":
            return 0.0
        immonium = RESIDUE_MASSES[RESIDUES.index(self.site.residue)] - CARBON_MONOXIDE + PROTON
        return immonium + mass_of(self.modification) - AMMONIA * (self.site.residue == "K")


class ShiftTable(NamedTuple):
    """The same shifts twice, sorted by mass: as objects, and as SHIFT records for kernels."""

    entries: list[KnownShift]
    records: Records
    frequent: Int64s  # those that may combine with another shift, in some fold


def build_shift_table(unimod: Unimod, alphabet: Alphabet, low: float, high: float) -> ShiftTable:
    """A Unimod entry replaces the fixed modification of its site, as one reagent keeps another out."""
    allowed = [entry for entry in unimod.modifications if low <= entry.mass <= high or not entry.accession]
    entries = [entry for modification in allowed for entry in _shifts_of(modification, alphabet)]
    return tabulate_shifts(
        [entry for entry in [*entries, *_missing_fixed(alphabet)] if abs(entry.shift) > 0.5]
    )


def tabulate_shifts(entries: list[KnownShift]) -> ShiftTable:
    entries = sorted(entries, key=lambda entry: (round(entry.shift, 6), entry.loss, -max(entry.priors)))
    rows = [
        (
            *(entry.shift, entry.priors, entry.loss, entry.marker, NO_ENTRY if entry.unnamed_mass else place),
            RESIDUES.index(entry.site.residue) if entry.site.residue else ANY_RESIDUE,
            *(entry.site.position, entry.match_type, entry.is_frequent),
        )
        for place, entry in enumerate(entries)
    ]
    records = np.array(rows, SHIFT)
    return ShiftTable(entries, records, np.flatnonzero(records["is_frequent"].any(axis=1)))


def _priors(chance: float) -> tuple[float, ...]:
    return (log(chance),) * FOLDS


def _shifts_of(modification: Modification, alphabet: Alphabet) -> Iterator[KnownShift]:
    name_is_known = any(site.common for site in modification.sites)
    sheds, shedding_site = 0.0, Site("")
    for site in modification.sites:
        if site.residue not in RESIDUES:
            continue
        chance = _chance(site, name_is_known)
        priors = _priors(chance * TERMINAL_FACTORS.get(site.position, 1.0))
        replaced = tuple(
            filter(None, [alphabet.fixed.get(site.residue), alphabet.fixed_at_end(site.position)])
        )
        if site.classification == SUBSTITUTION:
            brought = alphabet.fixed.get(MODIFIABLE_RESIDUES.get(modification.name.rpartition("->")[2], ""))
            yield KnownShift(site, MatchType.SUBSTITUTION, priors, modification, replaced, brought)
            continue
        yield KnownShift(site, MatchType.MODIFIED, priors, modification, replaced)
        is_labile = modification.name.startswith("Cation:") or any(
            abs(loss - modification.mass) < 0.01 for loss in site.losses
        )
        if (falls_off := chance * (2.0 if is_labile else FALLS_OFF_FACTOR)) > sheds:
            sheds, shedding_site = falls_off, site._replace(residue="", position=Position.ANYWHERE)
    if sheds:
        yield KnownShift(shedding_site, MatchType.UNLOCALISED, _priors(sheds), modification)


def _chance(site: Site, name_is_known: bool) -> float:
    by_class = CLASS_CHANCES.get(site.classification, OTHER_CLASS_CHANCE)
    if site.classification == "Isotopic label":
        return by_class * (10 if site.common else 1)  # a user who labels says so
    return SHORT_LIST_CHANCE if site.common else max(by_class, KNOWN_NAME_CHANCE * name_is_known)


def _missing_fixed(alphabet: Alphabet) -> Iterator[KnownShift]:
    for place, modification in alphabet.fixed.items():
        site = Site(place) if isinstance(place, str) else Site("", place)
        yield KnownShift(site, MatchType.UNNAMED, _priors(FIXED_MISSING_CHANCE), None, (modification,))
