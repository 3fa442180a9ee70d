"""From libraries and retention tables to what each model learns from, and what it is measured on."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Doubles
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
from ionsearch.predict.library import Annotated
from ionsearch.predict.library_traits import FINE, fragment_tolerance, has_only_matched_ions
from ionsearch.predict.retention.model import RetentionModel, predict_retention
from ionsearch.predict.retention.training import RetentionTable
from ionsearch.settings import TrainSettings

HELD_OUT_ONE_IN = 10
MAX_TEST_SPECTRA = 5000
MIN_TABLE_ROWS = 100
ONE_SCALE_PEARSON = 0.9  # with the shipped model; a mixture of gradients falls below it


class Library(NamedTuple):
    path: Path
    usable: int
    spectra: list[Annotated]
    tolerance: Tolerance
    is_whole: bool  # its spectra still have their noise


class Times(NamedTuple):
    name: str
    training: RetentionTable
    held_out: RetentionTable


class TrainingData(NamedTuple):
    training: list[Library]
    held_out: list[Library]
    times: list[Times]  # largest first


def gather(
    paths: list[Path],
    test: Path | None,
    tables: list[Path],
    settings: TrainSettings,
    journal: Journal,
) -> TrainingData:
    """Split by peptide: one that is held out anywhere is trained on nowhere."""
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

    libraries = [_described(path, one, settings, journal) for path, one in samples.items()]
    peptides = {peptide for _, table in named for peptide in table.peptides}
    if not tested:
        peptides |= {spectrum.peptide for library in libraries for spectrum in library.spectra}
    unseen = {_as_weighed(peptide) for peptide in peptides if is_held_out(peptide)}
    if test and tested:
        unseen |= set(map(_as_weighed, tested.peptides))
        held_out = [_described(test, tested, settings, journal)]
    else:
        held_out = thinned([_where(library, is_held_out) for library in libraries], MAX_TEST_SPECTRA)

    def may_train(peptide: str) -> bool:
        return _as_weighed(peptide) not in unseen

    times = [
        Times(name, _rows(table, may_train), _rows(table, is_held_out))
        for name, table in sorted(named, key=lambda one: -len(one[1].time))
    ]
    return TrainingData([_where(library, may_train) for library in libraries], held_out, times)


def is_held_out(peptide: str) -> bool:
    """The same tenth of all peptides, whatever the file or the seed."""
    return int.from_bytes(hashlib.sha256(_as_weighed(peptide).encode()).digest()[:8]) % HELD_OUT_ONE_IN == 0


def thinned(libraries: Sequence[Library], size: int) -> list[Library]:
    """At most `size` spectra in all, evenly spaced, without the libraries that this leaves empty."""
    share = min(1, size / max(1, count_spectra(libraries)))
    thin = []
    for library in libraries:
        places = np.linspace(0, len(library.spectra) - 1, int(share * len(library.spectra))).round()
        thin.append(library._replace(spectra=[library.spectra[int(place)] for place in places]))
    return [library for library in thin if library.spectra]


def count_spectra(libraries: Sequence[Library]) -> int:
    return sum(len(library.spectra) for library in libraries)


def pearson(first: Doubles, second: Doubles) -> float | None:
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return None
    return round(max(0.0, float(np.corrcoef(first, second)[0, 1])), 4)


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


def _described(path: Path, sample: Sample, settings: TrainSettings, journal: Journal) -> Library:
    spectra = [identified.spectrum for identified in sample.kept]
    if settings.fragment_tol:
        tolerance = Tolerance.parse(settings.fragment_tol)
    elif (tolerance := fragment_tolerance(spectra)) != FINE:
        journal.notice(f"{path.name} has low-resolution fragments, so they are matched within {tolerance}.")
    if is_reduced := has_only_matched_ions(spectra, tolerance):
        journal.notice(
            f"{path.name} holds little but matched ions, so it neither trains nor measures the tags."
        )
    return Library(path, sample.usable, spectra, tolerance, not is_reduced)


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
        if (pearson(table.time, predict_retention(table.forms, model)) or 0) >= ONE_SCALE_PEARSON:
            yield title, table
        else:
            journal.notice(
                f"Retention times in {name} that do not follow one whole gradient are not used; "
                "if they are sound, give them to --retention."
            )


def _as_weighed(peptide: str) -> str:
    return peptide.replace("I", "L")


def _where(library: Library, wanted: Callable[[str], bool]) -> Library:
    return library._replace(spectra=[spectrum for spectrum in library.spectra if wanted(spectrum.peptide)])


def _rows(table: RetentionTable, wanted: Callable[[str], bool]) -> RetentionTable:
    chosen = np.flatnonzero([wanted(peptide) for peptide in table.peptides])
    return RetentionTable(
        [table.peptides[row] for row in chosen], table.forms.take(chosen), table.time[chosen]
    )
