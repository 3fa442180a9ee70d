"""The shifts that are known before a search: Unimod's, the user's, and a fixed modification's absence."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from math import log
from typing import NamedTuple

from ionsearch.chemistry.alphabet import Alphabet, mass_of, takes_side_chain
from ionsearch.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    PROTON,
    RESIDUE_MASSES,
    RESIDUES,
    formula_mass,
)
from ionsearch.chemistry.unimod import SUBSTITUTION, Modification, Position, Rule, Site, Unimod
from ionsearch.matching.peptides.shifts import chances
from ionsearch.predict.folds import FOLDS

LEAST_SHIFT = 0.5  # daltons; anything smaller is an error of the precursor
LIGHTEST_RESIDUE = formula_mass("C2HNO") - 0.01  # a bare backbone; with less, the residue itself is gone
MODIFIABLE_RESIDUES = {"Cys": "C", "Lys": "K", "Arg": "R", "Met": "M"}  # as substitutions name them


class MatchType(IntEnum):
    EXACT = 0
    ISOTOPE = 1
    WIDE = 2
    MODIFIED = 3
    UNLOCALISED = 4
    UNNAMED = 5
    SUBSTITUTION = 6
    SEMI = 7


class Role(IntEnum):
    """How a shift comes to be tried."""

    UNEXPECTED = 0  # where its mass fits
    VARIABLE = 1  # the user declared it
    FREE = 2  # it takes whatever mass is left
    DISULFIDE = 3  # two at a time


class KnownShift(NamedTuple):
    """One modification on one kind of site."""

    site: Site
    match_type: MatchType
    prior: float  # before anything is learned
    modification: Modification | None = None  # None if unnamed, or where a fixed modification is missing
    replaced: tuple[Modification, ...] = ()  # the fixed ones whose place it takes
    brought: Modification | None = None  # the fixed one of a residue that is substituted in
    unnamed_mass: float = 0.0
    role: Role = Role.UNEXPECTED
    is_labile: bool = False  # the precursor carries it, and the fragments do not
    learned: tuple[float, ...] = ()  # the prior for each fold of peptides

    @property
    def name(self) -> str:
        return self.modification.name if self.modification else ""

    @property
    def priors(self) -> tuple[float, ...]:
        return self.learned or (self.prior,) * FOLDS

    @property
    def shift(self) -> float:
        gained = mass_of(self.modification) + mass_of(self.brought) + self.unnamed_mass
        return gained - sum(fixed.mass for fixed in self.replaced)

    def tag(self, free_mass: float) -> str | None:
        """Its ProForma, without brackets; None where a fixed modification is only missing."""
        if self.modification:
            return self.modification.tag
        mass = free_mass if self.role == Role.FREE else self.unnamed_mass
        return f"{mass:+.4f}" if mass else None

    @property
    def loss(self) -> float:
        """Unimod's first neutral loss that leaves something behind. Losing all of it is being labile."""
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


def unexpected_shifts(unimod: Unimod, alphabet: Alphabet, low: float, high: float) -> list[KnownShift]:
    """A Unimod entry replaces the fixed modification of its site, as one reagent keeps another out."""
    allowed = [entry for entry in unimod.modifications if low <= entry.mass <= high or not entry.accession]
    named = [entry for modification in allowed for entry in _shifts_of(modification, alphabet)]
    massive = [entry for entry in [*named, *_missing_fixed(alphabet)] if abs(entry.shift) > LEAST_SHIFT]
    free = KnownShift(Site(""), MatchType.UNNAMED, chances.UNNAMED_PRIOR, role=Role.FREE)
    return [*massive, free, free._replace(is_labile=True), *_disulfide(unimod, alphabet)]


def variable_shifts(rules: Sequence[Rule], alphabet: Alphabet) -> Iterator[KnownShift]:
    for rule in rules:
        modification, site = rule
        if site.position == Position.ANYWHERE:
            replaced = [alphabet.fixed.get(site.residue)]
        else:
            side_chain = alphabet.fixed.get(site.residue) if takes_side_chain(rule) else None
            replaced = [side_chain, alphabet.fixed_at_end(site.position)]
        losses = next((own.losses for own in modification.sites_covering(site)), ())
        yield KnownShift(
            site._replace(losses=losses),
            MatchType.EXACT,
            chances.VARIABLE_MOD_PRIOR,
            modification,
            tuple(filter(None, replaced)),
            role=Role.VARIABLE,
        )


def _shifts_of(modification: Modification, alphabet: Alphabet) -> Iterator[KnownShift]:
    name_is_known = any(site.common for site in modification.sites)
    for site in modification.sites:
        if site.residue not in RESIDUES or _takes_the_residue(modification, site):
            continue
        chance = chances.site_chance(site, name_is_known)
        prior = log(chance * chances.TERMINAL_FACTORS.get(site.position, 1.0))
        replaced = tuple(
            filter(None, [alphabet.fixed.get(site.residue), alphabet.fixed_at_end(site.position)])
        )
        if site.classification == SUBSTITUTION:
            brought = alphabet.fixed.get(MODIFIABLE_RESIDUES.get(modification.name.rpartition("->")[2], ""))
            yield KnownShift(site, MatchType.SUBSTITUTION, prior, modification, replaced, brought)
            continue
        yield KnownShift(site, MatchType.MODIFIED, prior, modification, replaced)
        if _can_fall_off(modification, site):
            prior = log(chance * chances.FALLS_OFF_FACTOR)
            yield KnownShift(site, MatchType.UNLOCALISED, prior, modification, is_labile=True)


def _takes_the_residue(modification: Modification, site: Site) -> bool:
    """A residue can be lost only from a terminus, and what is left is a truncated peptide."""
    return bool(site.residue) and (
        RESIDUE_MASSES[RESIDUES.index(site.residue)] + modification.mass < LIGHTEST_RESIDUE
    )


def _can_fall_off(modification: Modification, site: Site) -> bool:
    """Adducts, which no covalent bond holds, sugars, and whatever Unimod says is lost whole."""
    is_adduct = modification.name.startswith(("Cation:", "Unknown:")) or modification.name == "Ammonium"
    is_lost_whole = any(abs(loss - modification.mass) < 0.01 for loss in site.losses)
    return is_adduct or is_lost_whole or "glycosylation" in site.classification


def _missing_fixed(alphabet: Alphabet) -> Iterator[KnownShift]:
    for place, modification in alphabet.fixed.items():
        site = Site(place) if isinstance(place, str) else Site("", place)
        yield KnownShift(site, MatchType.UNNAMED, chances.FIXED_MISSING_PRIOR, replaced=(modification,))


def _disulfide(unimod: Unimod, alphabet: Alphabet) -> Iterator[KnownShift]:
    if half := unimod.get("Dehydro"):
        replaced, prior = tuple(filter(None, [alphabet.fixed.get("C")])), chances.DISULFIDE_PRIOR / 2
        yield KnownShift(Site("C"), MatchType.MODIFIED, prior, half, replaced, role=Role.DISULFIDE)
