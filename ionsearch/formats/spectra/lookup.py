"""Chosen spectra of a run, by id."""

from collections.abc import Collection, Iterable
from os import PathLike

import numpy as np

from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.spectra.batch import SpectrumBatch


def fetch_spectra(
    path: str | PathLike[str], spectrum_ids: Iterable[str], scans: Collection[int] = ()
) -> SpectrumBatch:
    """Those of these ids or scans that the run has, in file order. Reading stops when all ids are found."""
    run, *others = find_runs([path])
    if others:
        raise InputError("holds several runs; name one file", path)
    missing = set(spectrum_ids)
    parts = [SpectrumBatch.from_arrays([], [], [])]
    # The search has already said what the run lacks.
    for batch in read_spectra(run, QuietJournal()) if missing else ():
        parts.append(
            batch.take(np.isin(batch.scan, list(scans)) | [name in missing for name in batch.spectrum_id])
        )
        missing.difference_update(parts[-1].spectrum_id)
        if not missing:
            break
    return SpectrumBatch.join(parts)
