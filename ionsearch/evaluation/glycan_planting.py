"""Real library spectra with glycans planted on them, so that the right composition and sites are known.

The b and y ions and the noise are real. Oxonium, Y, c and z ions are simulated, from a tree of sugars.
Every share and height is a guess from general knowledge, and none comes from the search's own constants.
"""

import re
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import Glycan, Linkage
from ionsearch.chemistry.masses import AMMONIA, ELEMENTS, ISOTOPE_STEP, PROTON, WATER, formula_mass
from ionsearch.evaluation.planting import draw, shifted
from ionsearch.predict.library import Annotated, residue_masses

KINDS = {"listed": 66, "unlisted glycan": 7, "absent peptide": 7, "plain": 20}
ISOTOPES = {"0": 65, "1": 24, "2": 9, "-1": 2}
ADDUCTS = {"none": 88, "ammonium": 6, "sodium": 3, "iron": 3}
ADDUCT_MASSES = {"none": 0.0, "ammonium": AMMONIA, "sodium": 21.98194, "iron": 52.91146}
# What the built-in lists lack: acetyl, methyl, sulfate, glucuronic acid, a lactone, lactyl and KDN.
UNLISTED = ("C2H2O", "CH2", "O3S", "C6H8O6", "-H2O", "C3H4O2", "C9H14O8")
CO_ISOLATED_SHARE, STUB_SHARE = 0.2, 0.3
PRECURSOR_PPM, FRAGMENT_PPM = 2.5, 4.0
NOISE_PEAKS = 40

_HEXNAC, _HEX, _FUC = Glycan(hexnac=1), Glycan(hex=1), Glycan(fuc=1)
_HEXNAC_IONS = {204.0867: 1.0, 138.055: 0.8, 168.0655: 0.3, 186.0761: 0.2, 126.055: 0.2, 144.0655: 0.1}
_Peaks = list[tuple[float, float]]


class Sample(NamedTuple):
    """The chances that a sialic acid is NeuGc, and that the core and each antenna have a fucose."""

    neugc: float
    core_fucose: float
    antenna_fucose: float


SAMPLES = {"plasma": Sample(0, 0.3, 0.05), "mouse": Sample(0.5, 0.5, 0.1), "mucosa": Sample(0, 0.7, 0.5)}


class Sugar(NamedTuple):
    glycan: Glycan
    parent: int  # its place in the tree, or -1 for the peptide


class PlantedGlycans(NamedTuple):
    scans: list[Annotated]  # collisional, and perhaps by electron transfer
    kind: str  # one of KINDS
    glycans: dict[int, Glycan]  # by residue from 0, without any unlisted group

    @property
    def total(self) -> Glycan:
        return _sum(list(self.glycans.values()))


def plant_glycans(
    library: Sequence[Annotated], linkage: Linkage, sample: Sample, seed: int
) -> list[PlantedGlycans]:
    """A spectrum whose peptide can have no site stays plain."""
    random, planted = np.random.default_rng(seed), []
    for spectrum in library:
        host, sites = _with_sequon(spectrum, random) if linkage == Linkage.N else _o_sites(spectrum, random)
        if (kind := draw(KINDS, random)) == "plain" or not sites:
            mass = (residue_masses(spectrum).sum() + WATER) * random.normal(1, 1e-6 * PRECURSOR_PPM)
            planted.append(PlantedGlycans([spectrum._replace(precursor_mass=mass)], "plain", {}))
            continue
        grow = _n_tree if linkage == Linkage.N else _o_tree
        trees = {site: grow(sample, random) for site in sites}
        glycans = {site: _sum([sugar.glycan for sugar in tree]) for site, tree in trees.items()}
        masses = {site: glycan.mass for site, glycan in glycans.items()}
        if kind == "unlisted glycan":
            group = str(random.choice(UNLISTED))
            masses[sites[0]] += formula_mass(group.lstrip("-")) * (-1 if group[0] == "-" else 1)
        bare, charge = residue_masses(host).sum() + WATER, max(3, host.charge + int(random.integers(2)))
        whole = bare + sum(masses.values()) + ADDUCT_MASSES[draw(ADDUCTS, random)]

        peaks = _backbone(host, sites[0] if linkage == Linkage.N else None, random)
        peaks += _y_ions(bare, charge, list(trees.values()), linkage, random)
        peaks += [peak for tree in trees.values() for peak in _oxonium_ions(tree, 1.0, random)]
        if random.random() < CO_ISOLATED_SHARE:
            peaks += _oxonium_ions(grow(sample, random), random.lognormal(-2, 1), random)
        scans = [peaks] if linkage == Linkage.N else [peaks, _c_and_z(host, masses, whole, charge, random)]
        stated = (whole + int(draw(ISOTOPES, random)) * ISOTOPE_STEP) * random.normal(1, 1e-6 * PRECURSOR_PPM)
        host = host._replace(charge=charge, precursor_mass=stated)
        planted.append(PlantedGlycans([_measured(host, one, random) for one in scans], kind, glycans))
    return planted


