"""Modifications that cannot be in the sample, hidden among those that can.

A false twin has the sites and the class of its model, and another formula. It shares no code with the decoy
modifications of the search, since it is there to check them.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.chemistry.formulas import parse_formula
from ionsearch.chemistry.labels import CONVERTED_PROLINE
from ionsearch.chemistry.masses import ELEMENTS, ISOTOPE_STEP, RESIDUE_FORMULAS, RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.placed import Declared
from ionsearch.chemistry.unimod import SAME_MASS, Modification, Unimod
from ionsearch.core.arrays import Bools, Doubles, Int64s
from ionsearch.matching.scoring.known_shifts import LEAST_SHIFT, LIGHTEST_RESIDUE, MODIFIABLE_RESIDUES

TWIN_PREFIX = "false_twin_of_"
NAME_COLUMNS = (
    "peptidoform",
    "modification",
    "modification_alternatives",
    "second_modification",
    "site_probabilities",
    "tied_with",
)
CLEARANCE = 0.015  # daltons from every real shift; 10 ppm of a usual peptide
DEFECT_SPREAD = 0.015  # daltons, by which a twin's mass defect likes to differ from its model's; a guess
FARTHEST = 40.0  # daltons from its model; a guess, which leaves room where Unimod is crowded
ISOTOPE_ERRORS = range(-1, 4)
LOOKED_UP = ("Oxidation", "Dehydro")  # the search asks for these by name, for its tags and for disulfides
LOOKED_UP_TOP_DOWN = (*LOOKED_UP, "Acetyl", "Gln->pyro-Glu")
_ATOMS = "CHNOS"
_FIRST_CODE = 1_000_000  # above every accession of Unimod


class Disguised(NamedTuple):
    """What the search is given, and the key to it."""

    unimod: Unimod
    names: dict[str, str]  # for each name or tag that the search may write, the one to show
    twins: list[str]  # the names that the search knows the twins by

    def reveal(self, text: str) -> str:
        return pl.Series([text]).str.replace_many(self.names).item() if self.names else text

    def reveal_psms(self, psms: pl.DataFrame) -> pl.DataFrame:
        """With true names, and `has_false_twin`."""
        if not self.names:
            return psms.with_columns(has_false_twin=False)
        slots = pl.col("modification", "second_modification").str.contains_any(self.twins)
        return psms.with_columns(
            pl.col(NAME_COLUMNS).str.replace_many(self.names),
            has_false_twin=pl.any_horizontal(slots).fill_null(False),
        )


def false_twins(
    unimod: Unimod, declared: Declared, window: tuple[float, float], seed: int
) -> list[Modification]:
    """A twin of each entry, if a mass is free for one. `window` holds the shifts that are searched."""
    rng, (atoms, gains) = np.random.default_rng(seed), _exchanges()
    formulas = [(models, _beside_fixed(models, declared)) for models in _by_formula(unimod.modifications)]
    shifts = [models[0].mass + offset for models, offsets in formulas for offset in offsets]
    shifts += [0.0, *RESIDUE_MASSES, *-RESIDUE_MASSES, *(-rule.modification.mass for rule in declared.fixed)]
    real = np.sort(np.add.outer(shifts, ISOTOPE_STEP * np.array(ISOTOPE_ERRORS)), axis=None)
    # False names are given where real masses crowd, so a twin with an odd mass defect would catch none.
    weight = np.exp(-np.abs(gains - np.rint(gains)) / DEFECT_SPREAD)

    twins: list[Modification] = []
    taken = np.empty(0)
    for models, offsets in formulas:
        masses, borders = models[0].mass + gains, _borders(models, window)
        is_free = np.searchsorted(borders, masses) == np.searchsorted(borders, models[0].mass)
        for offset in offsets:
            is_free &= np.abs(masses + offset) > LEAST_SHIFT
            is_free[is_free] = _is_clear(masses[is_free] + offset, real, CLEARANCE)
        is_free[is_free] = _is_clear(masses[is_free], taken, SAME_MASS)
        if is_free.any():
            drawn = rng.choice(len(gains), p=weight * is_free / weight[is_free].sum())
            taken = np.sort(np.append(taken, masses[drawn]))
            twins += [_twin(model, atoms[drawn], float(gains[drawn])) for model in models]
    return twins


def disguise_twins(
    unimod: Unimod,
    twins: Sequence[Modification],
    declared: Declared,
    seed: int,
    looked_up: Sequence[str] = LOOKED_UP,
) -> Disguised:
    """All formulas in a random order, with numbers for names and accessions.

    Only the entries that the settings or the search ask for by name stay as they are.
    """
    own = *declared.fixed, *declared.named, *declared.labels
    kept = {*looked_up, *(rule.modification.name for rule in own)}
    kept |= {proline.name for arginine, proline in CONVERTED_PROLINE.items() if arginine in kept}
    is_twin = {twin.name for twin in twins}
    # Names of one formula keep their order, which breaks the ties among them.
    formulas = list(_by_formula([*unimod.modifications, *twins]))
    order = np.random.default_rng([seed, len(formulas)]).permutation(len(formulas))
    entries, names, hidden_twins = [], {}, []
    for code, entry in enumerate((entry for place in order for entry in formulas[place]), _FIRST_CODE):
        if entry.name in kept:
            entries.append(entry)
            continue
        name = _code_name(entry.name.removeprefix(TWIN_PREFIX), code)
        hidden = entry._replace(name=name, accession=code if entry.accession else 0, description="")
        entries.append(hidden)
        names[name] = entry.name
        if entry.name in is_twin:
            names[hidden.tag] = entry.name  # a user's own is written as a mass, which would pass for real
            hidden_twins.append(name)
    return Disguised(Unimod(entries), names, hidden_twins)


def _code_name(name: str, code: int) -> str:
    """Keeps the two things that the search reads from a name: an adduct, and a residue that is put in."""
    is_adduct = name.startswith(("Cation:", "Unknown:")) or name == "Ammonium"
    put_in = re.search(f"(?:^|->)({'|'.join(MODIFIABLE_RESIDUES)})$", name)
    return "Cation:" * is_adduct + f"Entry{code}" + (f"->{put_in[1]}" if put_in else "")


def _exchanges() -> tuple[Int64s, Doubles]:
    """The atoms and the mass that are gained when two amino acids are exchanged for two others."""
    formulas = (parse_formula(RESIDUE_FORMULAS[residue]) for residue in "ACDEFGHKLMNPQRSTVWY")
    residues = [[formula[0].get(atom, 0) for atom in _ATOMS] for formula in formulas if formula]
    two = np.array(list(combinations_with_replacement(residues, 2))).sum(axis=1)
    atoms = np.unique((two[:, None] - two).reshape(-1, len(_ATOMS)), axis=0)
    gains = atoms @ [ELEMENTS[atom] for atom in _ATOMS]
    near = np.flatnonzero(np.abs(gains) <= FARTHEST)
    near = near[np.argsort(gains[near])]  # sorted masses are looked up faster
    return atoms[near], gains[near]


def _by_formula(entries: Sequence[Modification]) -> Iterator[list[Modification]]:
    """Told by mass, as a user's own entry may have no atoms. Each list is in the order given."""
    masses = np.array([entry.mass for entry in entries])
    order = np.argsort(masses)
    for places in np.split(order, np.flatnonzero(np.diff(masses[order]) > SAME_MASS / 10) + 1):
        yield [entries[place] for place in sorted(places)]


