"""Glycans, known by their composition alone: spectra of glycopeptides seldom show more."""

import re
from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import atoms_of, formula_mass

# As residues, and in the order of Glycan's fields.
SUGAR_FORMULAS = {
    "HexNAc": "C8H13NO5", "Hex": "C6H10O5", "Fuc": "C6H10O4", "NeuAc": "C11H17NO8", "NeuGc": "C11H17NO9",
    "Pent": "C5H8O4", "HexA": "C6H8O6", "KDN": "C9H14O8", "Phospho": "HO3P", "Sulfo": "O3S",
}  # fmt: skip
SUGAR_MASSES = np.array([formula_mass(formula) for formula in SUGAR_FORMULAS.values()])
TAG_PREFIX = "Glycan:"
# The monosaccharides of ProForma 2.0, as Glycan's fields. It has a phosphate or sulfate only on a sugar.
_PROFORMA_SUGARS = {
    "HexNAc": ("hexnac",), "HexNAcS": ("hexnac", "sulfo"), "Hex": ("hex",), "HexP": ("hex", "phospho"),
    "HexS": ("hex", "sulfo"), "Fuc": ("fuc",), "dHex": ("fuc",), "NeuAc": ("neuac",), "NeuGc": ("neugc",),
    "Pen": ("pent",),
}  # fmt: skip
_TAG_SUGARS = {sugar: (sugar.lower(),) for sugar in SUGAR_FORMULAS} | _PROFORMA_SUGARS
_COUNTED = rf"({'|'.join(sorted(_TAG_SUGARS, key=len, reverse=True))})(\d{{0,3}}) ?"
_TAG = re.compile(rf"(?:Formula:\w+\|INFO:)?{TAG_PREFIX}(?P<sugars>(?>{_COUNTED})+)")


class Linkage(IntEnum):
    N = 0  # on the N of N-X-S/T/C, where X is not P
    O = 1  # on S or T  # noqa: E741


class Glycan(NamedTuple):
    """How many of each sugar."""

    hexnac: int = 0
    hex: int = 0
    fuc: int = 0
    neuac: int = 0
    neugc: int = 0
    pent: int = 0
    hexa: int = 0
    kdn: int = 0
    phospho: int = 0
    sulfo: int = 0

    def __str__(self) -> str:
        return "".join(f"{sugar}({count})" for sugar, count in self.counts.items())

    @property
    def counts(self) -> dict[str, int]:
        return {sugar: count for sugar, count in zip(SUGAR_FORMULAS, self, strict=True) if count}

    @property
    def mass(self) -> float:
        return float(SUGAR_MASSES @ self)

    @property
    def atoms(self) -> dict[str, int]:
        atoms = Counter[str]()
        for sugar, count in self.counts.items():
            atoms.update({element: count * each for element, each in atoms_of(SUGAR_FORMULAS[sugar]).items()})
        return dict(atoms)

    @property
    def tag(self) -> str:
        """Its ProForma. If that has no name for some sugar, the formula, with the composition as a remark."""
        left, named = self._asdict(), {}
        for sugar in sorted(_PROFORMA_SUGARS, key=lambda sugar: (sugar[-1] not in "PS", len(sugar))):
            named[sugar] = min(left[field] for field in _PROFORMA_SUGARS[sugar])
            left |= {field: left[field] - named[sugar] for field in _PROFORMA_SUGARS[sugar]}
        if any(left.values()):
            return f"Formula:{_spelled(self.atoms)}|INFO:{TAG_PREFIX}{_spelled(self.counts)}"
        return TAG_PREFIX + _spelled({sugar: named[sugar] for sugar in _PROFORMA_SUGARS})

    @classmethod
    def of_tag(cls, tag: str) -> "Glycan | None":
        if not (found := _TAG.fullmatch(tag)):
            return None
        counts = Counter[str]()
        for sugar, count in re.findall(_COUNTED, found["sugars"]):
            counts.update(dict.fromkeys(_TAG_SUGARS[sugar], int(count or 1)))
        return cls(**counts)

    def plus(self, other: "Glycan") -> "Glycan":
        return Glycan(*(own + more for own, more in zip(self, other, strict=True)))


class GlycanLists(NamedTuple):
    """The glycans that one site may carry, by Linkage."""

    n: tuple[Glycan, ...] = ()
    o: tuple[Glycan, ...] = ()


def _spelled(counts: dict[str, int]) -> str:
    return "".join(f"{name}{count}" for name, count in counts.items() if count)
