"""Spectra of intact proteins, as neutral masses."""

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.runs import Run
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra


def read_deconvoluted(run: Run, journal: Journal, threads: int) -> DeconvolutedSpectra | None:
    """None if the run has no MS2 spectrum with a mass."""
    raise NotImplementedError
