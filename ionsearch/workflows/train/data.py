"""Reading the libraries and retention tables that the models learn from."""

from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.library import (
    Identified,
    Sample,
    UnusableLibraryError,
    reader_of,
    sample_library,
)
from ionsearch.formats.libraries.retention import pooled, read_retention
from ionsearch.formats.store.models import read_models
from ionsearch.formats.unimod import read_unimod
from ionsearch.predict.retention.model import RetentionModel
from ionsearch.predict.retention.training import RetentionTable
from ionsearch.predict.training_data import (
    MAX_TEST_SPECTRA,
    MIN_TABLE_ROWS,
    Library,
    TrainingData,
    describe_library,
    follows_one_gradient,
    split_by_peptide,
)
from ionsearch.settings import TrainSettings


def gather(
    paths: list[Path],
    test: Path | None,
    tables: list[Path],
    settings: TrainSettings,
    journal: Journal,
) -> TrainingData:
    """Read a sample of each library and all of each table, and set aside what is held out."""
    if not paths:
        raise InputError("no library was given")
    for path in paths:
        reader_of(path)  # refuses a wrong file before the long work
    unimod, tolerance = read_unimod(settings.unimod), Tolerance.parse(settings.precursor_tol)

    def sample(path: Path, size: int) -> Sample:
        return sample_library(path, unimod, journal, size=size, seed=settings.seed, tolerance=tolerance)

    named = [(path.name, read_retention(path, unimod, journal)) for path in tables]
    tested = sample(test, MAX_TEST_SPECTRA) if test else None
    samples = _usable(paths, lambda path: sample(path, max(1, settings.max_spectra // len(paths))), journal)
    if not settings.from_scratch:
        model = read_models().retention
        for path, one in samples.items():
            named += _library_times(path.name, one.kept, model, journal)

    fragment_tol = Tolerance.parse(settings.fragment_tol) if settings.fragment_tol else None

    def library(path: Path, one: Sample) -> Library:
        spectra = [identified.spectrum for identified in one.kept]
        return describe_library(path, one.usable, spectra, fragment_tol, journal)

    libraries = [library(path, one) for path, one in samples.items()]
    if test and tested:
        return split_by_peptide(libraries, named, library(test, tested), tested.peptides)
    return split_by_peptide(libraries, named)


def _usable(paths: list[Path], sample: Callable[[Path], Sample], journal: Journal) -> dict[Path, Sample]:
    samples, failures = {}, {}
    for path in dict.fromkeys(paths):
        try:
            samples[path] = sample(path)
        except UnusableLibraryError as error:
            failures[path] = error
    if not samples:
        raise failures[paths[0]]
    for path in failures:
        journal.notice(f"{path.name} holds no usable annotated spectrum, and is left out.")
    return samples


def _library_times(
    name: str, kept: list[Identified], model: RetentionModel, journal: Journal
) -> Iterator[tuple[str, RetentionTable]]:
    """A table for each run whose times share one scale, which few libraries promise."""
    timed = sorted((one for one in kept if np.isfinite(one.rt)), key=lambda one: one.run)
    for run, group in groupby(timed, key=lambda one: one.run):
        table = pooled((one.form, [one.rt]) for one in group)
        if len(table.time) < MIN_TABLE_ROWS:
            continue
        title = f"{name}, {run}" if run else name
        if follows_one_gradient(table, model):
            yield title, table
        else:
            journal.notice(
                f"Retention times in {name} that do not follow one whole gradient are not used; "
                "if they are sound, give them to --retention."
            )
