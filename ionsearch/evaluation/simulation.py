"""A simulated sample with known answers: random proteins, and noisy HCD spectra of their peptides."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

from ionsearch.chemistry.masses import (
    CARBON_MONOXIDE,
    ISOTOPE_STEP,
    PROTON,
    RESIDUE_MASSES,
    RESIDUES,
    WATER,
    formula_mass,
)
from ionsearch.core.arrays import Doubles

# Roughly each residue's share of human proteins, in percent.
_ABUNDANCE = {
    "A": 7, "C": 2, "D": 5, "E": 7, "F": 4, "G": 7, "H": 3, "I": 4, "K": 6, "L": 10,
    "M": 2, "N": 4, "P": 6, "Q": 5, "R": 5, "S": 8, "T": 5, "V": 6, "W": 1, "Y": 3,
}  # fmt: skip
_MASS_OF = dict(zip(RESIDUES, RESIDUE_MASSES, strict=True))
_MASS_OF["C"] += formula_mass("C2H3NO")  # carbamidomethyl
# These, and the heights and chances of peaks below, are guesses at a usual run; none was fitted to one.
_PRECURSOR_ERROR_PPM = 2.0
_FRAGMENT_ERROR_PPM = 4.0
_DALTONS_PER_HEAVY_ATOM = 1800.0  # a fragment of this mass has its first two isotopes equally high
_GRADIENT_SECONDS = 3600.0


class Plant(NamedTuple):
    """A kind of spectrum to simulate. `mass` is added to one of `residues`, or else to the precursor only."""

    label: str  # for a named modification or a substitution, its Unimod name
    spectra: int
    match_type: str | None = "exact"  # what a search should call it; None for a peptide in no protein
    mass: float = 0.0
    residues: str = ""


DEMO_PLANTS = (
    Plant("unmodified", 330),
    Plant("Phospho", 50, "modified", formula_mass("HPO3"), "ST"),
    Plant("Deamidated", 35, "modified", formula_mass("H-1N-1O"), "N"),
    Plant("Methyl", 30, "modified", formula_mass("CH2"), "E"),
    Plant("Nitro", 25, "modified", formula_mass("H-1NO2"), "Y"),
    Plant("Ala->Val", 25, "substitution", formula_mass("C2H4"), "A"),
    Plant("unknown +271.83 Da", 20, "unnamed", 271.83, "H"),
    Plant("truncated N-terminus", 35, "semi"),
    Plant("wrong isotope picked", 25, "isotope", ISOTOPE_STEP),
    Plant("nothing in the FASTA", 100, None),
)


class Spectrum(NamedTuple):
    precursor_mz: float
    charge: int
    mz: Doubles
    intensity: Doubles


class Sample(NamedTuple):
    """The text of two files, and one row of truth for each spectrum, in the terms of psms.tsv."""

    fasta: str
    mgf: str
    truth: pl.DataFrame


_TRUTH_SCHEMA = {
    "spectrum_id": pl.String,
    "planted": pl.String,
    "match_type": pl.String,
    "peptide": pl.String,
    "modification": pl.String,
    "modification_mass": pl.Float64,
    "modification_site": pl.Int64,
}


def simulate(plants: Sequence[Plant] = DEMO_PLANTS, *, proteins: int = 300, seed: int = 0) -> Sample:
    rng = np.random.default_rng(seed)
    sequences = [_random_residues(rng.integers(200, 600), rng) for _ in range(proteins)]
    peptides = [peptide for sequence in sequences for peptide in _tryptic_peptides(sequence)]
    plan = [plant for plant in plants for _ in range(plant.spectra)]
    blocks, truth = [], []
    for scan, place in enumerate(rng.permutation(len(plan)), start=1):
        plant, title = plan[place], f"simulated.{scan}"
        peptide, site = _choose_peptide(plant, peptides, rng)
        seconds = _GRADIENT_SECONDS * scan / len(plan)
        blocks.append(_mgf_block(_measure(peptide, plant.mass, site, rng), title, scan, seconds))
        truth.append({"spectrum_id": title, "planted": plant.label, **_answer(plant, peptide, site)})
    fasta = (
        f">SIM{number:04} simulated protein\n{textwrap.fill(sequence, 60)}\n"
        for number, sequence in enumerate(sequences, start=1)
    )
    return Sample("".join(fasta), "".join(blocks), pl.DataFrame(truth, schema=_TRUTH_SCHEMA))


def _random_residues(length: int | np.integer, rng: Generator) -> str:
    shares = np.array(list(_ABUNDANCE.values()))
    return "".join(rng.choice(list(_ABUNDANCE), size=length, p=shares / shares.sum()))


def _tryptic_peptides(protein: str) -> Iterator[str]:
    pieces = re.findall("[^KR]*[KR]", protein)
    for first, piece in enumerate(pieces):
        # Trypsin often misses a cleavage, but most peptides that it leaves are whole pieces.
        peptide = "".join(pieces[first : first + 2]) if len(piece) in (5, 6) else piece
        if 8 <= len(peptide) <= 22:
            yield peptide


def _choose_peptide(plant: Plant, peptides: Sequence[str], rng: Generator) -> tuple[str, int | None]:
    """A peptide that can carry the plant, and the site that does, from 1."""
    if plant.match_type is None:
        return _random_residues(rng.integers(8, 20), rng) + "K", None
    for place in rng.permutation(len(peptides)):
        peptide = peptides[place]
        if plant.match_type == "semi":
            lost = rng.integers(1, 5)
            if len(peptide) - lost < 8 or peptide[lost - 1] in "KR":
                continue
            peptide = peptide[lost:]
        if not plant.residues:
            return peptide, None
        if sites := [site for site, residue in enumerate(peptide, start=1) if residue in plant.residues]:
            return peptide, int(rng.choice(sites))
    raise ValueError(f"no simulated peptide can carry {plant.label}")


def _answer(plant: Plant, peptide: str, site: int | None) -> dict[str, object]:
    answer: dict[str, object] = {"match_type": plant.match_type, "peptide": plant.match_type and peptide}
    if plant.match_type in ("modified", "unlocalised", "substitution", "unnamed"):
        name = None if plant.match_type == "unnamed" else plant.label
        answer |= {"modification": name, "modification_mass": plant.mass, "modification_site": site}
    return answer


def _measure(peptide: str, shift: float, site: int | None, rng: Generator) -> Spectrum:
    masses = np.array([_MASS_OF[residue] for residue in peptide])
    precursor = masses.sum() + WATER + shift
    if site:
        masses[site - 1] += shift
    charge = 3 if rng.random() < len(peptide) / 50 else 2
    mz, intensity = _fragment_peaks(peptide, masses, charge, rng)
    noise = rng.integers(30, 120)
    mz = np.append(mz * _error(_FRAGMENT_ERROR_PPM, rng, len(mz)), rng.triangular(100, 250, precursor, noise))
    intensity = np.append(intensity, rng.lognormal(-2.6, 0.7, noise)) * rng.lognormal(11, 1)
    order = np.argsort(mz)
    precursor_mz = (precursor / charge + PROTON) * _error(_PRECURSOR_ERROR_PPM, rng, 1)[0]
    return Spectrum(precursor_mz, charge, mz[order], intensity[order])


def _fragment_peaks(peptide: str, masses: Doubles, charge: int, rng: Generator) -> tuple[Doubles, Doubles]:
    b = np.cumsum(masses)[:-1]
    y = masses.sum() + WATER - b
    # Bonds break unevenly, and most readily before proline. b1 is unstable, and long b ions break again.
    breakage = rng.lognormal(0, 0.6, len(b)) * [4 if residue == "P" else 1 for residue in peptide[1:]]
    b_height = breakage * np.append(0, 0.9 * 0.75 ** np.arange(len(b) - 1))
    series = [  # neutral masses, charge, heights, chance of being seen
        (y, 1, breakage, 0.9),
        (b, 1, b_height, 0.75),
        (y, 2, breakage * (y > 700) * 0.5, 0.6 if charge > 2 else 0.1),
        (y - WATER, 1, breakage * 0.15, 0.25),
        (b - WATER, 1, b_height * 0.3, 0.3),
        (b - CARBON_MONOXIDE, 1, b_height * (b < 350), 0.7),
    ]
    quality = rng.uniform(0.75, 1.0)
    peaks = []
    for mass, ion_charge, height, chance in series:
        seen = height * rng.lognormal(0, 0.4, len(mass)) * (rng.random(len(mass)) < chance * quality)
        for isotope in range(3):
            peaks.append(((mass + isotope * ISOTOPE_STEP) / ion_charge + PROTON, seen))
            seen = seen * mass / _DALTONS_PER_HEAVY_ATOM / (isotope + 1)
    mz, intensity = np.concatenate(peaks, axis=1)
    detected = (intensity > 0.04) & (mz > 100)
    return mz[detected], intensity[detected]


def _error(ppm: float, rng: Generator, count: int) -> Doubles:
    return 1 + rng.normal(0, ppm * 1e-6, count)


def _mgf_block(spectrum: Spectrum, title: str, scan: int, seconds: float) -> str:
    peaks = "".join(
        f"{mz:.5f} {height:.1f}\n" for mz, height in zip(spectrum.mz, spectrum.intensity, strict=True)
    )
    return (
        f"BEGIN IONS\nTITLE={title}\nSCANS={scan}\nRTINSECONDS={seconds:.1f}\n"
        f"PEPMASS={spectrum.precursor_mz:.5f}\nCHARGE={spectrum.charge}+\n{peaks}END IONS\n"
    )


def compare(truth: pl.DataFrame, psms: pl.DataFrame) -> pl.DataFrame:
    """For each plant, how many of its spectra have a right or wrong first PSM among the accepted `psms`."""

    def agrees(column: str) -> pl.Expr:
        return pl.col(column).eq_missing(pl.col(f"{column}_found"))

    def found_as(column: str, kind: pl.DataType) -> pl.Expr:
        return pl.col(column).cast(kind).alias(f"{column}_found")

    answers = truth.drop("spectrum_id", "planted").schema
    found = psms.filter(pl.col("rank") == 1).select(
        "spectrum_id", *(found_as(*item) for item in answers.items())
    )
    matched = pl.col("peptide_found").is_not_null()
    # I and L have one mass, so no spectrum tells them apart.
    planted, reported = (pl.col(name).str.replace_all("I", "L") for name in ("peptide", "peptide_found"))
    right = matched & planted.eq_missing(reported)
    mass_error = pl.col("modification_mass").fill_null(0) - pl.col("modification_mass_found").fill_null(0)
    same_change = agrees("match_type") & agrees("modification") & agrees("modification_site")
    return (
        truth.join(found, on="spectrum_id", how="left")
        .group_by("planted")
        .agg(
            spectra=pl.len(),
            right_peptide=right.sum(),
            right_in_full=(right & same_change & (mass_error.abs() < 0.02)).sum(),
            wrong_peptide=(matched & ~right).sum(),
        )
        .sort("spectra", "planted", descending=[True, False])
    )
