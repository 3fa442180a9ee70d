"""Read a run once before its search: to count it, to find its faults early, and to take a sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.spectra.batch import SpectrumBatch

# Both are guesses.
SAMPLE_SIZE = 2000  # spectra of a run, at most; they are spread over all of it
KEPT_PEAKS = 5_000_000  # a run, or a study, with more than this is read a second time


class SampledRun(NamedTuple):
    file: Run
    size: int
    sample: SpectrumBatch | None  # None if the run has nothing to search
    kept: list[SpectrumBatch]
    journal: Journal  # what the reading had to say

    def batches(self) -> Iterator[SpectrumBatch]:
        return iter(self.kept) if self.kept else read_spectra(self.file, QuietJournal())


def sample_run(file: Run, most_peaks: int = KEPT_PEAKS) -> SampledRun:
    journal = QuietJournal()
    kept: list[SpectrumBatch] = []
    pieces: list[SpectrumBatch] = []
    size, stride, peaks = 0, 1, 0
    for batch in read_spectra(file, journal):
        pieces.append(batch.take(np.arange(-size % stride, batch.size, stride)))
        size, peaks = size + batch.size, peaks + len(batch.peaks.mz) + len(batch.surveys.mz)
        if size > SAMPLE_SIZE * stride:
            sample = SpectrumBatch.join(pieces)
            pieces, stride = [sample.take(np.arange(0, sample.size, 2))], 2 * stride
        kept = [*kept, batch] if peaks <= most_peaks else []
    return SampledRun(file, size, SpectrumBatch.join(pieces) if size else None, kept, journal)
