"""The ions that a glycan's breaking gives, for people to look at. No score depends on this."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.glycans import Glycan
from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Records
from ionsearch.matching.scoring.fragments import FRAGMENT, NO_PEAK, SERIES, Matched
from ionsearch.spectra.batch import Activation
from ionsearch.spectra.oxonium import OXONIUM_IONS

_LETTERS = {"HexNAc": "N", "Hex": "H", "Fuc": "F", "NeuAc": "A", "NeuGc": "G"}


class Glycopeptide(NamedTuple):
    bare_mass: float
    glycan: Glycan  # all of its sites together
    is_n_linked: bool
    metals: tuple[tuple[str, float], ...]  # adducts that a Y ion may keep, by name and mass


def in_letters(glycan: Glycan) -> str:
    """As N4H5F1A2."""
    return "".join(f"{_LETTERS.get(sugar, sugar)}{count}" for sugar, count in glycan.counts.items())


def list_glycan_fragments(
    matched: Matched, glycopeptides: Sequence[Glycopeptide | None]
) -> tuple[Records, list[str]]:
    """The oxonium and Y ions of each match, and the names that their `name` points to.

    Oxonium ions of sugars that the glycan lacks are named too, as they speak against it.
    """
    names: dict[str, int] = {}
    parts = [np.zeros(0, FRAGMENT)]
    known: dict[tuple[Glycopeptide, int], Records] = {}
    for match, glycopeptide in enumerate(glycopeptides):
        if glycopeptide and matched.activation[match] != Activation.ETD:
            ion = glycopeptide, int(matched.charge[match])
            if ion not in known:
                known[ion] = _ions(*ion, names)
            parts.append(known[ion].copy())
            parts[-1]["match"] = match
    return np.concatenate(parts), list(names)


def _ions(glycopeptide: Glycopeptide, charge: int, names: dict[str, int]) -> Records:
    rows = [("o", name, mz, 1) for name, mz in OXONIUM_IONS.items()]
    rows += [
        ("Y", name + metal, (glycopeptide.bare_mass + kept + gain) / z + PROTON, z)
        for metal, gain in (("", 0.0), *glycopeptide.metals)
        for name, kept in _remains(glycopeptide.glycan, glycopeptide.is_n_linked)
        for z in range(1, charge + 1)
    ]
    ions = np.zeros(len(rows), FRAGMENT)
    series, own_names, ions["mz"], ions["charge"] = zip(*rows, strict=True)
    ions["series"], ions["peak"] = [SERIES.index(letter) for letter in series], NO_PEAK
    ions["name"] = [names.setdefault(name, len(names)) for name in own_names]
    return ions


@cache
def _remains(glycan: Glycan, is_n_linked: bool) -> list[tuple[str, float]]:
    """The name and mass of what may stay on the peptide, smallest first."""
    parts = (Glycan(*counts) for counts in product(*(range(count + 1) for count in glycan)))
    kept = sorted((part for part in parts if _is_rooted(part, glycan, is_n_linked)), key=sum)
    return [(f"Y+{in_letters(part)}" if any(part) else "Y0", part.mass) for part in kept]


def _is_rooted(part: Glycan, whole: Glycan, is_n_linked: bool) -> bool:
    """Sugars leave from the outside in. An N-glycan has two HexNAc, then Hex, then its antennae."""
    if part == whole or not any(part):
        return True
    acids = part.neuac + part.neugc
    if not is_n_linked:
        return part.hexnac >= min(whole.hexnac, 1) and acids <= part.hexnac + part.hex
    antennae = max(part.hexnac - 2, 0)
    return (
        part.hexnac >= (2 if part.hex else 1)
        and antennae <= 2 * part.hex
        and acids <= min(antennae, max(part.hex - 2, 0))
        and part.fuc <= 1 + antennae
    )
