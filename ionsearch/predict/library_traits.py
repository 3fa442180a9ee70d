"""What a library's own spectra say about how it was made."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import AMMONIA, PROTON, WATER, Tolerance, formula_mass
from ionsearch.core.arrays import Doubles
from ionsearch.predict.library import Annotated, residue_masses

# The widths, counts and shares in this file are guesses.
FINE, COARSE = Tolerance(ppm=20.0), Tolerance(da=0.4)
SAME_MASS = 0.01
_SPECTRA_LOOKED_AT = 300
_LOSSES = (0.0, WATER, AMMONIA, formula_mass("H3PO4"))
_ALL_MATCHED = 0.9
_USUAL_ENDING = 0.04  # the share of peptides that makes a last residue the enzyme's


class Chemistry(NamedTuple):
    """What a search for the library's peptides would take as fixed."""

    shifts: dict[str, float]  # by residue, with I as L
    n_term: float
    c_term: float
    last_residues: str


def fragment_tolerance(library: Sequence[Annotated]) -> Tolerance:
    """Coarse if most of the strong peaks that lie near a b or y ion miss it by more than 20 ppm."""
    near = close = 0
    for spectrum in _some(library):
        mz = spectrum.mz[np.argsort(-spectrum.intensity)[:20]]
        errors = _errors(mz, spectrum, (1,), (0.0,))
        near += _within(errors, mz, COARSE).sum()
        close += _within(errors, mz, FINE).sum()
    return FINE if close >= near / 2 else COARSE


def has_only_matched_ions(library: Sequence[Annotated], tolerance: Tolerance) -> bool:
    """Whether the noise was removed from a quarter of the spectra or more."""
    shares = [
        _within(_errors(spectrum.mz, spectrum, (1, 2, 3), _LOSSES), spectrum.mz, tolerance).mean()
        for spectrum in _some(library)
    ]
    return bool(np.quantile(shares, 0.75) > _ALL_MATCHED)


def chemistry_of(library: Sequence[Annotated]) -> Chemistry:
    """A modification is fixed if most such sites have it. Cysteine gets its commonest, however rare."""
    inner: defaultdict[str, list[float]] = defaultdict(list)
    last: defaultdict[str, list[float]] = defaultdict(list)
    for spectrum in library:
        peptide, shifts = spectrum.peptide.replace("I", "L"), spectrum.shifts.tolist()
        last[peptide[-1]].append(shifts[-1])
        for residue, shift in zip(peptide[1:-1], shifts[1:-1], strict=True):
            inner[residue].append(shift)
    inner["C"] = [shift for shift in inner["C"] if shift]
    fixed = {residue: _majority(inner[residue] or last[residue]) for residue in {*inner, *last}}
    fixed["M"] = 0.0  # oxidised M is a letter of its own
    n_term, c_term = (
        _majority([one.shifts[end] - fixed.get(one.peptide[end].replace("I", "L"), 0) for one in library])
        for end in (0, -1)
    )
    usual = [residue for residue, ends in last.items() if len(ends) >= _USUAL_ENDING * len(library)]
    return Chemistry(fixed, n_term, c_term, "".join(sorted(usual)))


def _majority(masses: list[float]) -> float:
    if not masses:
        return 0.0
    middle = Counter(round(mass, 3) for mass in masses).most_common(1)[0][0]
    alike = [mass for mass in masses if abs(mass - middle) < SAME_MASS]
    return float(np.median(alike)) if middle and len(alike) > len(masses) / 2 else 0.0


def _some(library: Sequence[Annotated]) -> Sequence[Annotated]:
    return library[:: max(1, len(library) // _SPECTRA_LOOKED_AT)]


def _errors(mz: Doubles, spectrum: Annotated, charges: Sequence[int], losses: Sequence[float]) -> Doubles:
    """How far each m/z lies from the nearest b or y ion."""
    before = np.cumsum(residue_masses(spectrum))
    masses = np.subtract.outer(np.concatenate([before[:-1], before[-1] + WATER - before[:-1]]), losses)
    return np.abs(np.subtract.outer(mz, np.divide.outer(masses, charges).ravel() + PROTON)).min(axis=1)


def _within(errors: Doubles, mz: Doubles, tolerance: Tolerance) -> np.ndarray:
    return errors <= tolerance.ppm * mz / 1e6 + tolerance.da
