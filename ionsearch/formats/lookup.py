"""Chosen spectra of a run, by id."""

from collections.abc import Iterable
from os import PathLike

from ionsearch.errors import InputError
from ionsearch.formats.runs import find_runs, read_spectra
from ionsearch.journal import Journal
from ionsearch.spectra.batch import SpectrumBatch


def fetch_spectra(
    path: str | PathLike[str], spectrum_ids: Iterable[str], journal: Journal | None = None
) -> SpectrumBatch:
    """Each once, in file order, leaving out ids that the run lacks. Reading stops when all are found."""
    run, *others = find_runs([path])
    if others:
        raise InputError("holds several runs; name one file", path)
    missing = set(spectrum_ids)
    parts = [SpectrumBatch.from_arrays([], [], [])]
    for batch in read_spectra(run, journal or Journal()) if missing else ():
        parts.append(batch.take([name in missing for name in batch.spectrum_id]))
        missing.difference_update(parts[-1].spectrum_id)
        if not missing:
            break
    return SpectrumBatch.join(parts)