def _sum(glycans: Sequence[Glycan]) -> Glycan:
    return reduce(Glycan.plus, glycans, Glycan())


def _with_sequon(spectrum: Annotated, random: np.random.Generator) -> tuple[Annotated, list[int]]:
    """Few peptides have one, so in the others a residue becomes N, and its fragments move."""
    peptide = spectrum.peptide
    if own := re.search("N[^P][STC]", peptide):
        return spectrum, [own.start()]
    if not (free := [found.start() for found in re.finditer("[^CMKRP](?=[^P][ST])", peptide)]):
        return spectrum, []
    site = int(random.choice(free))
    mutant = spectrum._replace(peptide=f"{peptide[:site]}N{peptide[site + 1 :]}")
    moved = shifted(spectrum, site, residue_masses(mutant)[site] - residue_masses(spectrum)[site])
    return moved._replace(peptide=mutant.peptide, shifts=spectrum.shifts), [site]


def _o_sites(spectrum: Annotated, random: np.random.Generator) -> tuple[Annotated, list[int]]:
    free = [at for at, residue in enumerate(spectrum.peptide) if residue in "ST"]
    return spectrum, [int(at) for at in random.permutation(free)[: random.choice([1, 1, 1, 2, 2, 3])]]


def _add(tree: list[Sugar], glycan: Glycan, parent: int) -> int:
    tree.append(Sugar(glycan, parent))
    return len(tree) - 1


def _cap(tree: list[Sugar], parent: int, chance: float, sample: Sample, random: np.random.Generator) -> None:
    if random.random() < chance:
        _add(tree, Glycan(neugc=1) if random.random() < sample.neugc else Glycan(neuac=1), parent)


def _antenna(tree: list[Sugar], parent: int, sample: Sample, random: np.random.Generator) -> None:
    glcnac = _add(tree, _HEXNAC, parent)
    if random.random() < sample.antenna_fucose:
        _add(tree, _FUC, glcnac)
    if random.random() < 0.85:
        _cap(tree, _add(tree, _HEX, glcnac), 0.6 * (1 - sample.antenna_fucose), sample, random)


def _n_tree(sample: Sample, random: np.random.Generator) -> list[Sugar]:
    """High-mannose, hybrid or complex."""
    tree = [Sugar(_HEXNAC, -1), Sugar(_HEXNAC, 0), Sugar(_HEX, 1), Sugar(_HEX, 2), Sugar(_HEX, 2)]
    antennae = int(random.choice(5, p=[0.2, 0.1, 0.42, 0.18, 0.1]))
    for _ in range({0: int(random.integers(2, 7)), 1: int(random.integers(3))}.get(antennae, 0)):
        _add(tree, _HEX, int(random.integers(3, len(tree))))
    for number in range(antennae):
        _antenna(tree, 3 + number % 2, sample, random)
    if antennae and random.random() < sample.core_fucose:
        _add(tree, _FUC, 0)
    if antennae and random.random() < 0.1:  # bisected
        _add(tree, _HEXNAC, 2)
    return tree


def _o_tree(sample: Sample, random: np.random.Generator) -> list[Sugar]:
    """Tn, core 1 or core 2."""
    tree, core = [Sugar(_HEXNAC, -1)], random.choice(3, p=[0.2, 0.6, 0.2])
    if core:
        _cap(tree, _add(tree, _HEX, 0), 0.6, sample, random)
    if core == 2:
        _antenna(tree, 0, sample, random)
    else:
        _cap(tree, 0, 0.25, sample, random)
    return tree


def _backbone(host: Annotated, site: int | None, random: np.random.Generator) -> _Peaks:
    """Weak beside the tallest oxonium ion, which stands at about 1. At `site` some keep a HexNAc."""
    height = host.intensity / host.intensity.max() * random.lognormal(-2.3, 0.7)
    peaks = list(zip(host.mz, height, strict=True))
    if site is not None:
        kept = shifted(host._replace(intensity=height), site, _HEXNAC.mass)
        has_moved = ~np.isin(kept.mz, host.mz)
        peaks += zip(kept.mz[has_moved], STUB_SHARE * kept.intensity[has_moved], strict=True)
    return peaks


