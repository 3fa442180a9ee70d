"""From libraries and retention tables to what each model learns from, and what it is measured on."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Doubles
from ionsearch.core.journal import Journal
from ionsearch.predict.library import Annotated
from ionsearch.predict.library_traits import FINE, fragment_tolerance, has_only_matched_ions
from ionsearch.predict.retention.model import RetentionModel, predict_retention
from ionsearch.predict.retention.training import RetentionTable

# All of these are guesses.
HELD_OUT_ONE_IN = 10
MAX_TEST_SPECTRA = 5000
MIN_TAG_SPECTRA = 900
MIN_INTENSITY_SPECTRA = 200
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


def describe_library(
    path: Path, usable: int, spectra: list[Annotated], stated: Tolerance | None, journal: Journal
) -> Library:
    """The spectra decide the fragment tolerance, unless one is `stated`."""
    tolerance = stated or fragment_tolerance(spectra)
    if not stated and tolerance != FINE:
        journal.notice(f"{path.name} has low-resolution fragments, so they are matched within {tolerance}.")
    if is_reduced := has_only_matched_ions(spectra, tolerance):
        journal.notice(
            f"{path.name} holds little but matched ions, so it neither trains nor measures the tags."
        )
    return Library(path, usable, spectra, tolerance, not is_reduced)


def follows_one_gradient(table: RetentionTable, model: RetentionModel) -> bool:
    return (pearson(table.time, predict_retention(table.forms, model)) or 0) >= ONE_SCALE_PEARSON


def split_by_peptide(
    libraries: Sequence[Library],
    tables: Sequence[tuple[str, RetentionTable]],
    test: Library | None = None,
    test_peptides: Iterable[str] = (),
) -> TrainingData:
    """A peptide that is held out anywhere is trained on nowhere.

    `test` takes the place of the libraries' held-out tenth. `test_peptides` are all that its file names,
    whether or not their spectra were sampled.
    """
    peptides = {peptide for _, table in tables for peptide in table.peptides}
    if test:
        held_out = [test]
    else:
        peptides |= {spectrum.peptide for library in libraries for spectrum in library.spectra}
        held_out = thinned([_where(library, is_held_out) for library in libraries], MAX_TEST_SPECTRA)
    unseen = set(map(_as_weighed, [*filter(is_held_out, peptides), *test_peptides]))

    def may_train(peptide: str) -> bool:
        return _as_weighed(peptide) not in unseen

    times = [
        Times(name, _rows(table, may_train), _rows(table, is_held_out))
        for name, table in sorted(tables, key=lambda one: -len(one[1].time))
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


def _as_weighed(peptide: str) -> str:
    return peptide.replace("I", "L")


def _where(library: Library, wanted: Callable[[str], bool]) -> Library:
    return library._replace(spectra=[spectrum for spectrum in library.spectra if wanted(spectrum.peptide)])


def _rows(table: RetentionTable, wanted: Callable[[str], bool]) -> RetentionTable:
    chosen = np.flatnonzero([wanted(peptide) for peptide in table.peptides])
    return RetentionTable(
        [table.peptides[row] for row in chosen], table.forms.take(chosen), table.time[chosen]
    )
