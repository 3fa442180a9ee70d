"""Training, from libraries to a folder of models with its card."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ionsearch import __version__
from ionsearch.core.journal import Journal
from ionsearch.evaluation.model_figures import HEADLINES, Figures, Measured, measure
from ionsearch.formats.store.models import read_models, write_models
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.predict.intensity.model import IntensityModel
from ionsearch.predict.intensity.training import train_intensity
from ionsearch.predict.models import Models
from ionsearch.predict.network_training import PROGRESS_STEPS
from ionsearch.predict.retention.model import RetentionModel
from ionsearch.predict.retention.training import train_retention
from ionsearch.predict.tags.training import STEPS, NoTagsError, TagTraining, TrainedEnd, train_tags
from ionsearch.report.model_card import CARD, PLOT, card_text, plot_image
from ionsearch.settings import TrainSettings
from ionsearch.workflows.search import FilePath, FilePaths, as_paths
from ionsearch.workflows.train.data import (
    MIN_TABLE_ROWS,
    Library,
    TrainingData,
    count_spectra,
    gather,
    thinned,
)

METRICS_VERSION = 1
MIN_TAG_SPECTRA = 900
MIN_INTENSITY_SPECTRA = 200
NOTABLE_LOSS = 0.005
FILES = ("models.json", "metrics.json", "settings.toml", CARD, PLOT)


@dataclass(frozen=True)
class TrainResult:
    """The folder that `SearchSettings(models=...)` takes, and the contents of its metrics.json."""

    folder: Path
    metrics: dict[str, Any]


def train(
    libraries: FilePaths,
    settings: TrainSettings | None = None,
    *,
    out: FilePath,
    test: FilePath | None = None,
    retention: FilePaths = (),
    journal: Journal | None = None,
) -> TrainResult:
    """Train what the libraries and retention tables can, and measure it on peptides that were held out."""
    settings, journal = settings or TrainSettings(), journal or Journal()
    with OutputFolder(out, FILES) as folder:
        shipped = None if settings.from_scratch else read_models()
        with journal.stage("Reading libraries"):
            test = None if test is None else Path(test)
            data = gather(as_paths(libraries), test, as_paths(retention), settings, journal)
        for_tags = thinned(
            [library for library in data.training if library.is_whole], settings.max_tag_spectra
        )
        trained: dict[str, Any] = {
            "tags": _train_tags(for_tags, settings, journal),
            "intensity": _train_intensity(data, shipped, settings, journal),
            "retention": _train_retention(data, shipped, settings, journal),
        }
        staged = folder.path("models.json").parent
        write_models(staged, **trained)
        with journal.stage("Measuring on held-out peptides"):
            measured = measure(read_models(staged), data)
            before = measure(shipped, data).figures if shipped else None
        names = [name for name, model in trained.items() if model is not None]
        _comment_on(measured, before, names, journal)
        metrics = {
            "format_version": METRICS_VERSION,
            "ionsearch_version": __version__,
            "trained": names,
            **measured.figures,
            "shipped": before,
            "test": {
                "source": test.name if test else "a tenth of the peptides",
                "spectra": count_spectra(data.held_out),
            },
            **_describe(data, for_tags, names, measured),
            "settings": dataclasses.asdict(settings),
            **journal.summary(),
        }
        folder.json("metrics.json", metrics)
        folder.text("settings.toml", settings_text(settings))
        folder.text(CARD, card_text(metrics))
        folder.path(PLOT).write_bytes(
            plot_image(metrics, measured.correlations, measured.observed, measured.predicted)
        )
    return TrainResult(Path(out), metrics)


def _train_tags(
    libraries: list[Library], settings: TrainSettings, journal: Journal
) -> tuple[TrainedEnd, TrainedEnd] | None:
    if not _suffices("tag", count_spectra(libraries), MIN_TAG_SPECTRA, "whole spectra", journal):
        return None
    options = TagTraining(threads=settings.threads, seed=settings.seed)
    with journal.stage("Training the tag models", STEPS):
        try:
            return train_tags([(one.spectra, one.tolerance) for one in libraries], options, journal.advance)
        except NoTagsError:
            journal.notice("The shipped tag model is kept: too few peptides have unmodified ends.")
            return None


def _train_intensity(
    data: TrainingData, shipped: Models | None, settings: TrainSettings, journal: Journal
) -> IntensityModel | None:
    if not _suffices("intensity", count_spectra(data.training), MIN_INTENSITY_SPECTRA, "spectra", journal):
        return None
    with journal.stage("Training the intensity model", PROGRESS_STEPS):
        return train_intensity(
            [spectrum for library in data.training for spectrum in library.spectra],
            start=shipped.intensity if shipped else None,
            seed=settings.seed,
            threads=settings.threads,
            progress=journal.advance,
        )


def _train_retention(
    data: TrainingData, shipped: Models | None, settings: TrainSettings, journal: Journal
) -> RetentionModel | None:
    varied = [table for _, table, _ in data.times if len(table.time) and np.ptp(table.time)]
    largest = max((len(table.time) for table in varied), default=0)
    if not _suffices("retention", largest, MIN_TABLE_ROWS, "peptidoforms timed on one gradient", journal):
        return None
    with journal.stage("Training the retention model", PROGRESS_STEPS):
        return train_retention(
            varied,
            start=shipped.retention if shipped else None,
            seed=settings.seed,
            threads=settings.threads,
            progress=journal.advance,
        )


def _suffices(model: str, count: int, needed: int, what: str, journal: Journal) -> bool:
    if count < needed:
        journal.notice(
            f"The shipped {model} model is kept: training needs {needed:,} {what}, and has {count:,}."
        )
    return count >= needed


def _comment_on(measured: Measured, shipped: Figures | None, trained: list[str], journal: Journal) -> None:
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


def _describe(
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