def _borders(models: Sequence[Modification], window: tuple[float, float]) -> Doubles:
    """Masses that a twin may not cross, or it would be searched where its model is not, or the reverse."""
    held = {site.residue for model in models for site in model.sites}
    gone = LIGHTEST_RESIDUE - RESIDUE_MASSES[[residue in held for residue in RESIDUES]]
    return np.sort([*window, *gone])


def _beside_fixed(models: Sequence[Modification], declared: Declared) -> set[float]:
    """What fixed modifications may add to the shift that these entries give a peptide."""
    offsets = {0.0}
    for model in models:
        put_in = MODIFIABLE_RESIDUES.get(model.name.rpartition("->")[2])
        brought = sum(one.mass for one, place in declared.fixed if place.residue == put_in)
        for site in model.sites:
            replaced = sum(
                one.mass
                for one, place in declared.fixed
                if (place.residue == site.residue if place.residue else place.covers(site))
            )
            offsets.add(brought - replaced)
    return offsets


def _is_clear(masses: Doubles, others: Doubles, distance: float) -> Bools:
    return np.searchsorted(others, masses - distance) == np.searchsorted(others, masses + distance)


def _twin(model: Modification, atoms: Int64s, gain: float) -> Modification:
    mass, composition = round(model.mass + gain, 6), Counter(model.composition)
    if composition:
        composition.update(dict(zip(_ATOMS, atoms.tolist(), strict=True)))

    def lost(loss: float) -> float:
        return mass if abs(loss - model.mass) < 0.01 else loss  # what falls off whole still does

    return model._replace(
        name=TWIN_PREFIX + model.name,
        mass=mass,
        composition={atom: count for atom, count in composition.items() if count},
        sites=tuple(site._replace(losses=tuple(map(lost, site.losses))) for site in model.sites),
    )
