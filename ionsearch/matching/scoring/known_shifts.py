"""The shifts that are known before a search: Unimod's, the user's, and a fixed modification's absence."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from math import log
from typing import NamedTuple

from ionsearch.chemistry.alphabet import Alphabet, Spelling, is_label, mass_of, tag_of, takes_side_chain
from ionsearch.chemistry.labels import CONVERTED_PROLINE, NITROGEN_STEP, heavy_nitrogens
from ionsearch.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    ISOTOPE_STEP,
    PROTON,
    RESIDUE_FORMULAS,
    RESIDUE_MASSES,
    RESIDUES,
    atoms_of,
    formula_mass,
)
from ionsearch.chemistry.unimod import LETTER_OF, SUBSTITUTION, Modification, Position, Rule, Site, Unimod
from ionsearch.matching.scoring import chances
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
    label: Modification | None = None  # the isotope label of a residue that is substituted in
    nitrogens: int = 0  # the heavy ones that a residue of a 15N peptide gains by it
    marker_gain: float = 0.0  # what the residue's label adds to its immonium ion

    @property
    def name(self) -> str:
        return self.modification.name if self.modification else ""

    @property
    def priors(self) -> tuple[float, ...]:
        return self.learned or (self.prior,) * FOLDS

    @property
    def shift(self) -> float:
        gained = mass_of(self.modification) + mass_of(self.brought) + self.unnamed_mass
        gained += mass_of(self.label) + self.nitrogens * NITROGEN_STEP
        return gained - sum(fixed.mass for fixed in self.replaced)

    @property
    def label_shift(self) -> float:
        """The part of its shift that is a change of the residue's label."""
        lost = sum(fixed.mass for fixed in self.replaced if fixed.is_isotope_label)
        return mass_of(self.label) + self.nitrogens * NITROGEN_STEP - lost

    @property
    def identity(self) -> tuple:
        """The same in every channel that has it, though its mass may differ."""
        missing = not self.modification and any(fixed.is_isotope_label for fixed in self.replaced)
        return self.name, self.site, self.role, self.is_labile, self.prior, self.unnamed_mass, missing

    def tag(self, free_mass: float) -> str | None:
        """Its ProForma, without brackets; None where a fixed modification is only missing."""
        if self.modification:
            return self.modification.tag
        mass = free_mass if self.role == Role.FREE else self.unnamed_mass
        return f"{mass:+.4f}" if mass else None

    def put(self, spelling: Spelling, site: int, tag: str) -> tuple[int | None, str | None]:
        """Write its `tag` into the spelling. Returns the site's number and its name."""
        position, residue = self.site.position, spelling.residues[site]
        if self.site.residue:
            for fixed in self.replaced:
                residue = residue.replace(tag_of(fixed), "", 1)
            residue = spelling.residues[site] = residue[0] + tag_of(self.label) + residue[1:]
        if position == Position.ANYWHERE or (self.site.residue and self.role != Role.VARIABLE):
            is_label = self.role == Role.VARIABLE and self.modification and self.modification.is_isotope_label
            at = 1 if is_label else len(residue)
            spelling.residues[site], tag = residue[:at] + tag + residue[at:] + tag_of(self.brought), ""
        spelling.n_term = tag if position.at_n_term else spelling.n_term
        spelling.c_term = tag if position.at_c_term else spelling.c_term
        if self.site.residue or position == Position.ANYWHERE:
            return site + 1, residue[0]
        return (0, "N-term") if position.at_n_term else (site + 1, "C-term")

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
        return immonium + mass_of(self.modification) - AMMONIA * (self.site.residue == "K") + self.marker_gain


def unexpected_shifts(unimod: Unimod, alphabet: Alphabet, low: float, high: float) -> list[KnownShift]:
    """A Unimod entry replaces the fixed modification of its site, as one reagent keeps another out.

    It adds to an isotope label.
    """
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
        known = KnownShift(
            site._replace(losses=losses),
            MatchType.EXACT,
            chances.VARIABLE_MOD_PRIOR,
            modification,
            () if is_label(rule) else tuple(filter(None, replaced)),
            role=Role.VARIABLE,
        )
        yield _on_label(known, modification, alphabet)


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
            known = KnownShift(site, MatchType.SUBSTITUTION, prior, modification, replaced, brought)
            yield _on_label(known, modification, alphabet)
            continue
        if site.residue in alphabet.labels and modification.has_isotope_label:
            continue  # the label with the plain modification says the same
        prior = chances.CONVERSION_PRIOR if _is_conversion(modification, site, alphabet) else prior
        yield _on_label(
            KnownShift(site, MatchType.MODIFIED, prior, modification, replaced), modification, alphabet
        )
        if _can_fall_off(modification, site):
            prior = log(chance * chances.FALLS_OFF_FACTOR)
            yield KnownShift(site, MatchType.UNLOCALISED, prior, modification, is_labile=True)


def _new_residue(substitution: Modification) -> str:
    """Empty for one that is no amino acid."""
    name = substitution.name.rpartition("->")[2].upper()
    return LETTER_OF.get(name.replace("XLE", "LEU"), "")


def _on_label(known: KnownShift, modification: Modification, alphabet: Alphabet) -> KnownShift:
    """The label stays, unless the residue goes or the entry has a label of its own."""
    is_15n, residue = alphabet.channel.is_15n, known.site.residue
    if not (is_15n or alphabet.labels):
        return known
    own, is_swap = alphabet.labels.get(residue), known.site.classification == SUBSTITUTION
    return known._replace(
        replaced=(*known.replaced, own)
        if own and (is_swap or modification.has_isotope_label)
        else known.replaced,
        label=alphabet.labels.get(_new_residue(modification)) if is_swap else None,
        nitrogens=is_15n * heavy_nitrogens(modification),
        marker_gain=0.0 if modification.has_isotope_label else _marker_gain(residue, alphabet),
    )


def _marker_gain(residue: str, alphabet: Alphabet) -> float:
    """An immonium ion lacks one carbon of its residue, and that of lysine one nitrogen too."""
    if not residue:
        return 0.0
    label, atoms = alphabet.labels.get(residue), atoms_of(RESIDUE_FORMULAS[residue])
    heavy = label.composition if label else {"15N": atoms["N"] * alphabet.channel.is_15n}
    lost = ISOTOPE_STEP * (heavy.get("13C") == atoms["C"])
    lost += NITROGEN_STEP * (residue == "K" and heavy.get("15N") == atoms["N"])
    return alphabet.label_masses[RESIDUES.index(residue)] - lost


def _is_conversion(modification: Modification, site: Site, alphabet: Alphabet) -> bool:
    """Cells make some of their proline from the heavy arginine that they are fed."""
    arginine = alphabet.labels.get("R")
    converted = CONVERTED_PROLINE.get(arginine.name) if arginine and site.residue == "P" else None
    return converted is not None and converted.name == modification.name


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
    for place, modification in [*alphabet.fixed.items(), *alphabet.labels.items()]:
        site = Site(place) if isinstance(place, str) else Site("", place)
        yield KnownShift(site, MatchType.UNNAMED, chances.FIXED_MISSING_PRIOR, replaced=(modification,))


def _disulfide(unimod: Unimod, alphabet: Alphabet) -> Iterator[KnownShift]:
    if half := unimod.get("Dehydro"):
        replaced, prior = tuple(filter(None, [alphabet.fixed.get("C")])), chances.DISULFIDE_PRIOR / 2
        yield KnownShift(Site("C"), MatchType.MODIFIED, prior, half, replaced, role=Role.DISULFIDE)
