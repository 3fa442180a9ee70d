"""Read each run once before its search: to count it, to find its faults early, and to take a sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ionsearch.errors import InputError
from ionsearch.formats.runs import Run, read_spectra
from ionsearch.journal import Journal
from ionsearch.spectra.batch import Activation, SpectrumBatch

SAMPLE_SIZE = 2000  # spectra of a run, at most; they are spread over all of it
KEPT_PEAKS = 8_000_000  # of the whole study; runs beyond that are read a second time


class SampledRun(NamedTuple):
    file: Run
    size: int
    sample: SpectrumBatch
    kept: list[SpectrumBatch] | None

    def batches(self) -> Iterator[SpectrumBatch]:
        return iter(self.kept) if self.kept else _searchable(self.file, Silence())


class Silence(Journal):
    """For a second reading, which has nothing new to say."""

    def notice(self, text: str) -> None:
        pass


def sample_runs(runs: list[Run], journal: Journal) -> list[SampledRun]:
    """The runs that have a spectrum to search."""
    sampled, room = [], KEPT_PEAKS
    for run in runs:
        kept: list[SpectrumBatch] = []
        pieces: list[SpectrumBatch] = []
        size, stride, peaks = 0, 1, 0
        for batch in _searchable(run, journal):
            pieces.append(batch.take(np.arange(-size % stride, batch.size, stride)))
            size, peaks = size + batch.size, peaks + len(batch.peaks.mz) + len(batch.surveys.mz)
            if size > SAMPLE_SIZE * stride:
                sample = SpectrumBatch.join(pieces)
                pieces, stride = [sample.take(np.arange(0, sample.size, 2))], 2 * stride
            kept = [*kept, batch] if peaks <= room else []
            journal.advance(batch.size)
        room -= peaks if kept else 0
        if size:
            sampled.append(SampledRun(run, size, SpectrumBatch.join(pieces), kept or None))
    if not sampled:
        raise InputError("holds no MS2 spectrum that can be searched", runs[0].path)
    return sampled


def _searchable(run: Run, journal: Journal) -> Iterator[SpectrumBatch]:
    for batch in read_spectra(run, journal):
        has_b_and_y = batch.activation != Activation.ETD
        journal.skip(run.name, "ETD spectra, whose c and z ions are not searched", int((~has_b_and_y).sum()))
        if has_b_and_y.any():
            yield batch if has_b_and_y.all() else batch.take(has_b_and_y)
