"""Spectra of intact proteins, as neutral masses."""

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.intact.packing import packed
from ionsearch.formats.spectra.runs import Run, read_scans
from ionsearch.formats.spectra.scans import fragment_spectra
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra


def read_deconvoluted(run: Run, journal: Journal, threads: int) -> DeconvolutedSpectra | None:
    """None if the run has no MS2 spectrum with a mass."""
    if run.format != "msalign":
        raise NotImplementedError
    spectra = fragment_spectra(read_scans(run, journal), run.name, run.path, journal)
    return packed(spectra, run, journal)