def _oxonium_ions(tree: list[Sugar], scale: float, random: np.random.Generator) -> _Peaks:
    """Single sugars, and each branch that starts with a HexNAc, whole or in part."""
    total, ions = _sum([sugar.glycan for sugar in tree]), dict(_HEXNAC_IONS)
    ions[_HEX.mass + PROTON] = 0.2 * (total.hex > total.hexnac + 2) + 0.01 * (total.hex > 0)
    ions[_HEXNAC.plus(_HEX).mass + PROTON] = 0.4 * (total.hex > 0)
    ions[Glycan(1, 2).mass + PROTON] = 0.05 * (total.hex > 2)
    for acid, count in (Glycan(neuac=1), total.neuac), (Glycan(neugc=1), total.neugc):
        height = count / total.hexnac * random.lognormal(-0.3, 0.7)
        ions |= {acid.mass + PROTON - WATER: height, acid.mass + PROTON: 0.4 * height}
        ions[Glycan(1, 1).plus(acid).mass + PROTON] = 0.15 * height * (total.hex > 0)
    for sugar in tree:
        if sugar.glycan == _FUC:  # one on the core migrates now and then
            ions[Glycan(1, 1, 1).mass + PROTON] = 0.04 if sugar.parent else 0.002
    return [(mz, scale * height * random.lognormal(0, 0.5)) for mz, height in ions.items() if height]


def _y_ions(
    bare: float, charge: int, trees: list[list[Sugar]], linkage: Linkage, random: np.random.Generator
) -> _Peaks:
    """Each comes of breaking bonds at random, those of sialic acid and fucose most often."""
    is_n, scale = linkage == Linkage.N, random.lognormal(-1.3, 0.9)
    stems = {0.0: 0.2, _HEXNAC.mass: 1.0, formula_mass("C4H5NO"): 0.08} if is_n else {0.0: 0.6}
    survival = random.uniform(0.35, 0.8) if is_n else random.uniform(0.1, 0.5)
    for _ in range(24):
        mass = 0.0
        for tree in trees:
            stays = {-1: True}
            for place, (glycan, parent) in enumerate(tree):
                chance = survival * (0.15 if glycan.neuac or glycan.neugc else 0.5 if glycan.fuc else 1)
                stays[place] = stays[parent] and (random.random() < chance or (is_n and not place))
                mass += glycan.mass * stays[place]
        mass = next((known for known in stems if abs(known - mass) < 1e-6), mass)
        stems[mass] = stems.get(mass, 0) + 0.05
    return [
        peak
        for stem, height in stems.items()
        for own in range(max(charge - 2, 1), charge)
        if random.random() < 0.75
        for peak in _envelope(bare + stem, own, scale * height * random.lognormal(0, 0.6))
    ]


def _c_and_z(
    host: Annotated, masses: dict[int, float], whole: float, charge: int, random: np.random.Generator
) -> _Peaks:
    """The glycans stay on. Proline's ring keeps its two sides together."""
    residues, hydrogen = residue_masses(host), ELEMENTS["H"]
    residues[list(masses)] += list(masses.values())
    peaks = _envelope(whole, charge, 1.0) + _envelope(whole + hydrogen, charge - 1, 1.0)
    seen = random.uniform(0.15, 0.7)
    for cut in (at for at in range(1, len(residues)) if host.peptide[at] != "P"):
        c, z = residues[:cut].sum() + AMMONIA, residues[cut:].sum() + WATER - AMMONIA + hydrogen
        for mass, moved in (c, -hydrogen), (z, hydrogen):
            if random.random() < seen:
                mass += moved * (random.random() < 0.2)
                peaks += _envelope(mass, 1 + (mass > 1600), random.lognormal(-3.3, 0.8))
    return peaks


def _envelope(mass: float, charge: int, height: float) -> _Peaks:
    heavy = mass / 1900  # atoms of heavy isotopes, on average
    shares = np.array([1, heavy, heavy**2 / 2])
    heights = height * shares / shares.max()
    return [((mass + step * ISOTOPE_STEP) / charge + PROTON, one) for step, one in enumerate(heights)]


def _measured(host: Annotated, peaks: _Peaks, random: np.random.Generator) -> Annotated:
    """With noise, and without what is under it or out of range. Peaks too close to resolve become one."""
    floor = random.lognormal(-5.3, 0.6)
    noise = random.uniform(120, 2000, NOISE_PEAKS), floor * random.lognormal(0.5, 0.4, NOISE_PEAKS)
    mz, height = np.array(sorted([*peaks, *zip(*noise, strict=True)])).T
    starts = np.flatnonzero(np.diff(mz, prepend=0) > 1e-5 * mz)
    moment, height = np.add.reduceat(mz * height, starts), np.add.reduceat(height, starts)
    mz = np.sort(moment / height * random.normal(1, 1e-6 * FRAGMENT_PPM, len(starts)))
    is_seen = (height > floor) & (mz > 120) & (mz < 2500)
    return host._replace(mz=mz[is_seen], intensity=(1e6 * height[is_seen]).astype(np.float32))
