"""Real library spectra with changes planted in them, so that the right modification is known.

Every modification is drawn at random from Unimod. Planting moves peaks, but leaves their heights and adds
no neutral loss, so it is kinder than nature.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import (
    AMMONIA,
    CARBON_MONOXIDE,
    ISOTOPE_STEP,
    PROTON,
    WATER,
    formula_mass,
)
from ionsearch.chemistry.unimod import SUBSTITUTION, Modification, Position, Unimod
from ionsearch.core.arrays import is_near_any
from ionsearch.predict.library import Annotated, mix, residue_masses, thin

# The shares are guesses at a difficult sample, in which a third of the changes have no right name.
CHANGES = {
    "none": 42, "frequent": 20, "rare": 2, "unknown": 8, "frequent unknown": 2, "two frequent": 9,
    "frequent and rare": 1, "two rare": 1, "three": 1, "substitution": 3, "relative": 6, "adduct": 2,
}  # fmt: skip
PRECURSORS = {"right": 80, "isotope": 10, "neighbour": 10}
FREQUENT_NAMES = 10
MIXED_SHARE, THINNED_SHARE, TRUNCATED_SHARE = 0.2, 0.3, 0.06
MOVED_PPM = 20.0
_RESIDUES = list("GASPVTLNDQEHFYW")


class Planted(NamedTuple):
    spectrum: Annotated  # with the true residues and shifts
    listed: str  # the peptide that the database holds for it
    change: str
    labile: float  # the mass that only the precursor carries


def plant(library: Sequence[Annotated], unimod: Unimod, seed: int) -> list[Planted]:
    """One change for each spectrum. A few modifications are frequent, as in a real sample."""
    random = np.random.default_rng(seed)
    possible = [
        entry
        for entry in unimod.modifications
        if -100 < entry.mass < 400 and _sites(entry, "".join(_RESIDUES) + "KRK")
    ]
    usual = [entry for entry in possible if entry.mass < 130 and len(entry.sites) > 2]
    frequent = [
        *(usual[n] for n in random.choice(len(usual), FREQUENT_NAMES - 2, replace=False)),
        *(possible[n] for n in random.choice(len(possible), 2)),
    ]
    adduct = random.choice([entry.mass for entry in possible if entry.name.startswith("Cation:")])
    probe = _unknown_mass(possible, random)
    planted = []
    for spectrum in library:
        change, listed, labile = draw(CHANGES, random), spectrum.peptide, 0.0
        pools = {
            "frequent": [frequent], "rare": [possible], "two frequent": [frequent] * 2,
            "frequent and rare": [frequent, possible], "two rare": [possible] * 2, "three": [frequent] * 3,
        }  # fmt: skip
        for pool in pools.get(change, []):
            spectrum = _with_one_of(pool, spectrum, random)
        if change.endswith("unknown"):
            shift = probe if change == "frequent unknown" else _unknown_mass(possible, random)
            spectrum = shifted(spectrum, int(random.integers(len(listed) - 1)), shift)
        elif change in ("substitution", "relative"):
            listed = _relative(listed, 1 if change == "substitution" else int(random.integers(2, 5)), random)
        elif change == "adduct":
            spectrum = spectrum._replace(precursor_mass=spectrum.precursor_mass + (labile := adduct))
        if random.random() < TRUNCATED_SHARE and listed == spectrum.peptide:
            listed = "".join(random.choice(_RESIDUES, random.integers(1, 5))) + listed
        if random.random() < MIXED_SHARE:
            spectrum = mix(spectrum, library[int(random.integers(len(library)))], random)
        if random.random() < THINNED_SHARE:
            spectrum = thin(spectrum, random)
        errors = {
            "right": 0,
            "isotope": ISOTOPE_STEP * random.integers(1, 3),
            "neighbour": random.uniform(-3, 3),
        }
        mass = spectrum.precursor_mass + errors[draw(PRECURSORS, random)]
        planted.append(Planted(spectrum._replace(precursor_mass=mass), listed, change, labile))
    return planted


def shifted(spectrum: Annotated, site: int, shift: float) -> Annotated:
    """With a mass added to one residue, and every peak moved that is a fragment holding it."""
    before = np.cumsum(residue_masses(spectrum))
    b, y = before[:-1], before[-1] + WATER - np.r_[0, before[:-1]]
    holds = np.r_[np.arange(len(y)) <= site, np.arange(len(b)) >= site]
    # The likeliest kind of ion comes first, and has the first claim on a peak.
    kinds = product(range(3), (0, WATER, AMMONIA, CARBON_MONOXIDE), range(1, spectrum.charge + 1))
    isotope, loss, charge = np.array(list(kinds)).T[:, :, None]
    ions = (np.r_[y, b] - loss + isotope * ISOTOPE_STEP) / charge + PROTON
    # Only these few peaks are worth comparing with every ion.
    peaks = np.flatnonzero(is_near_any(spectrum.mz, ions.ravel(), 2e-6 * MOVED_PPM * spectrum.mz))
    is_near = np.abs(spectrum.mz[peaks, None, None] - ions) < MOVED_PPM * 1e-6 * ions  # [peak, kind, ion]
    kind = is_near.any(axis=2).argmax(axis=1)
    moves = (is_near[np.arange(len(peaks)), kind] & holds).any(axis=1)
    mz = spectrum.mz.copy()
    mz[peaks[moves]] += shift / charge[kind[moves], 0]
    shifts, order = spectrum.shifts.copy(), np.argsort(mz)
    shifts[site] += shift
    return spectrum._replace(
        shifts=shifts,
        precursor_mass=spectrum.precursor_mass + shift,
        mz=mz[order],
        intensity=spectrum.intensity[order],
    )


def draw(shares: dict[str, int], random: np.random.Generator) -> str:
    return str(random.choice(list(shares), p=np.divide([*shares.values()], sum(shares.values()))))


def _sites(entry: Modification, peptide: str) -> list[int]:
    own = [site for site in entry.sites if site.classification != SUBSTITUTION]
    residues = {site.residue for site in own if site.position == Position.ANYWHERE} - {"C", "M"}
    takes_n_term = any(site.position == Position.N_TERM and site.residue in ("", peptide[0]) for site in own)
    return [at for at, residue in enumerate(peptide[:-1]) if residue in residues or (takes_n_term and not at)]


def _with_one_of(pool: list[Modification], spectrum: Annotated, random: np.random.Generator) -> Annotated:
    for number in random.permutation(len(pool)):
        if free := [at for at in _sites(pool[number], spectrum.peptide) if not spectrum.shifts[at]]:
            return shifted(spectrum, int(random.choice(free)), pool[number].mass)
    return spectrum


def _unknown_mass(known: list[Modification], random: np.random.Generator) -> float:
    """A relative of a known modification, which like most in nature may weigh the same as another one."""
    groups = random.choice(["CH2", "O", "H2", "NH", "CO", "H2O", "C2H2", "CH2O"], random.integers(1, 4))
    mass = known[random.integers(len(known))].mass + sum(
        random.choice([-1, 1]) * formula_mass(one) for one in groups
    )
    return mass if abs(mass) > 5 and mass > -15 else _unknown_mass(known, random)


def _relative(peptide: str, edits: int, random: np.random.Generator) -> str:
    """With residues replaced, lost or gained within one stretch."""
    residues, first = list(peptide), int(random.integers(max(len(peptide) - 6, 1)))
    stretch = [at for at in range(first, min(first + 8, len(peptide) - 1)) if peptide[at] not in "KRCM"]
    for at in random.permutation(stretch)[:edits]:
        other = str(random.choice([one for one in _RESIDUES if one != peptide[at].replace("I", "L")]))
        residues[at] = (
            other if edits == 1 or random.random() < 0.85 else str(random.choice(["", other + peptide[at]]))
        )
    return "".join(residues)
