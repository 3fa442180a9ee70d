"""Monoisotopic masses in daltons, and the width of a match."""

import re
from typing import NamedTuple

import numpy as np

from ionsearch.core.errors import InputError

ELEMENTS = {
    "C": 12.0,
    "H": 1.00782503207,
    "N": 14.0030740048,
    "O": 15.99491461956,
    "S": 31.972071,
    "P": 30.97376163,
    "Se": 79.9165213,
}

RESIDUE_FORMULAS = {
    "A": "C3H5NO", "C": "C3H5NOS", "D": "C4H5NO3", "E": "C5H7NO3", "F": "C9H9NO", "G": "C2H3NO",
    "H": "C6H7N3O", "I": "C6H11NO", "K": "C6H12N2O", "L": "C6H11NO", "M": "C5H9NOS", "N": "C4H6N2O2",
    "P": "C5H7NO", "Q": "C5H8N2O2", "R": "C6H12N4O", "S": "C3H5NO2", "T": "C4H7NO2", "V": "C5H9NO",
    "W": "C11H10N2O", "Y": "C9H9NO2", "U": "C3H5NOSe", "O": "C12H19N3O2",
}  # fmt: skip


def atoms_of(formula: str) -> dict[str, int]:
    return {element: int(count or 1) for element, count in re.findall(r"([A-Z][a-z]?)(-?\d*)", formula)}


def formula_mass(formula: str) -> float:
    return sum(ELEMENTS[element] * count for element, count in atoms_of(formula).items())


# A residue's code, wherever residues are held in arrays, is its place in this string.
RESIDUES = "".join(RESIDUE_FORMULAS)
RESIDUE_MASSES = np.array([formula_mass(formula) for formula in RESIDUE_FORMULAS.values()])

PROTON = 1.00727646688
ISOTOPE_STEP = 1.0033548  # carbon-13 less carbon-12
WATER = formula_mass("H2O")
AMMONIA = formula_mass("NH3")
CARBON_MONOXIDE = formula_mass("CO")


class Tolerance(NamedTuple):
    """Two masses match within `ppm` * mass / 1e6 + `da` of each other."""

    ppm: float = 0.0
    da: float = 0.0

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        found = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(ppm|da)", text.strip().lower())
        if not found or not float(found[1]):
            raise InputError(
                f'"{text}" is not a tolerance; write a positive number and a unit, as 20ppm or 0.5Da'
            )
        return cls(**{found[2]: float(found[1])})

    def __str__(self) -> str:
        return f"{self.ppm:g}ppm" if self.ppm else f"{self.da:g}Da"
