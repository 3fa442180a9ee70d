"""Oxonium ions: the sugars that fall off a glycopeptide and keep a charge."""

import numpy as np

from ionsearch.chemistry.glycans import Glycan
from ionsearch.chemistry.masses import PROTON, WATER, Tolerance, formula_mass
from ionsearch.core.arrays import Bools, Doubles
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.ions import LIGHTEST_MEASURED


def _ion(glycan: Glycan, less: float = 0.0) -> float:
    return glycan.mass - less + PROTON


_HEXNAC = Glycan(hexnac=1)
# Nearly every glycopeptide gives some of these.
COMMON_IONS = {
    "HexNAc-C2H6O3": _ion(_HEXNAC, formula_mass("C2H6O3")),
    "HexNAc-CH6O3": _ion(_HEXNAC, formula_mass("CH6O3")),
    "HexNAc-C2H4O2": _ion(_HEXNAC, formula_mass("C2H4O2")),
    "HexNAc-2H2O": _ion(_HEXNAC, 2 * WATER),
    "HexNAc-H2O": _ion(_HEXNAC, WATER),
    "HexNAc": _ion(_HEXNAC),
    "HexNAcHex": _ion(Glycan(1, 1)),
    "HexNAcHex2": _ion(Glycan(1, 2)),
    "Hex": _ion(Glycan(hex=1)),
}
# These show that the glycan has a certain sugar, which is named as Glycan's field.
DIAGNOSTIC_IONS = {
    "neuac": {
        "NeuAc-H2O": _ion(Glycan(neuac=1), WATER),
        "NeuAc": _ion(Glycan(neuac=1)),
        "HexNAcHexNeuAc": _ion(Glycan(1, 1, neuac=1)),
    },
    "neugc": {
        "NeuGc-H2O": _ion(Glycan(neugc=1), WATER),
        "NeuGc": _ion(Glycan(neugc=1)),
        "HexNAcHexNeuGc": _ion(Glycan(1, 1, neugc=1)),
    },
    "fuc": {"HexNAcHexFuc": _ion(Glycan(1, 1, 1)), "HexNAcHexFucNeuAc": _ion(Glycan(1, 1, 1, 1))},
    "phospho": {"HexPhospho": _ion(Glycan(hex=1, phospho=1)), "Hex2Phospho": _ion(Glycan(hex=2, phospho=1))},
}
OXONIUM_IONS = COMMON_IONS | {name: mz for ions in DIAGNOSTIC_IONS.values() for name, mz in ions.items()}
OXONIUM_MZ = np.array(list(OXONIUM_IONS.values()))

# Both are guesses. One ion alone may be a peptide's: y2 of GK lies 0.05 from HexNAc.
FEWEST_IONS, LEAST_HEIGHT = 2, 0.1  # together, of the tallest peak
# Within 0.5 Da, half the spectra of a cell digest pass those two by chance, and 1% have one of these so tall.
STRONG_IONS, STRONG_HEIGHT = ("HexNAc", "HexNAcHex"), 0.5


def oxonium_heights(peaks: PeakLists, tolerance: Tolerance) -> Doubles:
    """[spectrum, OXONIUM_IONS], as shares of each spectrum's tallest peak."""
    heights = peaks.height_near(OXONIUM_MZ, _widths(tolerance))
    return heights / np.maximum.reduceat(peaks.intensity, peaks.offsets[:-1])[:, None]


def shows_glycan(heights: Doubles, must_be_strong: bool) -> Bools:
    is_strong = heights[:, np.isin(list(OXONIUM_IONS), STRONG_IONS)].max(axis=1) >= STRONG_HEIGHT
    has_several = ((heights > 0).sum(axis=1) >= FEWEST_IONS) & (heights.sum(axis=1) >= LEAST_HEIGHT)
    return has_several & is_strong if must_be_strong else has_several


def oxonium_share(peaks: PeakLists, tolerance: Tolerance) -> float:
    """The share of the spectra that plainly show a glycan."""
    return float(shows_glycan(oxonium_heights(peaks, tolerance), must_be_strong=True).mean())


def is_oxonium(mz: Doubles, tolerance: Tolerance) -> Bools:
    return (np.abs(mz[:, None] - OXONIUM_MZ) <= _widths(tolerance)).any(axis=1)


def _widths(tolerance: Tolerance) -> Doubles:
    return tolerance.da + 1e-6 * tolerance.ppm * OXONIUM_MZ.clip(LIGHTEST_MEASURED)
