"""Read a run before its search: to count it, to find its faults early, and to take a sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.formats.spectra.batching import OVERCHARGED
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.formats.store.spool import Spool
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.trimming import with_trimmed_surveys
from ionsearch.tables.diagnosis import unsought_proteins

# Both are guesses.
SAMPLE_SIZE = 2000  # spectra of a run, at most; they are spread over all of it
KEPT_BYTES = 1 << 30  # of temporary files; a run, or a pilot, with more than this is read a second time


class SampledRun(NamedTuple):
    file: Run
    size: int
    sample: SpectrumBatch | None  # None if the run has nothing to search
    kept: Spool
    journal: Journal  # what the reading had to say

    def batches(self) -> Iterator[SpectrumBatch]:
        return self.kept.drain() if self.kept.is_whole else _read(self.file, QuietJournal())


def sample_run(file: Run, most_bytes: int = KEPT_BYTES) -> SampledRun:
    journal, kept = QuietJournal(), Spool(most_bytes)
    pieces: list[SpectrumBatch] = []
    size, stride = 0, 1
    for batch in _read(file, journal):
        pieces.append(batch.take(np.arange(-size % stride, batch.size, stride)))
        size += batch.size
        if size > SAMPLE_SIZE * stride:
            sample = SpectrumBatch.join(pieces)
            pieces, stride = [sample.take(np.arange(0, sample.size, 2))], 2 * stride
        kept.add(batch)
    sampled = SampledRun(file, size, SpectrumBatch.join(pieces) if size else None, kept, journal)
    for notice in unsought_proteins(file.name, sampled.sample, size, journal.skipped[file.name, OVERCHARGED]):
        journal.notice(notice)
    return sampled


def _read(file: Run, journal: Journal) -> Iterator[SpectrumBatch]:
    return map(with_trimmed_surveys, read_spectra(file, journal))
