"""Training, from libraries to a folder of models with its card."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ionsearch import __version__
from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.trees import load_xgboost
from ionsearch.core.journal import Journal
from ionsearch.core.machine import available_cores
from ionsearch.evaluation.de_novo_figures import de_novo_figures
from ionsearch.evaluation.model_figures import comment_on, describe_data, measure
from ionsearch.formats.store.models import read_de_novo, read_models, write_models
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.de_novo import training as de_novo_training
from ionsearch.matching.de_novo.lessons import Lesson, lesson_of
from ionsearch.predict.de_novo import DeNovoModel
from ionsearch.predict.intensity.model import IntensityModel
from ionsearch.predict.intensity.training import train_intensity
from ionsearch.predict.models import Models
from ionsearch.predict.network_training import PROGRESS_STEPS
from ionsearch.predict.retention.model import RetentionModel
from ionsearch.predict.retention.training import train_retention
from ionsearch.predict.tags.training import STEPS, NoTagsError, TagTraining, TrainedEnd, train_tags
from ionsearch.predict.training_data import (
    MIN_INTENSITY_SPECTRA,
    MIN_TABLE_ROWS,
    MIN_TAG_SPECTRA,
    Library,
    TrainingData,
    count_spectra,
    thinned,
)
from ionsearch.report.model_card import CARD, PLOT, card_text, plot_image
from ionsearch.settings import TrainSettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.train.data import gather

METRICS_VERSION = 1
FILES = ("models.json", "metrics.json", "settings.toml", CARD, PLOT)


@dataclass(frozen=True)
class TrainResult:
    """What `train` returns.

    Attributes
    ----------
    folder : pathlib.Path
        The models and their card. `SearchSettings(models=...)` takes this folder.
    metrics : dict
        The contents of its metrics.json: which models were `trained`, and their figures.

    Examples
    --------
    >>> result = ionsearch.train("library.msp", out="my_models")
    >>> result.metrics["intensity_pearson"], result.metrics["shipped"]["intensity_pearson"]
    """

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
    """Train the tag, intensity, retention and de novo models, and measure them on held-out peptides.

    A model with too little to learn from is left out with a notice, and a search then uses the shipped one.

    Parameters
    ----------
    libraries : path or sequence of paths
        Annotated MGF, MSP, sptxt, mzSpecLib text, BiblioSpec files, or the folders of earlier searches.
    settings : TrainSettings, optional
        Tolerances, how many spectra to sample, and whether to start from the shipped weights.
    out : path
        The folder for the models and their card.
    test : path, optional
        A library to measure on. By default a tenth of the peptides is held out.
    retention : path or sequence of paths, optional
        Tables of peptidoforms and their retention times, one gradient a file.
    journal : Journal, optional
        Receives progress and notices.

    Returns
    -------
    TrainResult
        The folder and its metrics.

    Raises
    ------
    InputError
        If a file cannot be read, or no library holds a usable spectrum.

    Examples
    --------
    >>> models = ionsearch.train("library.msp", out="my_models", retention="times.csv")
    >>> result = ionsearch.search("run.mzML", "human.fasta", ionsearch.SearchSettings(models=models.folder))
    """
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
        unimod, intensity = read_unimod(settings.unimod), trained["intensity"] or read_models().intensity
        trained["de_novo"] = _train_de_novo(_lessons(for_tags, unimod), intensity, settings, journal)
        staged = folder.path("models.json").parent
        write_models(staged, **trained)
        with journal.stage("Measuring on held-out peptides"):
            measured = measure(read_models(staged), data)
            before = measure(shipped, data).figures if shipped else None
            held_out = _lessons(data.held_out, unimod)
            measured.figures.update(
                de_novo_figures(held_out, read_de_novo(staged), intensity, settings.threads)
            )
            if shipped and before:
                before |= de_novo_figures(held_out, read_de_novo(), shipped.intensity, settings.threads)
        names = [name for name, model in trained.items() if model is not None]
        comment_on(measured, before, names, journal)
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
            **describe_data(data, for_tags, names, measured),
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
    load_xgboost()
    options = TagTraining(threads=settings.threads or available_cores(), seed=settings.seed)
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


def _lessons(libraries: list[Library], unimod: Unimod) -> list[Lesson]:
    return [
        lesson_of(one.spectra, one.tolerance, unimod) for one in libraries if one.is_whole and one.spectra
    ]


def _train_de_novo(
    lessons: list[Lesson], intensity: IntensityModel, settings: TrainSettings, journal: Journal
) -> DeNovoModel | None:
    count = sum(len(lesson.spectra) for lesson in lessons)
    if not _suffices("de novo", count, de_novo_training.MIN_SPECTRA, "whole spectra", journal):
        return None
    start = None if settings.from_scratch else read_de_novo()
    with journal.stage("Training the de novo model", de_novo_training.STEPS):
        model = de_novo_training.train_de_novo(
            lessons, intensity, start, settings.seed, settings.threads, journal.advance
        )
    if not model:
        journal.notice(
            "The shipped de novo model is kept: the readings are too alike to learn probabilities from."
        )
    return model


def _suffices(model: str, count: int, needed: int, what: str, journal: Journal) -> bool:
    if count < needed:
        journal.notice(
            f"The shipped {model} model is kept: training needs {needed:,} {what}, and has {count:,}."
        )
    return count >= needed
