"""How often the readings of library spectra are right."""

from collections.abc import Sequence

import numpy as np

from ionsearch.matching.de_novo.lessons import Lesson
from ionsearch.matching.de_novo.training import read_lessons
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.predict.intensity.model import IntensityModel

SURE = 0.9


def de_novo_figures(
    lessons: Sequence[Lesson], model: DeNovoModel, intensity: IntensityModel, threads: int
) -> dict[str, float | None]:
    """None where there is nothing to measure on."""
    spectra = [spectrum for lesson in lessons for spectrum in lesson.spectra]
    figures: dict[str, float | None] = dict.fromkeys(["de_novo_peptides", "de_novo_residues", "de_novo_sure"])
    if read := read_lessons(lessons, model, intensity, threads):
        is_sure = read.clues.of_peptides @ model.peptide_weights >= np.log(SURE / (1 - SURE))
        figures["de_novo_peptides"] = read.is_right.sum() / len(spectra)
        figures["de_novo_residues"] = read.is_right_residue.sum() / sum(len(one.peptide) for one in spectra)
        figures["de_novo_sure"] = read.is_right[is_sure].mean() if is_sure.any() else None
    return {name: value and round(float(value), 4) for name, value in figures.items()}
