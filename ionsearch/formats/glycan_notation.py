"""One glycan as lists spell it: HexNAc(2)Hex(5), HexNAc-2_Hex-5 or the structure (N(H(A)))."""

import re
from collections import Counter
from typing import NamedTuple

from ionsearch.chemistry.glycans import SUGAR_FORMULAS, Glycan, Linkage
from ionsearch.core.errors import InputError
from ionsearch.formats.text import excerpt

# Each takes the place of as many protons as it has charges.
ADDUCT_MASSES = {
    "NH4": 17.02655,
    "Na": 21.98194,
    "Fe": 52.91146,
    "K": 37.95588,
    "Ca": 37.94694,
    "Al": 23.95806,
}
MOST_OF_A_SUGAR = 50  # a larger count is taken for a slip

_SYNONYMS = {
    "HexNAc": "N GlcNAc GalNAc", "Hex": "H hexose Man Gal Glc mannose galactose glucose",
    "Fuc": "F dHex deoxyhexose fucose", "NeuAc": "A Neu5Ac NANA", "NeuGc": "G Neu5Gc NGNA",
    "Pent": "X Pen pentose Xyl xylose Ara arabinose", "HexA": "GlcA IdoA hexuronate", "KDN": "",
    "Phospho": "P phosphate phosphorylation", "Sulfo": "S Sulf sulfate sulphate sulfation",
    "Hex Phospho": "pH HexP", "Hex Sulfo": "HexS", "HexNAc Sulfo": "HexNAcS", "Hex NH4": "aH",
    "NH4": "NH3 ammonium ammonia", "Na": "Y sodium", "Fe": "Fe3 iron", "K": "potassium",
    "Ca": "Ca2 calcium", "Al": "Al3 aluminum aluminium",
}  # fmt: skip
_PARTS = {
    name.lower(): parts.split()
    for parts, names in _SYNONYMS.items()
    for name in (parts.replace(" ", ""), *names.split())
}
_BRACKETED = re.compile(r"([A-Za-z][A-Za-z\d]*)\+? *\( *(\d{1,9}) *\)[\s,;_]*")
_BARE = re.compile(r"((?i:Neu5[AG]c|NH4(?=[-:]))|[A-Za-z]+)[-:]?(\d{1,9})[\s,;_]*")


class Listed(NamedTuple):
    glycan: Glycan
    adducts: dict[str, int]
    linkage: Linkage | None = None  # if the core of a structure shows it

    @property
    def mass(self) -> float:
        return self.glycan.mass + sum(ADDUCT_MASSES[name] * count for name, count in self.adducts.items())


def parse_glycan(text: str) -> Listed:
    """The InputError names no file."""
    if text.startswith("("):
        return _structure(text)
    pattern = _BRACKETED if "(" in text else _BARE
    if not re.fullmatch(f"(?>{pattern.pattern})+", text):
        raise InputError(f"{excerpt(text)} is no glycan; write one a line, as HexNAc(2)Hex(5) or (N(H(A)))")
    counted = pattern.findall(text)
    names = Counter(name.lower() for name, _ in counted)
    if max(names.values()) > 1:
        raise InputError(f"{excerpt(text)} counts a sugar twice; write one glycan a line")
    if pattern is _BARE and "s" in names:
        raise InputError(f"the S of {excerpt(text)} may be sialic acid or sulfate; write NeuAc or Sulfo")
    return _summed([(name, int(count)) for name, count in counted])


def _structure(text: str) -> Listed:
    """Each sugar opens a bracket that holds the sugars on it."""
    depth, sugars = 0, list[tuple[int, str]]()
    for token in re.findall(r"\(\w+|\S", text):
        is_sugar = token[0] == "(" and len(token) > 1
        if (not depth and sugars) or not (is_sugar or token == ")"):
            depth = -1
            break
        depth += 1 if is_sugar else -1
        if is_sugar:
            sugars.append((depth, "KDN" if token == "(K" else token[1:]))  # MetaMorpheus's letter
    if depth:
        raise InputError(f"{excerpt(text)} is no whole structure, such as (N(H(A))); check its brackets")
    listed = _summed([(name, 1) for _, name in sugars])
    layers = {(level, _PARTS[name.lower()][0]) for level, name in sugars}
    if layers & {(2, "Hex"), (2, "NeuAc"), (2, "NeuGc")}:
        return listed._replace(linkage=Linkage.O)
    has_core = layers >= {(1, "HexNAc"), (2, "HexNAc"), (3, "Hex"), (4, "Hex")}
    return listed._replace(linkage=Linkage.N if has_core else None)


def _summed(counted: list[tuple[str, int]]) -> Listed:
    counts = Counter[str]()
    for name, count in counted:
        if name.lower() not in _PARTS:
            raise InputError(f"{excerpt(name)} is no known sugar; choose from {', '.join(SUGAR_FORMULAS)}")
        counts.update(dict.fromkeys(_PARTS[name.lower()], count))
    glycan = Glycan(*(counts[sugar] for sugar in SUGAR_FORMULAS))
    if not any(glycan._replace(phospho=0, sulfo=0)):
        raise InputError("the glycan has no sugar")
    if max(glycan) > MOST_OF_A_SUGAR:
        raise InputError(f"{glycan} has more than {MOST_OF_A_SUGAR} of one sugar")
    return Listed(glycan, {name: counts[name] for name in ADDUCT_MASSES if counts[name]})
