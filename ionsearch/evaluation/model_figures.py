"""How well a set of models predicts the peptides that were held out."""

from typing import Any, NamedTuple

import numpy as np

from ionsearch.core.arrays import Doubles
from ionsearch.core.journal import Journal
from ionsearch.evaluation.tag_recall import tag_precision, tag_recall
from ionsearch.predict.intensity.training import intensity_pearson
from ionsearch.predict.models import Models
from ionsearch.predict.retention.model import predict_retention
from ionsearch.predict.tags.ranking import TagModels
from ionsearch.predict.training_data import Library, TrainingData, pearson

HEADLINES = {
    "tags": "tag_recall_top10",
    "intensity": "intensity_pearson",
    "retention": "retention_pearson",
    "de_novo": "de_novo_peptides",
}
NOTABLE_LOSS = 0.005  # in a headline figure, against the shipped model; a guess

Figures = dict[str, float | None]  # None where there is nothing to measure on


class Measured(NamedTuple):
    figures: Figures
    correlations: Doubles  # of intensities, by spectrum
    by_table: list[float | None]  # of retention times
    observed: Doubles  # the times of the largest table
    predicted: Doubles


def measure(models: Models, data: TrainingData) -> Measured:
    spectra = [spectrum for library in data.held_out for spectrum in library.spectra]
    correlations = intensity_pearson(spectra, models.intensity)
    times = [
        (table.time, predict_retention(table.forms, models.retention) if len(table.time) else table.time)
        for _, _, table in data.times
    ]
    by_table = [pearson(*pair) for pair in times]
    figures: Figures = {
        "tag_recall_top10": None,
        "tag_recall_top50": None,
        "intensity_pearson": round(max(0.0, float(np.median(correlations))), 4)
        if len(correlations)
        else None,
        "retention_pearson": by_table[0] if times else None,
    }
    figures |= _tag_figures(models.tags, [library for library in data.held_out if library.is_whole])
    return Measured(figures, correlations, by_table, *(times[0] if times else (np.empty(0), np.empty(0))))


def comment_on(measured: Measured, shipped: Figures | None, trained: list[str], journal: Journal) -> None:
    for model in trained:
        name = HEADLINES[model]
        new, old = measured.figures[name], shipped and shipped[name]
        if new is None:
            journal.notice(f"Nothing that was held out can measure the new {model} model.")
        elif old and old > new + NOTABLE_LOSS:
            journal.notice(
                f"The shipped {model} model does better on the held-out peptides: "
                f"{name} is {old:.3f} against {new:.3f}."
            )


def describe_data(
    data: TrainingData, for_tags: list[Library], trained: list[str], measured: Measured
) -> dict[str, Any]:
    tag_spectra = {library.path: len(library.spectra) for library in for_tags if "tags" in trained}
    return {
        "libraries": [
            {
                "name": library.path.name,
                "usable": library.usable,
                "tolerance": str(library.tolerance),
                "tag_spectra": tag_spectra.get(library.path, 0),
                "intensity_spectra": len(library.spectra) if "intensity" in trained else 0,
            }
            for library in data.training
        ],
        "retention": [
            {"name": name, "training": len(training.time), "held_out": len(held_out.time), "pearson": pearson}
            for (name, training, held_out), pearson in zip(data.times, measured.by_table, strict=True)
        ],
    }


def _tag_figures(models: TagModels, libraries: list[Library]) -> dict[str, float]:
    """Each library has its own labels and tolerance, so it is measured apart and weighed by its size."""
    parts: dict[str, list[tuple[float, int]]] = {}
    for library in libraries:
        for figures in tag_recall, tag_precision:
            for name, value in figures(library.spectra, models, library.tolerance).items():
                parts.setdefault(name, []).append((value, len(library.spectra)))
    return {
        name: round(sum(value * size for value, size in part) / sum(size for _, size in part), 4)
        for name, part in parts.items()
    }
