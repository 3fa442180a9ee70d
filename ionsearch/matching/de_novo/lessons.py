"""A library's spectra as the sequencer meets them, and which of its readings are right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, RESIDUES, WATER, Tolerance
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.arrays import Bools, Bytes, Doubles
from ionsearch.matching.de_novo.letters import Letters
from ionsearch.matching.de_novo.paths import Sequences
from ionsearch.matching.de_novo.sequencer import CHUNK, channels_of
from ionsearch.predict.library import Annotated, residue_masses
from ionsearch.predict.library_traits import chemistry_of
from ionsearch.settings import SearchSettings

SAME_MASS, SAME_PLACE = 0.02, 0.1  # daltons, of a residue and of all those before it


class Lesson(NamedTuple):
    """Spectra with monoisotopic precursors, whose peptides the letters can spell."""

    spectra: list[Annotated]
    tolerance: Tolerance
    letters: Letters

    def chunks(self) -> list["Lesson"]:
        firsts = range(0, len(self.spectra), CHUNK)
        return [self._replace(spectra=self.spectra[first : first + CHUNK]) for first in firsts]

    def masses_of(self, spectrum: Annotated) -> Doubles:
        """Of its residues, without the fixed modifications of the termini."""
        masses, table = residue_masses(spectrum), self.letters.alphabet.table
        masses[0] -= table.n_term
        masses[-1] -= table.c_term
        return masses

    def spelling_of(self, spectrum: Annotated) -> Bytes | None:
        codes, records = (
            [RESIDUES.index(one) for one in spectrum.peptide.replace("I", "L")],
            self.letters.records,
        )
        is_near = np.abs(records["mass"] - self.masses_of(spectrum)[:, None]) < SAME_MASS
        fits = is_near & (records["residue"] == np.array(codes)[:, None])
        return fits.argmax(axis=1).astype(np.uint8) if fits.any(axis=1).all() else None

    def right_peptides(self, read: Sequences) -> Bools:
        truth = [np.asarray(self.spelling_of(one)).tobytes() for one in self.spectra]
        spelled = np.split(read.letters, read.offsets[1:-1])
        return np.array(
            [own.tobytes() == truth[query] for own, query in zip(spelled, read.query, strict=False)], bool
        )

    def right_residues(self, read: Sequences) -> Bools:
        masses = np.split(self.letters.records["mass"][read.letters], read.offsets[1:-1])
        truth = (self.masses_of(self.spectra[query]) for query in read.query)
        return np.concatenate(list(map(right_residues, masses, truth)))


def right_residues(read: Doubles, true: Doubles) -> Bools:
    """Which residues, given by their masses, are the true peptide's and stand at the same mass."""
    is_same = np.abs(read[:, None] - true) < SAME_MASS
    return np.array((is_same & (np.abs(np.cumsum(read)[:, None] - np.cumsum(true)) < SAME_PLACE)).any(axis=1))


def lesson_of(spectra: Sequence[Annotated], tolerance: Tolerance, unimod: Unimod) -> Lesson:
    """With the library's own fixed modifications and enzyme."""
    shifts, n_term, c_term, last_residues = chemistry_of(spectra)
    fixed = [
        f"{mass:+.5f}@{site}"
        for site, mass in (shifts | {"N-term": n_term, "C-term": c_term}).items()
        if mass
    ]
    enzyme = f"[{last_residues}]|[X]" if 0 < len(last_residues) < len(RESIDUES) / 2 else "nonspecific"
    (letters,) = channels_of(SearchSettings(fixed_mods=tuple(fixed), enzyme=enzyme), unimod)
    lesson = Lesson([], tolerance, letters)
    return lesson._replace(
        spectra=[_monoisotopic(one) for one in spectra if lesson.spelling_of(one) is not None]
    )


def _monoisotopic(spectrum: Annotated) -> Annotated:
    steps = round((spectrum.precursor_mass - residue_masses(spectrum).sum() - WATER) / ISOTOPE_STEP)
    return spectrum._replace(precursor_mass=spectrum.precursor_mass - steps * ISOTOPE_STEP)
